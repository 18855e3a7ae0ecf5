"""Reads one table of the config into its dataclass."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.config.schema import (
    SwitchConfig,
)
from controller.errors import InputError, quote, suggest
from controller.textfiles import read_text


@dataclasses.dataclass(frozen=True)
class Override:
    variable: str
    value: str


def keys_of(schema: type) -> dict[str, dataclasses.Field[object]]:
    return {field.metadata["key"]: field for field in dataclasses.fields(schema) if field.metadata}


def folded_keys(table: object, place: str) -> dict[str, object]:
    """Keys in any letter case, and with hyphens or spaces for underscores."""
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table, as in [{place}]")
    folded: dict[str, object] = {}
    for key, value in table.items():
        name = key.strip().casefold().replace("-", "_").replace(" ", "_")
        if name in folded:
            raise InputError(f"{place or 'the file'} has {quote(name)} twice")
        folded[name] = value
    return folded


def parse_table(
    schema: type, place: str, table: Mapping[str, object], overrides: Mapping[str, Override], directory: Path
) -> Any:
    keys = keys_of(schema)
    given = {**table, **{key: override.value for key, override in overrides.items()}}
    if "password" in overrides and "password_file" not in overrides:
        given.pop("password_file", None)
    fields: dict[str, Any] = {field.name: field.default for field in keys.values()}
    for key, value in given.items():
        where = f"{place}.{key}" + (f" (from {overrides[key].variable})" if key in overrides else "")
        if key in keys:
            try:
                fields[keys[key].name] = keys[key].metadata["parse"](value)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        elif schema is SwitchConfig:
            fields.setdefault("options", {})[key] = value
        else:
            raise InputError(f"unknown key {where}{suggest(key, keys, always=True)}")
    fields = {name: directory / value if isinstance(value, Path) else value for name, value in fields.items()}
    if fields.get("password_file"):
        try:
            fields["password"] = read_text(fields["password_file"], max_bytes=65536).rstrip("\r\n")
        except InputError as error:
            raise InputError(f"{place}.password_file: {error}") from None
    return schema(**fields)
