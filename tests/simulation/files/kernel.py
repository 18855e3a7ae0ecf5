"""The system calls of `controller.mover.files`, carried out on model disks. A fault can strike at each."""

import contextlib
import errno
import functools
import importlib
import itertools
import os
import pkgutil
import stat
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from controller.mover import files
from controller.mover.files import file_systems
from controller.mover.files.mounts import Mount
from tests.simulation.files.disk import Disk, File, Folder, error

_MODULES = [
    importlib.import_module(f"{files.__name__}.{each.name}") for each in pkgutil.iter_modules(files.__path__)
]
_EXT4, _NFS = 0xEF53, 0x6969
_WITHOUT_EFFECT = ("fsencode", "fsdecode", "strerror", "stat_result", "POSIX_FADV_DONTNEED")


class Killed(BaseException):
    """Unwinds a process that has died. None of its further calls has any effect."""


class Facts(NamedTuple):
    st_mode: int
    st_ino: int
    st_dev: int
    st_nlink: int
    st_size: int
    st_mtime_ns: int
    st_ctime_ns: int
    st_ctime: float
    st_atime_ns: int = 0
    st_uid: int = 0


class _Open:
    def __init__(self, inode):
        self.inode, self.position, self.boot = inode, 0, inode.disk.boots
        self.file_errors, self.disk_errors = inode.errors.sample(), inode.disk.errors.sample()


def _call(method):
    @functools.wraps(method)
    def call(kernel, *arguments, **options):
        kernel.process.before_call(method.__name__)
        return method(kernel, *arguments, **options)

    return call


class Kernel:
    """Stands in for the modules `os` and `time`. A call that it does not know fails the test."""

    def __init__(self, clock, wall_offset):
        self.monotonic, self._wall_offset = clock, wall_offset
        self.disks, self.process, self.witness = {}, None, None
        """`process` is the one that runs. `witness` hears of each change before it is made."""
        self._opened, self._descriptors = {}, itertools.count(3)
        self._bare = Disk(b"/", self.time_ns)
        vars(self).update({name: getattr(os, name) for name in dir(os) if name.startswith("O_")})
        vars(self).update({name: getattr(os, name) for name in (*_WITHOUT_EFFECT, "ST_RDONLY")})

    @contextlib.contextmanager
    def installed(self, **constants):
        """`constants` replace those of the same names, so that small files take the ways of large ones."""
        stand_ins = {"os": self, "time": self, "mounts_near": self._mounts_near, **constants}
        with contextlib.ExitStack() as stack:
            stack.enter_context(mock.patch.multiple(file_systems, _libc=self, _kind=self._kind))
            for module in _MODULES:
                own = {name: each for name, each in stand_ins.items() if name in vars(module)}
                stack.callback(vars(module).update, {name: vars(module)[name] for name in own})
                vars(module).update(own)
            yield

    def mount(self, point, **habits):
        self.disks[point] = Disk(point, self.time_ns, **habits)
        return self.disks[point]

    def time_ns(self):
        return int((self.monotonic() + self._wall_offset) * 1e9)

    def geteuid(self):
        return 0

    @_call
    def open(self, name, flags, mode=0o777, *, dir_fd=None):
        inode = self._find(name, dir_fd)
        if inode and flags & os.O_EXCL:
            raise error(errno.EEXIST)
        if not inode and not flags & os.O_CREAT:
            raise error(errno.ENOENT)
        if not inode:
            folder = self._folder_with_room(dir_fd)
            self._change(folder, {name: (inode := File(folder.disk, mode))})
        if flags & os.O_DIRECTORY and not isinstance(inode, Folder):
            raise error(errno.ENOTDIR)
        self._opened[descriptor := next(self._descriptors)] = _Open(inode)
        return descriptor

    def close(self, descriptor):
        del self._opened[descriptor]

    @_call
    def stat(self, name, *, dir_fd=None, follow_symlinks=True):
        return self._facts(self._existing(name, dir_fd))

    @_call
    def fstat(self, descriptor):
        return self._facts(self.inode(descriptor))

    def statvfs(self, _):
        return SimpleNamespace(f_flag=0)

    fstatvfs = statvfs

    def getxattr(self, *_):
        raise error(errno.ENODATA)

    @_call
    def scandir(self, descriptor):
        names = [name for name, _ in self.inode(descriptor).entries.values()]
        return contextlib.nullcontext(SimpleNamespace(name=name) for name in names)

    @_call
    def pread(self, descriptor, size, offset):
        return bytes(self.inode(descriptor).data[offset : offset + size])

    def preadv(self, descriptor, buffers, offset):
        data = self.pread(descriptor, len(buffers[0]), offset)
        buffers[0][: len(data)] = data
        return len(data)

    def read(self, descriptor, size):
        data = self.pread(descriptor, size, self._opened[descriptor].position)
        self._opened[descriptor].position += len(data)
        return data

    @_call
    def pwrite(self, descriptor, data, offset):
        file = self.inode(descriptor)
        file.disk.check_room()
        self.witness.on_write(file, file.data[offset : offset + len(data)] != data)
        file.write(offset, data)
        return len(data)

    def write(self, descriptor, data):
        """Movers only append with it."""
        return self.pwrite(descriptor, data, len(self.inode(descriptor).data))

    @_call
    def ftruncate(self, descriptor, size):
        file = self.inode(descriptor)
        self.witness.on_write(file, size != len(file.data))
        file.resize(size)

    def posix_fadvise(self, descriptor, *_):
        if not (file := self.inode(descriptor)).dirty_pages:
            file.data = file.stored.copy()

    @_call
    def fchmod(self, descriptor, mode):
        inode = self.inode(descriptor)
        inode.mode, inode.ctime_ns = stat.S_IFMT(inode.mode) | mode, self.time_ns()

    @_call
    def utime(self, descriptor, ns):
        inode = self.inode(descriptor)
        inode.mtime_ns, inode.ctime_ns = ns[1], self.time_ns()

    @_call
    def fsync(self, descriptor):
        inode, opened = self.inode(descriptor), self._opened[descriptor]
        inode.write_back()
        before, opened.file_errors = opened.file_errors, inode.errors.report()
        if before != opened.file_errors:
            raise error(errno.EIO)

    fdatasync = fsync

    def syncfs(self, descriptor):
        """As the C library has it."""
        try:
            self.process.before_call("syncfs")
            disk, opened = self.inode(descriptor).disk, self._opened[descriptor]
        except OSError:
            return -1
        disk.sync()
        before, opened.disk_errors = opened.disk_errors, disk.errors.report()
        return -(before != opened.disk_errors)

    @_call
    def mkdir(self, name, mode, *, dir_fd):
        if self._find(name, dir_fd):
            raise error(errno.EEXIST)
        folder = self._folder_with_room(dir_fd)
        self._change(folder, {name: Folder(folder.disk, mode)})

    @_call
    def link(self, old, new, *, src_dir_fd, dst_dir_fd, follow_symlinks):
        file, folder = self._existing(old, src_dir_fd), self._folder_with_room(dst_dir_fd)
        if folder.find(new):
            raise error(errno.EEXIST)
        if not folder.disk.has_links:
            raise error(errno.EPERM)
        self._change(folder, {new: file})
        self.process.before_call("reply")

    @_call
    def rename(self, old, new, *, src_dir_fd, dst_dir_fd):
        file, folder = self._existing(old, src_dir_fd), self._folder_with_room(dst_dir_fd)
        assert folder is self.inode(src_dir_fd)
        if folder.find(new) is not file:
            self._change(folder, {old: None, new: file})
        self.process.before_call("reply")

    @_call
    def unlink(self, name, *, dir_fd):
        self._existing(name, dir_fd)
        self._change(self.inode(dir_fd), {name: None})

    def _change(self, folder, names):
        self.witness.on_names(folder, names)
        folder.change(names)

    def inode(self, descriptor):
        opened = self._opened[descriptor]
        if opened.boot != opened.inode.disk.boots:
            raise error(errno.ESTALE)
        return opened.inode

    def _folder_with_room(self, descriptor):
        folder = self.inode(descriptor)
        folder.disk.check_room()
        return folder

    def _find(self, name, folder):
        if folder is None:
            disk = self.disks[os.fsencode(name)]
            return disk.top if disk.is_mounted else self._bare.top
        return self.inode(folder) if name in (".", b".") else self.inode(folder).find(name)

    def _existing(self, name, folder):
        if inode := self._find(name, folder):
            return inode
        raise error(errno.ENOENT)

    def _facts(self, inode):
        size, changed = len(inode.data) if isinstance(inode, File) else 0, inode.ctime_ns
        device = hash((id(inode.disk), inode.disk.boots))
        return Facts(
            inode.mode, inode.number, device, inode.links, size, inode.mtime_ns, changed, changed / 1e9
        )

    def _kind(self, descriptor):
        return _EXT4 if self._opened[descriptor].inode.disk.is_local else _NFS

    def _mounts_near(self, directory):
        return [Mount(directory if self.disks[directory].is_mounted else b"/", b"model")]
