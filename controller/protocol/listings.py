"""Questions about a node's files, and the answers. The daemon passes both on."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct
from msgspec.structs import replace

MAX_NAMES = 5000
ENVELOPE_BYTES = 700
"""The most that an answer takes besides its entries."""
SORTED = "sorted"
"""The ability to answer a question that has a `side`."""
FIRST_NS, LAST_NS = -(2**63), 2**63 - 1
"""The times that one number can hold on the wire: from 1677 to 2262."""

Side: TypeAlias = Literal["source", "destination"]
_Ref: TypeAlias = Annotated[str, Meta(max_length=32)]


class ShortEntry(Struct, frozen=True, array_like=True, gc=False):
    """An entry as release 0.1 has it."""

    path: bytes
    """Below the path of the question."""
    kind: str
    """`file`, `folder`, `missing`, `skipped`, `unreadable`, and with a `side` also `link`. More may come."""
    size: int = 0
    mtime_ns: int = 0
    cause: str = ""
    """Why it is skipped, or unreadable."""


class Entry(ShortEntry, frozen=True, array_like=True, gc=False):
    mode: int | None = None
    """At a source, what a copy gets. None if the mover does not say, or the file system keeps none."""
    step_ns: Annotated[int, Meta(ge=1)] = 1
    """At a destination, the steps in which the file system keeps times."""
    more_seconds: int = 0
    """The part of the time that `mtime_ns` cannot hold."""
    link: bytes = b""
    """The text of a symbolic link."""

    @property
    def time_ns(self) -> int:
        return self.more_seconds * 10**9 + self.mtime_ns

    def at(self, path: bytes) -> "Entry":
        return replace(self, path=path)

    def shortened(self) -> ShortEntry:
        time_ns = max(FIRST_NS, min(self.time_ns, LAST_NS))
        return ShortEntry(self.path, self.kind, self.size, time_ns, self.cause)


class Question(Struct, frozen=True, omit_defaults=True, tag="question"):
    """With `names`, what each of them is. Without, one page of what is below `path`.

    With a `side`, a page has every file and folder from `start` on, in the order of `position`. A folder that
    cannot be read to its end comes once more, as `unreadable` or `missing`. Without a `side`, as release 0.1
    asks, it has the files and the empty folders, in any order.
    """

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
    side: str = ""
    """The end of a copy that is asked about."""
    start: bytes = b""
    is_shallow: bool = False
    """With a `side`: only what is directly in `path`."""
    pattern: Annotated[bytes, Meta(max_length=1024)] = b""
    """With `is_shallow`: only the names that these wildcards match."""


class Answer(Struct, frozen=True, omit_defaults=True, tag="answer"):
    ref: _Ref
    producer: str
    page: int = 0
    entries: list[ShortEntry] = []
    """For a question without a `side`, or from a mover that does not know of sides."""
    more: bool = False
    refusal: str | None = None
    lost: bool = False
    """The mover has forgotten this listing, which had no `side`. Begin again with another `ref`."""
    node: str = ""
    """Set by the daemon."""
    instance: str = ""
    """The mover that answers."""
    can: tuple[str, ...] = ()
    """Its abilities, if the question had a `side`."""
    found: list[Entry] = []
    """In place of `entries`, if the question had a `side`."""
    waiting: str | None = None
    """Why there are no entries yet. Ask again."""
    contested: bytes | None = None
    """Set by the daemon for a destination: a bit for each entry, lowest first. It is 1 if an unfinished
    transfer has aimed at that file at any time since the question."""


def position(path: bytes) -> bytes:
    """Names are sorted by their bytes, and a folder's contents follow it at once."""
    return path.replace(b"/", b"\0")


def start_after(entry: Entry, is_shallow: bool = False) -> bytes:
    """The `start` of the page that follows this entry."""
    return entry.path + (b"/" if entry.kind == "folder" and not is_shallow else b"\x01")
