from collections import Counter

import pytest

from controller.mover.files import syncing
from controller.mover.files.destination import Destination
from controller.mover.files.mounts import RootMounts
from controller.mover.files.partials import Partials
from controller.mover.files.source import Source
from controller.mover.files.target import Target
from controller.mover.receive import batch
from controller.protocol.grants import PERMITS
from controller.service.ledger import serials
from controller.service.movers.path_order import PathOrder
from controller.service.requests import cancelling
from tests.simulation.files import movers, storm
from tests.simulation.files.storm import run_seed
from tests.support.checker import ViolationError


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(first, marks=pytest.mark.long) for first in range(50, 300, 50))]
)
def test_every_ending_is_true_through_a_storm(first):
    endings = Counter()
    for seed in range(first, first + 50):
        endings.update(*run_seed(seed).of("endings")[0].details)
    # Failing everything would keep every promise too.
    assert endings["completed"] > endings.total() / 3
    assert endings["cancelled"]
    assert endings["superseded"]


def test_a_seed_replays_exactly():
    first, second = ([each for each in run_seed(3) if each.kind in ("published", "placed")] for _ in range(2))
    assert any(each.kind == "placed" for each in first)
    assert first == second


def serials_that_repeat_after_a_restore(monkeypatch):
    monkeypatch.setattr(serials, "_OFFSET_BITS", 0)


def renaming_without_a_permit_and_cancelling_at_once(monkeypatch):
    monkeypatch.setattr(movers, "ABILITIES", [each for each in movers.ABILITIES if each != PERMITS])
    monkeypatch.setattr(cancelling, "must_wait", lambda *_: False)


def cancelling_in_spite_of_a_permit(monkeypatch):
    monkeypatch.setattr(cancelling, "is_too_late", lambda *_: False)


def no_order_among_requests_for_one_path(monkeypatch):
    monkeypatch.setattr(PathOrder, "clears_way", lambda *_: True)


def no_sync_of_the_folder_after_a_rename(monkeypatch):
    monkeypatch.setattr(Target, "changed_folders", ())


def no_sync_of_new_folders_above_a_file(monkeypatch):
    monkeypatch.setattr(batch, "with_those_above", lambda folder: [folder])


def syncfs_on_a_new_descriptor(monkeypatch):
    def sync_all(descriptor):
        kernel = syncing.os
        disk = kernel.inode(descriptor).disk
        return kernel.syncfs(kernel.open(disk.point, kernel.O_RDONLY)) == 0

    monkeypatch.setattr(syncing, "sync_all", sync_all)
    monkeypatch.setattr(storm, "_thresholds", lambda _: {"_MANY": 1})


def trusting_the_times_of_a_source(monkeypatch):
    begin = Source._begin

    def once(source, descriptor):
        begin(source, descriptor)
        source._second_reading = None

    monkeypatch.setattr(Source, "_begin", once)


def replacing_what_is_newer_than_the_backup(monkeypatch):
    monkeypatch.setattr(Destination, "_replaces", lambda destination, _: destination._copy.overwrite)


def taking_a_bare_mount_point_for_the_root(monkeypatch):
    monkeypatch.setattr(RootMounts, "why_away", lambda *_: None)


def forgetting_the_partial_files_of_an_earlier_run(monkeypatch):
    monkeypatch.setattr(Partials, "take_over", lambda *_: [])


@pytest.mark.parametrize(
    ("plant", "faults", "broken_promise"),
    [
        (serials_that_repeat_after_a_restore, ["daemon_restored"], "completed means"),
        (renaming_without_a_permit_and_cancelling_at_once, ["cancel_comes"], "is as it was.*cancelled"),
        (cancelling_in_spite_of_a_permit, ["cancel_comes"], "is as it was.*cancelled"),
        (no_order_among_requests_for_one_path, [], "never replaces the later|completed means"),
        (no_sync_of_the_folder_after_a_rename, [], "completed means"),
        (no_sync_of_new_folders_above_a_file, [], "completed means"),
        (syncfs_on_a_new_descriptor, ["write_back_fails"], "completed means"),
        (trusting_the_times_of_a_source, ["source_changes"], "completed means"),
        (replacing_what_is_newer_than_the_backup, ["daemon_restored"], "never replaces the later"),
        (taking_a_bare_mount_point_for_the_root, ["root_goes_away"], "bare mount point|fails no file"),
        (forgetting_the_partial_files_of_an_earlier_run, ["crash_of_a_mover"], "no partial file stays"),
    ],
)
def test_a_planted_fault_is_found(plant, faults, broken_promise, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(ViolationError, match=broken_promise):
        [run_seed(seed, kinds=[f"fault_{each}" for each in faults]) for seed in range(200)]
