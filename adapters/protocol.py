"""The contract between the daemon and a switch driver."""

import difflib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

import msgspec

from adapters.circuit import Circuit
from adapters.errors import SettingsError

_Options = TypeVar("_Options", bound=msgspec.Struct)


@dataclass(frozen=True, kw_only=True)
class AdapterSettings:
    """What an adapter is built from."""

    ports: Mapping[str, Sequence[int]]
    """The cabling: `ports[node][i]` is the switch port, from 1, that the node's port `i` is plugged into.

    Among several switches, a node has only the ports that are on this one. The end of a fibre is one more
    node, called `fibre/` and the name of the switch at its far end. Its ports are the fibre's channels.
    """

    options: Mapping[str, object] = field(default_factory=dict, repr=False)
    """The keys of `[switch]` that the daemon does not know itself. `password_file` arrives as `password`."""

    timeout_seconds: float = 10.0
    """The daemon cancels a call that takes longer."""

    directory: Path = Path()
    """Where relative paths in `options` start."""

    wavelengths: bool = False
    """Whether the channels of a fibre are wavelengths, which share one switch port.

    That needs an adapter with the attribute `switches_wavelengths = True`.
    """

    def parse_options(self, schema: type[_Options]) -> _Options:
        """Check `options` against a msgspec Struct, or raise a `SettingsError` that names the key."""
        known = schema.__struct_encode_fields__
        for key in self.options:
            if key not in known:
                nearest = difflib.get_close_matches(key, [*known, "adapter", "timeout"], n=1, cutoff=0)
                raise SettingsError(f"unknown key switch.{key}; did you mean switch.{nearest[0]}?")
        try:
            # Not strict, because values from the environment are text.
            return msgspec.convert(dict(self.options), schema, strict=False)
        except msgspec.ValidationError as error:
            cause, _, key = str(error).partition(" - at `$")
            raise SettingsError(f"switch{key.rstrip('`')}: {cause}") from None


class Adapter(Protocol):
    """Drives one switch. An entry point names a callable that takes `AdapterSettings` and returns one.

    Building an adapter checks its settings and opens nothing: it connects on first use, and again after a
    failure. The daemon makes one call at a time, may cancel any call, and believes only what it reads back.
    """

    async def read(self) -> Set[Circuit]:
        """Return the circuits that exist now between the ports in the settings."""

    async def apply(self, remove: Sequence[Circuit], add: Sequence[Circuit]) -> None:
        """Make the removals, then the additions. Removing a circuit that is not there is no error.

        A circuit that cannot be added, as on a busy, unknown or dead port, must not displace another, nor
        keep the rest from being added. Raise `RefusedError` for it once the rest is done.
        """

    async def close(self) -> None:
        """Let go of the switch, and leave its circuits lit."""
