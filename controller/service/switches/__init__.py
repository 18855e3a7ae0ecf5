"""Commands the switch, and learns from what it really did."""
