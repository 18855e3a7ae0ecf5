"""The jobs of FTS3's clients, as a stored layer above transfers."""
