"""The transfers that make a destination like its source. It is told of their entries in order. No I/O."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from controller.copying.browsing import Found
from controller.copying.deletions import Deletions
from controller.copying.likeness import is_copy, is_locked
from controller.copying.order import Item, Order
from controller.copying.sources import Source, described
from controller.copying.summary import Problem, Summary
from controller.errors import InputError
from controller.filepaths import Place, join, parse_path, shown
from controller.protocol.grants import ATTRIBUTES, DELETE
from controller.protocol.listings import Entry, position

MISSING = Found(Entry(b"", "missing"))
_DELETABLE = ("file", "folder", "link", "skipped")


@dataclass
class _Folder:
    """One whose contents are being listed."""

    entry: Entry
    there: Found
    prefix: bytes
    is_copied: bool = True
    is_empty: bool = True
    gets_something: bool = False
    loses_something: bool = False


class Differences:
    def __init__(
        self,
        source: Source,
        order: Order,
        summary: Summary,
        deletions: Deletions,
        abilities: Collection[str],
        is_sorted: bool,
    ) -> None:
        """`abilities` are those of both movers. A listing that is not sorted has only the empty folders."""
        self.source, self._order, self._summary, self._deletions = source, order, summary, deletions
        self._keeps_folders, self._replaces = ATTRIBUTES in abilities, order.overwrite and DELETE in abilities
        has_folders = is_sorted and source.top.kind == "folder"
        self._folders = [_Folder(source.top, source.there, b"", source.keeps_top)] if has_folders else []
        self._items: list[Item] = []
        self._spared = b"/"
        """Nothing that begins so is deleted."""

    def visit(self, entry: Entry, there: Found, is_named: bool = False) -> None:
        folders, kind = self._folders, entry.kind
        if folders and not entry.path.startswith(folders[-1].prefix):
            self._leave_folders(entry.path)
        if kind == "file" or (kind == "link" and self._order.links):
            if folders:
                folders[-1].is_empty = False
            if is_copy(entry, there) and not self._order.compare:
                self._summary.already_there += 1
            else:
                self._add_file(entry, there)
        elif kind != "folder":
            self._leave_out(entry, is_named)
        elif folders:
            folders[-1].is_empty = False
            folders.append(_Folder(entry, self._make_way(entry, there), entry.path + b"/"))
        elif there.entry.kind != "folder":
            self._add(self._item(entry, there))

    def visit_extra(self, entry: Entry) -> bytes | None:
        """Of the destination alone. Return the folder around it of which nothing is deleted, if any."""
        if entry.path.startswith(self._spared):
            return self._spared[:-1]
        if entry.kind == "missing" or entry.path + b"/" == self._spared:
            return None
        place = Place(self.source.target.node, join(self.source.target.path, entry.path))
        if self._order.rules.exclude(entry.path, entry.kind not in ("file", "link", "skipped")):
            self._spared = entry.path + b"/"
            self._deletions.spare(place.path)
        elif entry.kind not in _DELETABLE:
            self._fail(entry.path, "destination_unwritable", f"{place} cannot be read: {described(entry)}")
        else:
            self._leave_folders(entry.path)
            self._delete_later(entry)
        return None

    def skip(self, path: bytes, cause: str) -> None:
        self._spared = path + b"/"
        self._summary.skipped.append(Problem(shown(join(self.source.source.path, path)), "skipped", cause))

    def finish(self) -> None:
        while self._folders:
            self._leave_folder()
        self._deletions.leave_folders()

    def take(self) -> list[Item]:
        items, self._items = self._items, []
        return items

    def _leave_out(self, entry: Entry, is_named: bool) -> None:
        if entry.kind in ("skipped", "link"):
            self.skip(entry.path, described(entry))
            return
        place, folders = (
            Place(self.source.source.node, join(self.source.source.path, entry.path)),
            self._folders,
        )
        if entry.kind == "missing":
            cause = "does not exist" if is_named else "went away while it was listed"
            self._fail(entry.path, "source_missing", f"{place} {cause}")
        else:
            self._fail(entry.path, "source_unreadable", f"{place} cannot be read: {described(entry)}")
        self._spared = entry.path + b"/"
        if folders and entry.path == folders[-1].entry.path:
            # It could not be read to its end. Its transfer would fail too.
            folders.pop()
        elif folders:
            folders[-1].is_empty = False

    def _add_file(self, entry: Entry, there: Found) -> None:
        if there.entry.kind != "folder" or not (self._replaces and self._order.delete):
            if there.entry.kind == "folder":
                self._spared = entry.path + b"/"
            self._add(self._item(entry, self._make_way(entry, there)))
        elif item := self._item(entry, there):
            self._delete_later(there.entry.at(entry.path))
            self._deletions.afterwards.add(item)
            self._summary.count(item)

    def _make_way(self, entry: Entry, there: Found) -> Found:
        """Delete a thing of another kind that has the name. Return what will be there then."""
        kind, order = there.entry.kind, self._order
        is_renamed_over = entry.kind == "link" and kind != "folder"
        # Somebody has put it there on purpose, unless this copy is of the kind that makes links.
        is_foreign = kind in ("link", "skipped") and not (order.links or order.delete)
        if (
            not self._replaces
            or kind == entry.kind
            or kind not in _DELETABLE
            or is_renamed_over
            or is_foreign
        ):
            return there
        if item := self._deletion(there.entry.at(entry.path)):
            self._add(item._replace(goes_first=True))
        return MISSING

    def _delete_later(self, entry: Entry) -> None:
        if item := self._deletion(entry):
            self._deletions.add(item)
            if self._folders:
                self._folders[-1].loses_something = True

    def _deletion(self, entry: Entry) -> Item | None:
        item = self._item(Entry(entry.path, "special" if entry.kind == "skipped" else entry.kind), MISSING)
        return item and item._replace(attributes=False, deletes=True)

    def _leave_folders(self, next_path: bytes) -> None:
        while len(self._folders) > 1 and not (next_path + b"/").startswith(self._folders[-1].prefix):
            self._leave_folder()

    def _leave_folder(self) -> None:
        folder = self._folders.pop()
        if not folder.is_copied:
            return
        is_counted = folder.is_empty and folder.there.entry.kind != "folder"
        differs = folder.gets_something or not is_copy(folder.entry, folder.there)
        if is_counted or (self._keeps_folders and differs):
            self._add(self._item(folder.entry, folder.there, is_counted))
        if folder.loses_something and (item := self._item(folder.entry, folder.there, is_counted=False)):
            self._deletions.afterwards.add(item)

    def _item(self, entry: Entry, there: Found, is_counted: bool = True) -> Item | None:
        """None for a mover's root, and for a path that no transfer can name."""
        src_path, dst_path = (join(place.path, entry.path) for place in self.source[:2])
        try:
            if not parse_path(src_path) or not parse_path(dst_path):
                return None
        except InputError as error:
            self._fail(entry.path, "forbidden_path", str(error))
            return None
        copy, slash = there.entry, b"/" * (entry.kind == "folder")
        differs = (copy.kind, copy.size, copy.link) != (entry.kind, entry.size, entry.link)
        attributes = self._keeps_folders and entry.kind == "folder"
        return Item(
            src_path + slash,
            dst_path + slash,
            entry,
            differs and copy.kind != "missing",
            attributes,
            is_counted,
        )

    def _add(self, item: Item | None) -> None:
        if item is None:
            return
        for folder in reversed(self._folders):
            if folder.gets_something:
                break
            folder.gets_something = True
            needs_unlocking = self._keeps_folders and is_locked(folder.entry, folder.there.entry)
            if (
                needs_unlocking
                and folder.is_copied
                and (first := self._item(folder.entry, folder.there, False))
            ):
                self._items.append(first._replace(goes_first=True))
        self._items.append(item)
        self._summary.count(item)

    def _fail(self, path: bytes, code: str, message: str) -> None:
        self._summary.failed.append(Problem(shown(join(self.source.source.path, path)), code, message))


def folders_around(items: Sequence[Item], order: Order) -> list[Item]:
    """Inner ones first. The outermost is a copy only if the source was one whole folder."""
    folders: dict[bytes, Item] = {}
    for item in (each for each in items if not each.deletes):
        path, src_path, dst_path = item.entry.path, item.src_path.rstrip(b"/"), item.dst_path.rstrip(b"/")
        while path:
            path, src_path, dst_path = (each.rpartition(b"/")[0] for each in (path, src_path, dst_path))
            if src_path and dst_path and (path or (src_path == order.source.path and order.names is None)):
                entry = Entry(path, "folder")
                folders[path] = Item(
                    src_path + b"/", dst_path + b"/", entry, attributes=True, is_counted=False
                )
    return [folders[path] for path in sorted(folders, key=position, reverse=True)]
