"""The transfers that may run, in their order, and what each is granted."""
