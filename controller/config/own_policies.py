"""Finds the policy that a name stands for, and says where a user's policy went wrong."""

import importlib
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Collection
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

from controller.config import values
from controller.core.policies import POLICY_NAMES
from controller.core.policies.own import Failure, OwnPolicy, TransferView
from controller.errors import InputError, RunError, quote, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

GROUP = "lightloom.policies"

_REFERENCE = re.compile(r"(?:[^\W\d]\w*(?:\.[^\W\d]\w*)*|[^\0\n]+\.py):[^\W\d]\w*(?:\.[^\W\d]\w*)*")


class PolicyError(RunError):
    """A user's policy raised an exception, which is then the cause, or gave an answer that means nothing."""


def policy_name(built_in: Collection[str] = POLICY_NAMES) -> Callable[[object], str]:
    """A parser that runs none of the user's code, since every client reads the config too."""

    def parse(value: object) -> str:
        name = values.text(value).strip()
        if name.casefold() in built_in:
            return name.casefold()
        if _REFERENCE.fullmatch(name) or name in _installed().names:
            return name
        known = [*built_in, *sorted(_installed().names)]
        hint = suggest(name, known) or ". A policy of your own is named module:attribute"
        raise InputError(f"{quote(value)} is not one of {', '.join(known)}{hint}")

    return parse


def load_policy(name: str, folder: Path, built_in: Collection[str] = POLICY_NAMES) -> str | OwnPolicy:
    """A built-in name stays as it is. A module is looked for among the installed ones, then in `folder`."""
    if name in built_in:
        return name
    try:
        found = _import(name, folder) if ":" in name else _installed()[name].load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"the policy {quote(name)} cannot be loaded: {_describe_import(error)}") from error
    if not isinstance(found, OwnPolicy):
        hint = "; wrap it, as in lightloom.Ranking(rank=...)" if callable(found) else ""
        raise InputError(f"{quote(name)} is neither a lightloom.Ranking nor a lightloom.Wiring{hint}")
    return found


def policy_error(name: str, failure: Failure) -> PolicyError:
    """It names the user's own line: the last one that ran, or else the one that defines the function."""
    function, shown, cause = failure
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    place = (code.co_filename, code.co_firstlineno) if code else None
    if isinstance(cause, BaseException):
        place = _last_line(cause, place[0] if place else None) or place
    if isinstance(shown, TransferView):
        doing = f"ranking a transfer from {quote(shown.src)} to {quote(shown.dst)}"
    else:
        doing = f"choosing the circuits at time {shown.time:.15g}"
    what = cause if isinstance(cause, str) else _summary(cause)
    error = PolicyError(f"the policy {quote(name)} failed while {doing}: {what}{_quoted_line(place)}")
    error.__cause__ = cause if isinstance(cause, BaseException) else None
    return error


def _installed() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=GROUP)


def _import(name: str, folder: Path) -> object:
    module_name, _, attribute = name.rpartition(":")
    file = folder / module_name if module_name.endswith(".py") else None
    if file:
        folder, module_name = file.parent, file.stem
    if (entry := str(folder.absolute())) not in sys.path:
        # Last, so that a file such as random.py in that folder replaces nothing that we import later.
        sys.path.append(entry)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"{quote(name)}: no module {quote(module_name)} is installed, or in {entry}"
        ) from None
    source = getattr(module, "__file__", None) or "Python itself"
    beside = folder / f"{module_name}.py"
    if (file or beside.exists()) and beside.resolve() != Path(source).resolve():
        raise InputError(
            f"{quote(name)}: the name {quote(module_name)} is taken by {source}; rename {beside}"
        )
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        policies = [key for key, value in vars(module).items() if isinstance(value, OwnPolicy)]
        hint = suggest(attribute, policies, always=True)
        raise InputError(f"{quote(name)}: {source} has no {quote(attribute)}{hint}") from None


def _describe_import(error: BaseException) -> str:
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"SyntaxError: {error.msg}{_quoted_line((error.filename, error.lineno))}"
    frames = traceback.extract_tb(error.__traceback__)
    file = next((frame.filename for frame in frames if frame.name == "<module>"), None)
    return _summary(error) + _quoted_line(_last_line(error, file) if file else None)


def _last_line(error: BaseException, file: str | None) -> tuple[str, int] | None:
    """The deepest in this file, since a library's own lines would tell the user little."""
    lines = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return next((each for each in reversed(lines[1:]) if file in (None, each[0])), None)


def _summary(error: BaseException) -> str:
    return traceback.format_exception_only(error)[0].strip()[:500]


def _quoted_line(place: tuple[str, int] | None) -> str:
    if place is None:
        return ""
    source = linecache.getline(*place).strip()[:200]
    return f"\n  {place[0]}, line {place[1]}" + f": {source}" * bool(source)
