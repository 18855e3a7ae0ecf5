"""The unfinished transfers, their groups and their release times."""
