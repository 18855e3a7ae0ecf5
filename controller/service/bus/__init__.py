"""The daemon's connection to the broker, and the broker that it can run itself."""
