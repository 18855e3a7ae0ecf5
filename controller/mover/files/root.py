"""The folder that a mover serves, and whether it is in a state to be used."""

import errno
import os
import threading
import time
from pathlib import Path

import structlog

from controller.errors import InputError
from controller.filepaths import Place, parse_path, shown
from controller.mover.files.errors import TransferError, Verdict, verdict_on
from controller.mover.files.mounts import RootMounts
from controller.mover.files.turns import Turns
from controller.protocol.files import FailureCode

# Passing through a folder needs no leave to list it.
PASS_THROUGH = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
_REST_SECONDS = 2.0
"""After an error of the whole file system, it stays out of service this long even if the root looks well."""

log = structlog.get_logger()


class Root:
    def __init__(
        self, node: str, directory: Path, read_only: bool = False, umask: int = 0o022, deletes: bool = True
    ) -> None:
        """`umask` is for the folders whose source has no mode to give."""
        self.node, self.directory, self.read_only, self.umask = node, directory.resolve(), read_only, umask
        self.deletes = deletes
        self.problem: str | None = None
        """Why the mover is out of service."""
        self.mounts = RootMounts(self.directory)
        self.turns = Turns()
        self.mode_lock = threading.Lock()
        """Held while a folder's mode is changed."""
        self._was_writable = not read_only and not os.statvfs(self.directory).f_flag & os.ST_RDONLY
        self._rests_until = 0.0

    def open(self) -> int:
        """The caller closes it."""
        descriptor = os.open(self.directory, PASS_THROUGH)
        try:
            if cause := self.mounts.why_away(b"", descriptor):
                raise OSError(errno.ESTALE, cause)
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor

    def examine(self) -> str | None:
        """Bring `problem` up to date, and return it."""
        problem = None
        try:
            descriptor = self.open()
            try:
                if os.fstatvfs(descriptor).f_flag & os.ST_RDONLY and self._was_writable:
                    problem = "its file system has become read-only"
            finally:
                os.close(descriptor)
        except OSError as error:
            problem = f"its root is away: {error.strerror}"
        if problem or time.monotonic() >= self._rests_until:
            self._set_problem(problem)
        return self.problem

    def explain(self, error: OSError, path: bytes, reading: bool) -> TransferError:
        """Whatever the error says, it is not the file's fault if the root is away."""
        verdict, cause = verdict_on(error), error.strerror or str(error)
        if problem := self.examine():
            verdict, cause = Verdict.RETRY, problem
        elif error.errno == errno.EROFS:
            verdict = Verdict.FAIL  # the root is as it always was, so this concerns a part of it
        elif verdict is Verdict.STOP and not self.mounts.is_on_another_mount(path):
            self._rests_until = time.monotonic() + _REST_SECONDS
            self._set_problem(f"its file system fails: {cause}")
        passes = verdict is not Verdict.FAIL
        if reading and not passes and error.errno in (errno.ENOENT, errno.ENOTDIR):
            return self.error("source_missing", path, "does not exist")
        if reading:
            return self.error("source_unreadable", path, f"cannot be read: {cause}", passes)
        if not passes and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return self.error("disk_full", path, f"does not fit: {cause}")
        return self.error("destination_unwritable", path, f"cannot be written: {cause}", passes)

    def error(self, code: FailureCode, path: bytes, cause: str, passes: bool = False) -> TransferError:
        return TransferError(code, f"{self.place(path)} {cause}", passes)

    def place(self, path: bytes) -> str:
        place = str(Place(self.node, path))
        return place if len(place) <= 200 else f"{place[:60]}...{place[-137:]}"

    def check(self, path: bytes) -> bytes:
        """Whoever sent the path has checked it, and is not relied on."""
        try:
            return parse_path(path)
        except InputError as error:
            raise TransferError("forbidden_path", str(error)) from None

    def _set_problem(self, problem: str | None) -> None:
        before, self.problem = self.problem, problem
        if problem and not before:
            log.error(
                "out of service; transfers wait", root=shown(os.fsencode(self.directory)), cause=problem
            )
        elif before and not problem:
            log.info("back in service")
