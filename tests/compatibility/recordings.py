"""Where the recordings of each release are kept."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "releases"
RELEASES = sorted(path.parent for path in FOLDER.glob("*/commit"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def having(name):
    """A release has no recording of what it could not do."""
    found = [release for release in RELEASES if (release / f"{name}.json").exists()]
    assert found, f"no release has a recording called {name}"
    return found


def releases_with(name):
    return pytest.mark.parametrize("release", having(name), ids=lambda path: path.name)


def read(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def write(release, name, entries):
    """One entry a line, so that a search finds it whole."""
    lines = (json.dumps({key: value}, ensure_ascii=False)[1:-1] for key, value in entries.items())
    (release / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
