"""Readers of network maps: GraphML, GML and lists of links."""
