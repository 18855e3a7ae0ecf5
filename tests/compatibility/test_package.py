"""`import lightloom` offers what `controller.client` was released with, and the next recording holds it."""

import importlib.metadata
import importlib.resources

import controller.client
import lightloom
from tests.compatibility import interface
from tests.compatibility.recordings import every_release, read

CLIENT = "export controller.client."


@every_release
def test_each_released_name_of_the_client_is_the_same_object(release):
    facts = [fact.removeprefix(CLIENT) for fact in read(release, "declared") if fact.startswith(CLIENT)]
    names = {fact for fact in facts if fact.isidentifier()}
    assert "Client" in names
    assert names <= set(lightloom.__all__)
    assert [name for name in names if getattr(lightloom, name) is not getattr(controller.client, name)] == []


def test_a_recording_made_today_would_hold_the_package():
    today = interface.declared()
    expected = {
        fact.replace(CLIENT, "export lightloom."): was
        for fact, was in today.items()
        if fact.startswith(CLIENT)
    }
    assert interface.broken(expected | {"export lightloom.__version__": interface.ANY}, today) == {}


def test_it_has_the_installed_version_and_is_marked_as_typed():
    assert lightloom.__version__ == importlib.metadata.version("lightloom")
    assert (importlib.resources.files(lightloom) / "py.typed").is_file()
