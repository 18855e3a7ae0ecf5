"""The file by which the movers of a pool know that their roots are one and the same folder."""

import os
import secrets

import xxhash

from controller.errors import RunError
from controller.mover.files.errors import TransferError
from controller.mover.files.partials import partial_name
from controller.mover.files.root import Root
from controller.mover.files.syncing import sync
from controller.mover.files.visit import Visit

_MARK_BYTES = 16


def pool_of(root: Root) -> str:
    """The first mover leaves a random mark. Read-only movers write nothing, and go by the path alone."""
    terms = b"" if root.read_only else _mark(root) + bytes([root.deletes])
    return xxhash.xxh3_128_hexdigest(os.fsencode(root.directory) + terms)


def _mark(root: Root) -> bytes:
    path = partial_name("pool", root.node)
    try:
        with Visit(root) as visit:
            descriptor = visit.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND)
        try:
            # Of several that start at once, the first to append wins.
            if len(os.pread(descriptor, _MARK_BYTES, 0)) < _MARK_BYTES:
                os.write(descriptor, secrets.token_bytes(_MARK_BYTES))
                sync(descriptor)
            return os.pread(descriptor, _MARK_BYTES, 0)
        finally:
            os.close(descriptor)
    except (OSError, TransferError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise RunError(f"--pool: cannot keep the pool's mark in {root.place(path)}: {cause}") from None
