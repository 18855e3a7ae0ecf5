"""The destination's side of a transfer."""
