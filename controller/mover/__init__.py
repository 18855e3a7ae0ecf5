"""`lightloom mover`: the reference site program. It sends, relays and receives, as granted."""
