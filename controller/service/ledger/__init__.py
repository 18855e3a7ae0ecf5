"""The engine and the store, kept in step, with what the daemon knows of each transfer beside them."""
