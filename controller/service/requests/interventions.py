"""What an operator does to other producers' transfers: whose they are, and how their owners hear of it."""

from collections.abc import Collection

from msgspec.structs import replace

from controller.config import Config
from controller.core.transfers.batches import Transfer
from controller.errors import quote
from controller.protocol.messages import Addressed, Event
from controller.protocol.requests import Cancel, FollowUp, Pause, Request, Resume, Reweight, Status, rejection
from controller.protocol.selections import Selection
from controller.service.ledger.ledger import Ledger
from controller.service.store.records import Changes, Result, split_key, transfer_key

_FOLLOW_UPS: dict[str, type[Cancel | Pause | Resume | Status]] = {
    "cancel": Cancel,
    "pause": Pause,
    "resume": Resume,
}


def not_an_operator(config: Config, producer: str, request: Request) -> Event | None:
    if config.producer(producer).operator:
        return None
    why = f"{producer} is no operator, which takes operator = true under [producers] in the daemon's config"
    return rejection("forbidden", why, request)


def owner_of(ledger: Ledger, producer: str, selection: Selection) -> str | Event | None:
    """Whose transfers it covers, or its rejection. None is everybody's.

    Ids and groups belong to their producers. So except in a list, only one may have it unfinished.
    """
    if not selection.needs_operator:
        return producer
    if refusal := not_an_operator(ledger.config, producer, selection):
        return refusal
    if (
        selection.owner
        or selection.op == "list"
        or (name := selection.transfer_id or selection.group) is None
    ):
        return selection.owner
    field, unfinished = (
        ("id", ledger.engine) if selection.transfer_id else ("group", ledger.groups.unfinished)
    )
    owners = sorted(each for each in ledger.quotas.producers if transfer_key(each, name) in unfinished)
    if len(owners) > 1:
        why = (
            f"{field}: {quote(name)} is in use by {', '.join(owners[:5])}{' and others' * (len(owners) > 5)}"
        )
        return rejection("conflict", f"{why}; name the owner", selection)
    if not owners:
        why = f"{field}: {quote(name)} is unfinished at no producer; if it has ended, name its owner"
        return rejection("unknown_transfer", why, selection)
    return owners[0]


def follow_up_of(selection: Selection) -> FollowUp:
    """For one that has an id."""
    transfer_id = str(selection.transfer_id)
    if selection.weight is not None:
        return Reweight(transfer_id, selection.weight, selection.ref)
    return _FOLLOW_UPS.get(selection.op, Status)(transfer_id, selection.ref)


def wrapped(answer: Event, owner: str) -> Event:
    """Left as it is, it would be taken for news of the operator's own transfer with that id."""
    if answer.event == "rejected":
        return replace(answer, id=None, message=str(answer.message).replace("this producer", owner, 1))
    entries = [replace(answer, ref=None, producer=owner)]
    if answer.event == "status":
        return Event("list", None, answer.ref, entries=entries)
    return Event("applied", None, answer.ref, entries=entries, count=1)


class Interventions:
    """Of one commit. It is told of every change, also of those that owners make themselves."""

    def __init__(self, ledger: Ledger, changes: Changes) -> None:
        self.operator: str | None = None
        """If the changes are an operator's. Such a request is alone in its commit."""
        self.notices: list[Addressed] = []
        """Endings are not among them, since the announcer tells of those at least once."""
        self._ledger, self._changes = ledger, changes
        self._reads_json: dict[str, int] = {}

    def note(self, transfer: Transfer, event: Event) -> Event:
        """Of a pause, a resume or a new weight. Return the answer."""
        if event.event == "paused" and self.operator:
            self._ledger.paused_by[transfer.key] = self.operator
            self._changes.interventions.append((transfer.arrival, "pause", self.operator))
        elif event.event != "reweighted":
            self._ledger.paused_by.pop(transfer.key, None)
        if self.operator:
            notice = replace(event, ref=None, by=self.operator)
            self.notices.append((split_key(transfer.key)[0], transfer.tag & 1, notice))
        return event

    def signed(self, cancelled: list[Result]) -> list[Result]:
        if not self.operator:
            return cancelled
        self._changes.interventions += [(each.arrival, "cancel", self.operator) for each in cancelled]
        self._reads_json |= {split_key(each.key)[0]: each.as_json for each in cancelled}
        return [replace(each, by=self.operator) for each in cancelled]

    def call_off(self, owners: Collection[str], group: str | None) -> None:
        """Whoever still adds to the group, or to the owners' backlogs, should stop."""
        self._ledger.runs.call_off(set(owners), group)
        if self.operator:
            notice = Event("applied", None, state="cancelled", group=group, by=self.operator)
            self.notices += [(owner, as_json, notice) for owner, as_json in self._reads_json.items()]


def audit_fields(request: Request, last: Event) -> dict[str, object] | None:
    """What to log of an operator's request that has changed something."""
    if isinstance(request, Selection) and request.needs_operator and last.event == "applied" and last.count:
        named = {"owner": request.owner, "id": request.transfer_id, "group": request.group}
        return {
            "op": request.op,
            "transfers": last.count,
            **{name: each for name, each in named.items() if each},
        }
    if last.event in ("drained", "undrained") and not last.duplicate:
        return {
            "op": last.event.removesuffix("ed"),
            "part": last.message,
            "broken_deadlines": last.count or 0,
        }
    return None
