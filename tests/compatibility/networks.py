"""The configs that a recording and its test share."""

REPORTED = {"progress": "reported"}
PAIR = {"a": 1, "b": 1}
LINE = {"a": 0, "r": 0, "b": 0}
"""With `RELAYED`, all between a and b passes through r."""
RELAYED = {
    "links": [{"a": "a", "b": "r"}, {"a": "r", "b": "b"}],
    "scheduler": {**REPORTED, "policy": "static"},
}
