"""Finds adapters by name, the built-in ones like any other."""

import difflib
from importlib.metadata import entry_points

from adapters.errors import SettingsError
from adapters.protocol import Adapter, AdapterSettings

GROUP = "lightloom.adapters"


def load_adapter(name: str, settings: AdapterSettings) -> Adapter:
    """Build the adapter that is registered as `name`, or raise `SettingsError`."""
    installed = entry_points(group=GROUP)
    if name not in installed.names:
        names = sorted(installed.names)
        hint = "".join(f"did you mean {nearest!r}? " for nearest in difflib.get_close_matches(name, names, 1))
        raise SettingsError(f"switch.adapter: {name!r} is not installed; {hint}Installed: {', '.join(names)}")
    try:
        build = installed[name].load()
    except (ImportError, AttributeError) as error:
        raise SettingsError(f"switch.adapter: {name!r} cannot be loaded: {error}") from error
    adapter: Adapter = build(settings)
    if settings.wavelengths and not getattr(adapter, "switches_wavelengths", False):
        raise SettingsError(
            f"switch.adapter: {name!r} switches whole strands, so network.wavelengths must be false"
        )
    return adapter
