"""A workload in memory, whatever it was read or generated from."""

from dataclasses import dataclass, field

from msgspec import Struct


class Row(Struct, frozen=True, gc=False):
    """One transfer of a trace."""

    id: str
    src: str
    dst: str
    size: int
    """Bytes, or slots in the paper's model."""
    release: float = 0.0
    """Seconds (or slots) from the trace's time zero. Exactly the decimal that `repr` prints."""
    weight: float = 1.0


@dataclass(frozen=True)
class Trace:
    rows: list[Row]
    """In order of release, then of the file. Ids are unique, and no row has src = dst."""

    notices: list[str] = field(default_factory=list)
    """What a user should know about how the file was read, such as how many rows were dropped."""

    def nodes(self) -> list[str]:
        """In order of first appearance."""
        return list(dict.fromkeys(node for row in self.rows for node in (row.src, row.dst)))
