"""The flags of `copy` that it shares with rsync: which paths it takes, and what it deletes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.flags.common import takes_flags
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.copying.rules import Rule


def _flag(name: str, metavar: str | None, explanation: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=explanation, rich_help_panel="Mirroring", **more)


def _mirroring(
    context: typer.Context,
    exclude: Annotated[
        list[str] | None, _flag("--exclude", "PATTERN", "Leave out what matches. The first match decides.")
    ] = None,
    include: Annotated[
        list[str] | None, _flag("--include", "PATTERN", "Take what matches, despite a later --exclude.")
    ] = None,
    exclude_from: Annotated[
        list[Path] | None, _flag("--exclude-from", "FILE", "Patterns to leave out, one a line.")
    ] = None,
    include_from: Annotated[
        list[Path] | None, _flag("--include-from", "FILE", "Patterns to take, one a line.")
    ] = None,
    files_from: Annotated[
        Path | None, _flag("--files-from", "FILE", "Only these paths below the source; - is stdin.")
    ] = None,
    from0: Annotated[bool, _flag("--from0", None, "The lines of those files end in zero bytes.")] = False,
    links: Annotated[bool, _flag("--links", None, "Copy symbolic links, as text.")] = False,
    delete: Annotated[
        bool, _flag("--delete", None, "Delete what the source lacks, once all else has arrived.")
    ] = False,
    max_delete: Annotated[
        int | None, _flag("--max-delete", "N", "Fail and delete nothing if there is more to delete.", min=0)
    ] = None,
) -> Mapping[str, Any]:
    """Fields of an `Order`."""
    from controller.copying.name_lists import read_names
    from controller.copying.rules import Rules

    if max_delete is not None and not delete:
        raise InputError("--max-delete: needs --delete")
    if [str(each) for each in (files_from, *(exclude_from or ()), *(include_from or ()))].count("-") > 1:
        raise InputError("only one list can be read from stdin")
    given = {
        "exclude": exclude,
        "include": include,
        "exclude_from": exclude_from,
        "include_from": include_from,
    }
    rules = Rules(
        _in_order(context.meta["order"], {name: iter(each or ()) for name, each in given.items()}, from0)
    )
    names = None if files_from is None else read_names(files_from, from0)
    return {"rules": rules, "names": names, "links": links, "delete": delete, "max_delete": max_delete}


def _in_order(order: Sequence[str], given: Mapping[str, Iterator[Any]], from0: bool) -> Iterator["Rule"]:
    from controller.copying.name_lists import read_lines
    from controller.copying.rules import Rule

    for name in filter(given.__contains__, order):
        value, includes = next(given[name]), name.startswith("include")
        if name.endswith("from"):
            yield from (Rule(includes, line) for _, line in read_lines(value, from0))
        else:
            yield Rule(includes, os.fsencode(value))


takes_mirroring = takes_flags(_mirroring)
