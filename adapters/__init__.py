"""What a switch driver needs. Plug-ins register in the entry-point group `lightloom.adapters`."""

from adapters.circuit import Circuit
from adapters.errors import AdapterError, RefusedError, SettingsError, UnreachableError
from adapters.protocol import Adapter, AdapterSettings

__all__ = [
    "Adapter",
    "AdapterError",
    "AdapterSettings",
    "Circuit",
    "RefusedError",
    "SettingsError",
    "UnreachableError",
]
