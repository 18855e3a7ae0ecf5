"""Commands the switches, and learns from what they really did."""
