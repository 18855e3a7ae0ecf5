"""The source's side of a transfer."""
