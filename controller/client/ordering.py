"""Sends transfers that depend on each other, so that the daemon never hears of one before what it names."""

from collections.abc import Awaitable, Callable, Container, Iterator, Mapping, Sequence

from controller.client.conversation import LONGEST_ID
from controller.errors import quote
from controller.protocol.dependencies import in_dependency_order
from controller.protocol.messages import Event
from controller.protocol.requests import Submit, check_request, rejection

_Request = Mapping[str, object]
_Ask = Callable[[Sequence[_Request]], Awaitable[list[Event]]]


async def ask_in_order(ask: _Ask, requests: Sequence[_Request]) -> list[Event]:
    """The answers are in the order of the requests.

    A group's dependants are sent once all its members are accepted, or they might not wait for all of them.
    """
    checked = [check_request(request, LONGEST_ID) for request in requests]
    answers = {place: each for place, each in enumerate(checked) if isinstance(each, Event)}
    places = [place for place in range(len(checked)) if place not in answers]
    submits = [each for each in checked if isinstance(each, Submit)]
    incomplete = {group for place in answers if isinstance(group := requests[place].get("group"), str)}
    order = in_dependency_order(submits)
    for number in order.stuck:
        answers[places[number]] = rejection("invalid", f"depends_on: {order.cycle}", submits[number])
    if any(submit.dry_run for submit in submits):
        own = {name for submit in submits for name in (submit.id, submit.group)}
        requests = [
            request if place in answers else _without(request, checked[place], own)
            for place, request in enumerate(requests)
        ]
    for wave in _waves(submits, order.places):
        due = []
        for number in wave:
            if group := next(filter(incomplete.__contains__, submits[number].depends_on or ()), None):
                why = f"depends_on: a member of the group {quote(group)} was rejected"
                answers[places[number]] = rejection("invalid", why, submits[number])
            else:
                due.append(number)
        while due:
            sent = [places[number] for number in due]
            answers.update(zip(sent, await ask([requests[place] for place in sent]), strict=True))
            due = _overtaking(submits, due, [answers[place] for place in sent])
        rejected = (number for number in wave if answers[places[number]].event == "rejected")
        incomplete.update(filter(None, (submits[number].group for number in rejected)))
    return [answers[place] for place in range(len(requests))]


def _without(request: _Request, submit: object, names: Container[str | None]) -> _Request:
    """In a dry run, the daemon will not have heard of the others."""
    assert isinstance(submit, Submit)
    return {**request, "depends_on": [name for name in submit.depends_on or () if name not in names]}


def _waves(submits: Sequence[Submit], order: Sequence[int]) -> Iterator[list[int]]:
    wave: list[int] = []
    groups: set[str | None] = set()
    for number in order:
        if not groups.isdisjoint(submits[number].depends_on or ()):
            yield wave
            wave, groups = [], set()
        wave.append(number)
        groups.add(submits[number].group)
    yield wave


def _overtaking(submits: Sequence[Submit], sent: Sequence[int], answers: Sequence[Event]) -> list[int]:
    """Those that may have come before what they name, whose first message was lost. They are sent again."""
    known = {answer.id for answer in answers if answer.event == "accepted"}
    again = []
    for number, answer in zip(sent, answers, strict=True):
        if answer.code == "unknown_transfer" and not known.isdisjoint(submits[number].depends_on or ()):
            again.append(number)
            known.add(answer.id)
    return again
