"""What can go wrong while files are copied, besides all that can go wrong with the daemon."""

import asyncio
import contextlib
import errno

from controller.service.store.backup import copy_store
from controller.service.store.sqlite import SqliteStore
from tests.simulation.faults import Faults
from tests.simulation.files.disk import File, error

_CHANGES = ("pwrite", "ftruncate", "fsync", "syncfs", "link", "rename", "reply", "unlink", "mkdir", "utime")
_MOMENTS = [(None, 150), (_CHANGES, 15), (("link", "rename", "reply"), 3), (("reply",), 2)]
"""Kinds of calls, and the most of them that a trap lets pass. `reply` is the end of a link or a rename."""
_PASSING = [errno.ESTALE, errno.EAGAIN, errno.ENOMEM, errno.ETIMEDOUT, errno.EHOSTDOWN]


class FileFaults(Faults):
    def __init__(self, rig, rng, sites, checker, users):
        super().__init__(rig, rng)
        self.sites, self.checker, self.users = sites, checker, users

    async def fault_daemon_restored(self):
        """The movers keep running."""
        rig, copy = self.rig, self.rig.disk.path.with_name(f"backup{len(self.rig.history)}.db")
        with (
            contextlib.closing(SqliteStore(rig.disk.path)) as old,
            contextlib.closing(SqliteStore(copy)) as new,
        ):
            copy_store(old, new)
        backup = self.checker.backup()
        await asyncio.sleep(self.rng.random() * 4)
        count = len(rig.running)
        while rig.running:
            await rig.kill()
        rig.disk.path = copy
        self.checker.restore(backup)
        rig.history.add("restored")
        for _ in range(count):
            rig.start()
        self.users.use_ids_again()

    async def fault_crash_of_a_mover(self):
        if mover := await self._at_a_call(lambda mover: mover.kill()):
            await self._start_again(mover)

    async def fault_power_lost(self):
        def cut(mover):
            for each in self.sites.alive(mover.disk):
                each.kill(is_noticed=False)
            self._lose_power(mover.disk)

        if mover := await self._at_a_call(cut):
            await self._start_again(mover)

    async def fault_root_goes_away(self):
        """Either it is unmounted lazily, or its device is pulled."""

        def unmount(mover):
            mover.disk.is_mounted = False
            if self.rng.random() < 0.5:
                self._lose_power(mover.disk)

        if mover := await self._at_a_call(unmount):
            await self._a_while()
            mover.disk.is_mounted = True

    async def fault_root_fills_up(self):
        if mover := await self._at_a_call(lambda mover: setattr(mover.disk, "is_full", True)):
            await self._a_while(2)
            mover.disk.is_full = False

    async def fault_write_back_fails(self):
        def fail(mover):
            for file in list(mover.disk.dirty):
                if isinstance(file, File) and self.rng.random() < 0.6:
                    mover.disk.fail_write_back(file, self.rng)
            self.checker.excuse_unlisted(mover.disk)

        await self._at_a_call(fail, (("fsync", "syncfs"), 3))

    async def fault_call_fails(self):
        """As on NFS, where a rename may have been carried out all the same."""

        def fail(_):
            raise error(self.rng.choice(_PASSING))

        await self._at_a_call(fail)

    async def fault_source_changes(self):
        await self._at_a_call(lambda _: self.users.change_a_source(), (("pread", "pwrite"), 12))

    async def fault_cancel_comes(self):
        await self._at_a_call(lambda _: self.users.cancel_some())

    async def fault_messages_lost(self):
        kind = self.rng.choice(sorted(self.sites.disks)), self.rng.choice(["orders", "reports", "frames"])
        self.sites.losses[kind] = self.rng.choice([0.3, 0.6, 1])
        await self._a_while(8)
        del self.sites.losses[kind]

    async def fault_mover_frozen(self):
        if mover := await self._at_a_call(lambda mover: setattr(mover, "is_frozen", True)):
            await self._a_while(8)
            mover.thaw()

    async def fault_second_mover(self):
        """On the same root, or by mistake on another."""
        node, kernel = self.rng.choice(sorted(self.sites.disks)), self.sites.kernel
        point = self.sites.disks[node].point + self.rng.choice([b"", b"-other"])
        disk = kernel.disks.get(point) or kernel.mount(point)
        await self.rig.until(lambda: disk.is_mounted)
        mover = self.sites.start(node, disk)
        await self._a_while(10)
        mover.kill()

    async def _at_a_call(self, action, moment=None):
        """Act just before some mover's system call. Return that mover, or None if no such call came."""
        calls, most = moment or self.rng.choice(_MOMENTS)
        left, sprung = self.rng.randrange(most), self.rig.loop.create_future()

        def trap(mover, call):
            nonlocal left
            if (not calls or call in calls) and (left := left - 1) < 0:
                self.sites.traps.remove(trap)
                self.rig.history.add("struck", mover.node, call, action.__qualname__)
                sprung.set_result(mover)
                action(mover)

        self.sites.traps.append(trap)
        await asyncio.wait([sprung], timeout=3)
        if sprung.done():
            return sprung.result()
        self.sites.traps.remove(trap)
        return None

    def _lose_power(self, disk):
        there = self.checker.partials(disk)
        disk.lose_power(self.rng)
        self.checker.on_power_lost(disk)
        if self.sites.alive(disk):
            # A mover that lives on goes by its memory, in which these have been removed.
            self.checker.excused |= self.checker.partials(disk).keys() - there

    async def _start_again(self, mover):
        """As the shipped unit does, it waits for the mount."""
        await self._a_while(3)
        disk = self.sites.disks[mover.node]
        await self.rig.until(lambda: disk.is_mounted)
        self.sites.fill_up(mover.node)
