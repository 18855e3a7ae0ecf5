"""Requests about many transfers at once: a list, a group's status, or an action on all that match."""

from collections.abc import Callable, Mapping
from typing import ClassVar

from msgspec import Struct, field

from controller.errors import InputError, quote, suggest
from controller.names import MAX_NAME_LENGTH, check_name
from controller.protocol.times import check_moment

UNFINISHED = ("scheduled", "waiting", "running", "paused")
FINISHED = ("completed", "cancelled", "failed")
MAX_PAGE_ENTRIES = 1000
MAX_SELECTIONS_PER_MESSAGE = 16

_STATES = {
    **{each: (each,) for each in UNFINISHED + FINISHED},
    "unfinished": UNFINISHED,
    "finished": FINISHED,
}
_FILTERS = ("state", "node", "group", "id_prefix", "since", "until")
_OTHERS = ("owner", "all_producers")
_ACTION = (*_FILTERS, "all", "after", "ref", *_OTHERS, "id")
FIELDS_OF: Mapping[str, tuple[str, ...]] = {
    "list": (*_FILTERS, "all", "groups", "runs", "after", "limit", "ref", *_OTHERS),
    "status": ("group", "ref", *_OTHERS, "id"),
    "notify": ("group", "ref"),
    "retry": (*_FILTERS, "all", "after", "ref"),
    "cancel": _ACTION,
    "pause": _ACTION,
    "resume": _ACTION,
    "reweight": ("weight", *_ACTION),
}


class Selection(Struct, omit_defaults=True, gc=False):
    """A transfer must pass every filter that is given. Each request covers one page."""

    id: ClassVar[None] = None

    op: str
    state: str | None = None
    """One or more, with commas between them."""
    node: str | None = None
    group: str | None = None
    id_prefix: str | None = None
    since: float | None = None
    until: float | None = None
    """These two bound the release, in Unix seconds."""
    all: bool = False
    """An action without a filter needs it, so that a forgotten `id` cancels nothing."""
    groups: bool = False
    """List groups, not transfers."""
    runs: bool = False
    """List the runs of copies."""
    after: int = 0
    """The `next` of the page before."""
    limit: int = 500
    weight: float | None = None
    ref: int | None = None
    owner: str | None = None
    all_producers: bool = False
    """With either of these two, an operator reaches other producers' transfers."""
    transfer_id: str | None = field(default=None, name="id")
    """Only beside one of them, in place of a filter."""

    @property
    def needs_operator(self) -> bool:
        return self.all_producers or self.owner is not None

    @property
    def only_reads(self) -> bool:
        return self.op in ("list", "status")

    @property
    def calls_off(self) -> bool:
        """Whether it begins to cancel a whole group, or everything. Whoever adds to that should stop."""
        is_narrowed = self.node or self.id_prefix or (self.since, self.until) != (None, None)
        return self.op == "cancel" and not (self.after or is_narrowed) and self.states() == set(UNFINISHED)

    def states(self) -> frozenset[str]:
        """Those that it covers. Only an unfinished transfer can be acted on."""
        named = [each for name in self.state.split(",") for each in _STATES[name]] if self.state else None
        possible = frozenset(UNFINISHED + FINISHED if self.only_reads else UNFINISHED)
        if self.op == "retry":
            possible = frozenset(["failed"])
        return possible.intersection(named or possible)


def is_selection(op: object, given: Mapping[object, object]) -> bool:
    if op in ("list", "notify", "retry"):
        return True
    if not isinstance(op, str) or op not in FIELDS_OF:
        return False
    if "id" in given:
        return "owner" in given or given.get("all_producers") is True
    return any(name in given for name in _FILTERS) or given.get("all") is True


def check_selection(selection: Selection) -> Selection:
    if selection.op == "notify" and not selection.group:
        raise InputError("group: is missing")
    if selection.op == "retry" and not (selection.all or any(getattr(selection, name) for name in _FILTERS)):
        raise InputError("retry needs a filter, or all")
    if selection.runs and (selection.groups or selection.id_prefix):
        raise InputError("runs: goes with neither groups nor id_prefix")
    if selection.op == "reweight" and selection.weight is None:
        raise InputError("weight: is missing")
    if selection.transfer_id and (selection.all or any(getattr(selection, name) for name in _FILTERS)):
        raise InputError("id: give it or a filter, but not both")
    if selection.op == "status" and not (selection.transfer_id or selection.group):
        raise InputError("id: is missing")
    if selection.groups and (other := next((f for f in _FILTERS[1:] if getattr(selection, f)), None)):
        raise InputError(f"{other}: a list of groups can be filtered by state only")
    return selection


def check_group(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= MAX_NAME_LENGTH or not value.isprintable():
        raise InputError(f"{quote(value)} is not text of 1 to {MAX_NAME_LENGTH} printable characters")
    return value


def check_states(value: object) -> str:
    if not isinstance(value, str) or len(value) > 200:
        raise InputError(f"{quote(value)} is not one of {', '.join(_STATES)}")
    names = [name.strip().casefold() for name in value.split(",")]
    for name in names:
        if name not in _STATES:
            raise InputError(f"{quote(name)} is not one of {', '.join(_STATES)}{suggest(name, _STATES)}")
    return ",".join(names)


def _id_prefix(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= 512 or not value.isprintable():
        raise InputError(f"{quote(value)} is not text of 1 to 512 printable characters")
    return value


def whole(least: int, most: int) -> Callable[[object], int]:
    def check(value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise InputError(f"{quote(value)} is not a whole number from {least} to {most:,}")
        return value

    return check


CHECKS: Mapping[str, Callable[[object], object]] = {
    "state": check_states,
    "node": check_name,
    "owner": check_name,
    "group": check_group,
    "id_prefix": _id_prefix,
    "since": check_moment,
    "until": check_moment,
    "after": whole(0, 2**63 - 1),
    "limit": whole(1, MAX_PAGE_ENTRIES),
}
