"""A receiver that restarts between a permit and its report still tells the truth of a deletion or a link."""

import os

import pytest

from tests.mover.files.pair import Pair

before_and_after = pytest.mark.parametrize("was_done", [False, True], ids=["before", "after"])


def restart_with_permit(pair, name, was_done, **fields):
    """The daemon has stored the permit, and hears no more from that receiver."""
    pair.send(name, **fields)
    assert pair.outcome(name) == "ready"
    if was_done:
        pair.permit(name)
    del pair.reports[name]
    pair.start("b")


def ending(pair, name):
    pair.permit(name)
    return pair.outcome(name)


def names(folder):
    return [each.name for each in folder.iterdir()]


def make(path, kind):
    path.parent.mkdir(exist_ok=True)
    if kind == "folder":
        path.mkdir()
    elif kind == "link":
        path.symlink_to("old")
    elif kind == "special":
        os.mkfifo(path)
    elif kind == "file":
        path.write_text("old")


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


@pytest.fixture
def link(pair):
    """Where the source's link is to go."""
    (pair.a / "d").mkdir()
    (pair.a / "d/x").symlink_to("new")
    os.utime(pair.a / "d/x", (1000, 1000), follow_symlinks=False)
    return pair.b / "d/x"


@before_and_after
@pytest.mark.parametrize("kind", ["file", "link", "special", "folder"])
def test_a_deletion_completes(pair, kind, was_done):
    name = "d/x/" if kind == "folder" else "d/x"
    make(pair.b / "d/x", kind)
    (pair.b / "d/old").write_text("stays")
    restart_with_permit(pair, name, was_done, delete=kind)
    assert os.path.lexists(pair.b / "d/x") != was_done
    assert (ending(pair, name), names(pair.b / "d")) == ("completed", ["old"])


@before_and_after
def test_a_mover_that_no_longer_deletes_fails_only_what_is_still_there(pair, was_done):
    make(pair.b / "x", "file")
    restart_with_permit(pair, "x", was_done, delete="file")
    pair.movers["b"].root.deletes = False
    expected = ("completed", []) if was_done else ("destination_unwritable", ["x"])
    assert (ending(pair, "x"), names(pair.b)) == expected


def test_a_folder_that_was_filled_meanwhile_stays(pair):
    make(pair.b / "x", "folder")
    restart_with_permit(pair, "x/", False, delete="folder")
    make(pair.b / "x/new", "file")
    assert (ending(pair, "x/"), names(pair.b / "x")) == ("destination_exists", ["new"])


@before_and_after
@pytest.mark.parametrize("old", [None, "file", "link"])
def test_a_link_completes(pair, link, old, was_done):
    if old:
        make(link, old)
    restart_with_permit(pair, "d/x", was_done, symlink="new", overwrite=bool(old))
    assert (link.is_symlink() and str(link.readlink()) == "new") == was_done
    assert ending(pair, "d/x") == "completed"
    assert (str(link.readlink()), link.lstat().st_mtime, names(link.parent)) == ("new", 1000, ["x"])


def test_a_link_that_was_made_but_not_yet_renamed_leaves_nothing_behind(pair, link, monkeypatch):
    def die(*_, **__):
        raise SystemExit

    make(link, "file")
    pair.send("d/x", symlink="new", overwrite=True)
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", die)
        with pytest.raises(SystemExit):
            pair.permit("d/x")
    assert (link.read_text(), len(names(link.parent))) == ("old", 2)
    pair.start("b")
    assert (ending(pair, "d/x"), str(link.readlink()), names(link.parent)) == ("completed", "new", ["x"])


def test_a_link_does_not_replace_what_came_meanwhile(pair, link):
    restart_with_permit(pair, "d/x", False, symlink="new")
    make(link, "file")
    assert (ending(pair, "d/x"), link.read_text()) == ("destination_exists", "old")


@before_and_after
@pytest.mark.parametrize("hindrance", ["read-only", "away"])
@pytest.mark.parametrize("change", ["deletion", "link"])
def test_a_receiver_that_cannot_work_gives_no_ending_until_it_can(pair, link, change, hindrance, was_done):
    make(link, "link" if change == "link" else "file")
    fields = {"symlink": "new", "overwrite": True} if change == "link" else {"delete": "file"}
    restart_with_permit(pair, "d/x", was_done, **fields)
    if hindrance == "away":
        pair.b.rename(pair.b.with_name("away"))
    else:
        pair.movers["b"].root.read_only = True
    assert ending(pair, "d/x") == "retry"
    if hindrance == "away":
        pair.b.with_name("away").rename(pair.b)
    pair.start("b")
    assert ending(pair, "d/x") == "completed"
    assert [str(each.readlink()) for each in link.parent.iterdir()] == ["new"] * (change == "link")
