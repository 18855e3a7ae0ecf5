"""The movers' side of the bus: grants go out, and reports of progress come in."""
