"""A file system that keeps two states apart: what programs see, and what would outlast a loss of power."""

import errno
import itertools
import os
import stat

PAGE_BYTES = 128


def error(number):
    return OSError(number, os.strerror(number))


class WriteErrors:
    """As Linux's errseq: an error that anybody has seen is not reported to a descriptor opened later."""

    def __init__(self):
        self.count, self.is_seen = 0, True

    def add(self):
        self.count, self.is_seen = self.count + 1, False

    def sample(self):
        return self.count if self.is_seen else -1

    def report(self):
        self.is_seen = True
        return self.count


class Inode:
    def __init__(self, disk, mode):
        self.disk, self.number, self.mode, self.links = disk, next(disk.numbers), mode, 0
        self.mtime_ns = self.ctime_ns = disk.now_ns()
        self.errors = WriteErrors()

    def stamp(self):
        self.mtime_ns = self.ctime_ns = self.disk.now_ns()


class File(Inode):
    def __init__(self, disk, mode):
        super().__init__(disk, stat.S_IFREG | mode)
        self.data, self.stored, self.dirty_pages = bytearray(), bytearray(), set()
        self.is_mapped_dirty = False
        """Further stores through a mapping leave its times as they are."""

    def write(self, offset, data):
        self.resize(max(len(self.data), offset + len(data)))
        self.data[offset : offset + len(data)] = data
        self._soil(offset, offset + len(data))

    def resize(self, size):
        self._soil(*sorted((size, len(self.data))))
        _resize(self.data, size)

    def write_back(self, pages=None):
        """The pages that are left out count as clean all the same, as after an error."""
        _resize(self.stored, len(self.data))
        for page in self.dirty_pages if pages is None else pages:
            place = slice(page * PAGE_BYTES, (page + 1) * PAGE_BYTES)
            self.stored[place] = self.data[place]
        self.dirty_pages, self.is_mapped_dirty = set(), False
        self.disk.dirty.pop(self, None)

    def lose_power(self, rng):
        if rng.random() < 0.5:
            self.write_back([page for page in sorted(self.dirty_pages) if rng.random() < 0.5])
        self.data, self.dirty_pages = self.stored.copy(), set()

    def _soil(self, start, end):
        if start < end:
            self.dirty_pages.update(range(start // PAGE_BYTES, (end - 1) // PAGE_BYTES + 1))
            self.disk.dirty[self] = None
        self.stamp()


class Folder(Inode):
    """Its changes reach the disk in order, and each whole. Syncing a file does not sync its name."""

    def __init__(self, disk, mode):
        super().__init__(disk, stat.S_IFDIR | mode)
        self.entries, self.stored, self._unsynced = {}, {}, []

    def find(self, name, durably=False):
        return (self.stored if durably else self.entries).get(self.disk.key(name), (None, None))[1]

    def change(self, names):
        """Give each name its inode, or remove it for None."""
        for name, inode in names.items():
            for each, step in ((self.find(name), -1), (inode, 1)):
                if each:
                    each.links, each.ctime_ns = each.links + step, self.disk.now_ns()
        self._apply(self.entries, names)
        self._unsynced.append(names)
        self.disk.dirty[self] = None
        self.stamp()

    def write_back(self):
        self.stored, self._unsynced = dict(self.entries), []
        self.disk.dirty.pop(self, None)

    def lose_power(self, rng):
        for names in self._unsynced[: rng.choice([0, rng.randint(0, len(self._unsynced))])]:
            self._apply(self.stored, names)
        self.entries, self._unsynced = dict(self.stored), []

    def _apply(self, entries, names):
        for name, inode in names.items():
            key = self.disk.key(name)
            if inode:
                entries[key] = entries.get(key, (name,))[0], inode
            else:
                del entries[key]


class Disk:
    """Modes and times are never lost here. Bytes and names are."""

    def __init__(self, point, now_ns, is_local=True, folds_case=False, has_links=True):
        self.point, self.now_ns, self.is_local, self.has_links = point, now_ns, is_local, has_links
        self.key = bytes.lower if folds_case else bytes
        self.numbers, self.dirty, self.errors = itertools.count(2), {}, WriteErrors()
        self.top = Folder(self, 0o755)
        self.is_mounted, self.is_full = True, False
        self.boots = 0
        """A descriptor from an earlier one is stale."""

    def find(self, path, durably=False):
        inode = self.top
        for name in filter(None, path.split(b"/")):
            inode = inode.find(name, durably) if isinstance(inode, Folder) else None
        return inode

    def walk(self, folder=None, above=b""):
        for name, inode in (folder or self.top).entries.values():
            yield above + name, inode
            if isinstance(inode, Folder):
                yield from self.walk(inode, above + name + b"/")

    def put(self, path, data):
        """As another program would, which syncs what it writes. None makes a folder."""
        folder, (*above, name) = self.top, path.split(b"/")
        for each in above:
            if not folder.find(each):
                folder.change({each: Folder(self, 0o755)})
                folder.write_back()
            folder = folder.find(each)
        inode = Folder(self, 0o755) if data is None else File(self, 0o644)
        if data:
            inode.write(0, data)
        inode.write_back()
        folder.change({name: inode})
        folder.write_back()
        return inode

    def sync(self):
        for inode in list(self.dirty):
            inode.write_back()

    def fail_write_back(self, file, rng):
        file.write_back([page for page in sorted(file.dirty_pages)[1:] if rng.random() < 0.5])
        file.errors.add()
        self.errors.add()
        if rng.random() < 0.7:
            self.errors.report()  # to some other program
        if rng.random() < 0.3:
            file.data = file.stored.copy()  # its clean pages leave the cache

    def lose_power(self, rng):
        for inode in list(self.dirty):
            inode.lose_power(rng)
        self.dirty, self.errors, self.boots = {}, WriteErrors(), self.boots + 1
        inodes = [inode for _, inode in self.walk()]
        for inode in inodes:
            inode.links, inode.errors = inodes.count(inode), WriteErrors()
            if isinstance(inode, File):
                inode.data = inode.stored.copy()

    def check_room(self):
        if self.is_full:
            raise error(errno.ENOSPC)


def _resize(data, size):
    data[size:] = bytes(max(0, size - len(data)))
