"""Faults that take several rare events at once, each staged on purpose."""

import contextlib
import time
from pathlib import Path
from unittest import mock

import pytest

from controller.mover.files.destination import Destination
from controller.mover.files.errors import TransferError
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant
from tests.simulation.files.kernel import Kernel


@contextlib.contextmanager
def model_root(**habits):
    kernel = Kernel(time.monotonic, 0)
    kernel.process = kernel.witness = mock.Mock()
    disk = kernel.mount(b"/model", **habits)
    with kernel.installed():
        yield disk, Root("b", Path("/model"))


def destination(root, path, size):
    copy = FileCopy(b"source", path, size, overwrite=True)
    return Destination(root, Partials(root, "i"), Grant("p", "x", "a", "b", size, 0, size, 1, 1, copy), copy)


def test_no_file_goes_into_a_folder_that_is_spelled_otherwise():
    with model_root(folds_case=True) as (disk, root), Visit(root) as visit:
        disk.put(b"data/other", b"1")
        with pytest.raises(TransferError, match="b:Data would be the same as b:data"):
            destination(root, b"Data/file", 1).write(visit, 0, memoryview(b"2"), 1, ())
