"""The work on the disk that many arrivals share: syncing their bytes, and putting whole files in place."""

from collections.abc import Callable, Collection, Iterable, Mapping

from controller.mover.files.errors import TransferError
from controller.mover.files.syncing import sync, sync_at_once, sync_folders, with_those_above
from controller.mover.files.visit import Visit
from controller.mover.receive.transfer import Arrival

Fail = Callable[[Arrival, TransferError], None]


def make_safe(visit: Visit, growing: Iterable[Arrival], whole: Collection[Arrival], fail: Fail) -> None:
    """Raise the count of each to what is now on the disk. Those that are whole and verified become ready."""
    counts, files = {}, {}
    for arrival in {*growing, *whole}:
        with arrival.lock:
            if arrival.destination and not arrival.ended:
                counts[arrival] = min(arrival.here.prefix, arrival.size - 1)
                if (file := arrival.destination.file) and file.descriptor >= 0:
                    files[arrival] = file, file.uses
    covered, folders = sync_at_once(file for file, _ in files.values()), {}
    with visit.root.turns.take(len(covered)):
        for arrival, (file, uses) in files.items():
            if destination := arrival.destination:
                try:
                    if file not in covered:
                        with destination.explaining():
                            sync(file.descriptor)
                        if not arrival.safe_bytes or not file.is_partial:
                            folders[arrival] = with_those_above(destination.folder)
                    with arrival.lock:
                        destination.note_synced(counts[arrival], uses)
                except TransferError as error:
                    fail(arrival, error)
    _sync_folders(visit, folders, fail)
    for arrival, size_bytes in counts.items():
        if not arrival.ended:
            arrival.safe_bytes = max(arrival.safe_bytes, size_bytes)
    for arrival in whole:
        arrival.is_ready = not arrival.ended


def install(visit: Visit, arrivals: Collection[Arrival], fail: Fail) -> list[Arrival]:
    """Those that are ready and permitted. Return the ones that have to be verified again."""
    folders, changed = {}, []
    with visit.root.turns.take(len(arrivals)):
        for arrival in dict.fromkeys(arrivals):
            with arrival.lock:
                is_due = (
                    arrival.is_ready and arrival.is_permitted and not (arrival.ended or arrival.is_complete)
                )
                if is_due and arrival.destination and arrival.seal:
                    try:
                        if arrival.destination.install(visit, arrival.seal):
                            folders[arrival] = arrival.destination.changed_folders
                        else:
                            arrival.is_ready = False
                            changed.append(arrival)
                    except TransferError as error:
                        fail(arrival, error)
    _sync_folders(visit, folders, fail)
    for arrival in folders:
        if not arrival.ended:
            arrival.safe_bytes = arrival.size
    return changed


def _sync_folders(visit: Visit, folders: Mapping[Arrival, Iterable[bytes]], fail: Fail) -> None:
    if errors := sync_folders(visit, {folder for each in folders.values() for folder in each}):
        for arrival, own in folders.items():
            if arrival.destination and (error := next(filter(None, map(errors.get, own)), None)):
                fail(arrival, arrival.destination.explain(error))
