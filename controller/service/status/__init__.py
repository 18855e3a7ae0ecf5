"""Says how transfers and groups stand, or how they ended."""
