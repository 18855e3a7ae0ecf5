"""Everything that a mover does on its disk."""
