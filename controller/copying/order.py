"""What the user asked for, and the transfers that it comes to."""

from dataclasses import dataclass
from typing import NamedTuple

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


class Item(NamedTuple):
    """One transfer. A folder's paths end in a slash."""

    src_path: bytes
    dst_path: bytes
    entry: Entry
    """Of the source."""
    is_in_the_way: bool = False
    """Something of another size, or another kind, has its name."""
    attributes: bool = False
    """It gives a folder its mode and time, once the earlier transfers into it have ended."""
    is_counted: bool = True
    """Users are told of files and of new empty folders, but not of the folders around them."""
    unlocks: bool = False
    """The folder is read-only at the destination alone, so this must end before its contents are sent."""
