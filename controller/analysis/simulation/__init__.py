"""One run of the engine on a virtual clock."""
