"""Holds each ending, as it is stored, to what is durably on the model disks.

It excuses only what no program can know:

- A restore erases the permits and the endings that were stored after the backup. A file that was put in
  place with such a permit, or before such an ending, is not held against any ending that comes later.
- A cancel gives up a permit if the destination has been taken out of the config.
- A partial file may stay if a loss of power or a failed write-back took it off the mover's list.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import msgpack

from controller.filepaths import is_partial
from controller.mover.files.partials import partial_name
from controller.protocol.files import FileCopy
from controller.service.store.records import split_key
from tests.simulation.files.disk import File, Folder
from tests.support.checker import ViolationError

_AS_IT_WAS = "failed and cancelled mean that the destination is as it was"
_CAUSES = {
    "source_changed": {"source_changes"},
    "source_missing": {"source_changes", "second_mover"},
    "checksum_mismatch": {"source_changes", "write_back_fails", "second_mover"},
    "disk_full": {"root_fills_up"},
    "destination_unwritable": {"write_back_fails"},
    "partial_lost": {
        "daemon_restored",
        "second_mover",
        "write_back_fails",
        "source_changes",
        "root_fills_up",
    },
}
"""The faults that can fail a file in each way. All others pass."""


@dataclass(eq=False)
class Transfer:
    order: int
    key: str
    src: str
    dst: str
    copy: FileCopy
    versions: list = field(repr=False)
    """What its source has held since it was accepted."""
    has_permit: bool = False
    had_void_permit: bool = False
    ending: str | None = None
    erased_ending: str | None = None
    change: tuple | None = None
    """The file that it put in place, and the one that was there."""


class Checker:
    def __init__(self, rig, kernel, disks):
        self.transfers, self.violations, self.unfinished = [], [], {}
        self._rig, self._kernel, self._disks = rig, kernel, disks
        self._era, self._by_partial, self._makers = None, {}, {}
        self._owners = defaultdict(list)
        """Of each file under a real name: the transfers that put it there, or completed with it."""
        self._placed_without_leave, self.excused = set(), set()

    def verdict(self):
        if self.violations:
            raise self.violations[0]

    def add(self, kind, *details):
        """In place of the history that the daemon's disk writes to."""
        self._rig.history.add(kind, *details)
        if kind == "commit":
            self._on_commit(*details[:2])

    def on_source_changed(self, node, path):
        for transfer in self.transfers:
            if (transfer.src, transfer.copy.src_path) == (node, path):
                transfer.versions += self._content(node, path)

    def on_write(self, file, differs):
        self._require(not differs or file not in self._owners, "a file in place is never written to")

    def on_names(self, folder, names):
        self._require(folder.disk.point != b"/", "nothing is put on a bare mount point", names)
        for name, inode in names.items():
            if is_partial(name):
                if inode:
                    self._makers[inode] = self._by_partial.get(name)
            elif not isinstance(inode, Folder):
                transfer = self._makers.get(inode)
                if self._require(transfer, "only a transfer's own file gets a real name", name):
                    self._on_placed(transfer, inode, folder.find(name))

    def backup(self):
        """Return what `restore` needs."""
        return [(arrival, each, each.has_permit) for arrival, each in self.unfinished.items()]

    def restore(self, backup):
        kept = {each: has_permit for _, each, has_permit in backup}
        for each in self.transfers:
            if each in kept or not each.ending:
                if each.has_permit and (each.ending or not kept.get(each)):
                    each.had_void_permit, each.change = True, None
                each.erased_ending, each.ending = each.ending or each.erased_ending, None
                each.has_permit = kept.get(each, False)
        self.unfinished = {arrival: each for arrival, each, _ in backup}

    def on_power_lost(self, disk):
        """It may have undone a rename."""
        for each in self.unfinished.values():
            if (
                each.change
                and each.change[0].disk is disk
                and disk.find(each.copy.dst_path) is each.change[1]
            ):
                del self._owners[each.change[0]]
                each.change = None
        self.excuse_unlisted(disk)

    def excuse_unlisted(self, disk):
        """The list of partial files may have lost entries just now."""
        listed = set()
        for name, file in disk.top.entries.values():
            if is_partial(name) and name not in self._by_partial:
                entries = msgpack.Unpacker()
                entries.feed(file.data)
                try:
                    for *owner, _ in entries:
                        listed.add(partial_name(*owner))
                except (ValueError, TypeError):
                    continue
        unlisted = self._by_partial.keys() - listed
        self.excused |= {file for file, name in self.partials(disk).items() if name in unlisted}

    def partials(self, disk):
        named = ((path.rpartition(b"/")[2], inode) for path, inode in disk.walk())
        return {inode: name for name, inode in named if is_partial(name)}

    def left_over(self, disk):
        return [name for file, name in self.partials(disk).items() if file not in self.excused]

    def check_healed(self):
        self._require(not self.unfinished, "every accepted transfer ends", *self.unfinished.values())
        for disk in self._kernel.disks.values():
            self._require(not self.left_over(disk), "no partial file stays", disk.point, self.left_over(disk))

    def _on_commit(self, process, changes):
        self._era, copies = changes.era or self._era, dict(changes.files)
        for each in changes.accepted:
            copy = copies[each.arrival]
            versions = self._content(each.src, copy.src_path)
            transfer = Transfer(len(self.transfers), each.key, each.src, each.dst, copy, versions)
            self.transfers.append(transfer)
            self.unfinished[each.arrival] = transfer
            serial = each.arrival + self._era.serial_offset
            self._by_partial[partial_name(*split_key(each.key), serial)] = transfer
        for arrival, *_ in changes.permits:
            self.unfinished[arrival].has_permit = True
        for result in changes.results:
            transfer = self.unfinished.pop(result.arrival)
            if not result.remaining_bytes:
                transfer.ending = "completed"
                self._check_completed(transfer)
                continue
            transfer.ending = result.failure.code if result.failure else "cancelled"
            if transfer.has_permit and transfer.dst not in self._rig.running[process][0].ledger.config.nodes:
                transfer.has_permit, transfer.had_void_permit, transfer.change = False, True, None
            self._require(not transfer.change, _AS_IT_WAS, transfer, result.failure)
            if result.failure:
                self._check_cause(transfer, result.failure)

    def _check_completed(self, transfer):
        path, is_held = transfer.copy.dst_path, False
        # A node's mover may rightly have been replaced by one with another root.
        for disk in (each for point, each in self._kernel.disks.items() if transfer.dst.encode() in point):
            inode = disk.find(path, durably=True)
            if transfer.copy.is_folder:
                is_held |= isinstance(inode, Folder)
            elif isinstance(inode, File) and inode is disk.find(path) and inode.stored in transfer.versions:
                is_held = True
                self._owners[inode].append(transfer)
            elif disk.find(path) in self._placed_without_leave:
                is_held = True
        promise = "completed means that the destination durably holds the source's bytes"
        self._require(is_held or transfer.erased_ending == "completed", promise, transfer)

    def _check_cause(self, transfer, failure):
        faults = {entry.details[0].removeprefix("fault_") for entry in self._rig.history.of("fault")}
        is_contested = failure.code in ("destination_exists", "superseded")
        is_caused = is_contested or faults & _CAUSES.get(failure.code, set())
        self._require(is_caused, "a condition that passes fails no file", transfer, failure)

    def _on_placed(self, transfer, file, replaced):
        self._rig.history.add("placed", transfer.key, file.disk.point, transfer.copy.dst_path)
        self._owners[file].append(transfer)
        if transfer.had_void_permit and not transfer.has_permit:
            self._placed_without_leave.add(file)
            return
        transfer.change = file, replaced
        self._require(transfer.ending in (None, "completed"), _AS_IT_WAS, transfer)
        self._require(not replaced or transfer.copy.overwrite, "only overwrite replaces a file", transfer)
        for owner in self._owners.get(replaced, ()):
            promise = "the earlier request never replaces the later one's file"
            self._require(owner.order <= transfer.order, promise, transfer, owner)
            is_same_name = owner.copy.dst_path == transfer.copy.dst_path
            self._require(is_same_name, "two names never become one file", transfer, owner)

    def _content(self, node, path):
        file = self._disks[node].find(path)
        return [bytes(file.data)] if isinstance(file, File) else []

    def _require(self, condition, promise, *evidence):
        """Raising here would only fail the daemon's commit, or the mover's call."""
        if not condition:
            self.violations.append(ViolationError(f"{promise}: {evidence}"))
            self._rig.history.add("violation", promise)
        return condition
