"""What travels on the bus: topics, requests, events, and their encodings."""
