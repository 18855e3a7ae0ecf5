"""Paths over several links, for the policies that relay."""
