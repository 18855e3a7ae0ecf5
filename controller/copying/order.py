"""What the user asked for, and the transfers that it comes to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.copying.rules import Rules
from controller.filepaths import Place
from controller.protocol.listings import Entry


@dataclass(frozen=True)
class Order:
    source: Place
    target: Place
    into_folder: bool = False
    """The target ended in a slash."""
    recursive: bool = False
    overwrite: bool = False
    compare: bool = False
    weight: float | None = None
    deadline: float | str | None = None
    wait: bool = True
    rules: Rules = field(default_factory=Rules)
    names: Mapping[bytes, bool] | None = None
    """Only these paths below the source. True asks for what is in a folder, even without `recursive`."""
    links: bool = False
    delete: bool = False
    max_delete: int | None = None
    label: str | None = None
    group: str | None = None
    release: float | str | None = None
    expire: float | str | None = None


class Item(NamedTuple):
    """One transfer. A folder's paths end in a slash."""

    src_path: bytes
    dst_path: bytes
    entry: Entry
    """Of the source, or of what is deleted."""
    is_in_the_way: bool = False
    """Something of another size, or another kind, has its name."""
    attributes: bool = False
    """It gives a folder its mode and time, once the earlier transfers into it have ended."""
    is_counted: bool = True
    """Users are told of files and of new empty folders, but not of the folders around them."""
    goes_first: bool = False
    """It must end before the next are sent, since it frees their name or unlocks their read-only folder."""
    deletes: bool = False
