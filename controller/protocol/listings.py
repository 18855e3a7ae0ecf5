"""Questions about a node's files, and the answers. The daemon passes both on, and keeps neither."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

MAX_NAMES = 5000
ENVELOPE_BYTES = 700
"""The most that an answer takes besides its entries."""

Kind: TypeAlias = Literal["file", "folder", "missing", "skipped", "unreadable"]
_Ref: TypeAlias = Annotated[str, Meta(max_length=32)]


class Entry(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    path: bytes
    """Below the path of the question."""
    kind: Kind
    size: int = 0
    mtime_ns: int = 0
    cause: str = ""
    """Why it is skipped, or unreadable."""


class Question(Struct, frozen=True, omit_defaults=True, tag="question"):
    """With `names`, what each of them is. Without, one page of the files and empty folders below `path`."""

    ref: _Ref
    node: str
    path: bytes
    room_bytes: Annotated[int, Meta(ge=0)]
    """For the answer."""
    page: Annotated[int, Meta(ge=0)] = 0
    """Ask for them in order, with one `ref`. The last may be asked for again."""
    names: Annotated[list[bytes], Meta(max_length=MAX_NAMES)] | None = None
    producer: str = ""
    """Set by the daemon."""
    instance: str = ""
    """Set by the daemon: the one mover of the node that is to answer."""


class Answer(Struct, frozen=True, omit_defaults=True, tag="answer"):
    ref: _Ref
    producer: str
    page: int = 0
    entries: list[Entry] = []
    more: bool = False
    refusal: str | None = None
    lost: bool = False
    """The mover has forgotten this listing. Begin again with another `ref`."""
    node: str = ""
    """Set by the daemon."""
    instance: str = ""
    """The mover that answers."""
