"""Whether new transfers may be accepted: their nodes and paths, the producer's limits, and deadlines."""

from collections.abc import Sequence
from operator import attrgetter

from msgspec.structs import replace

from controller.core.deadlines.promises import HORIZON_SECONDS, MOST_PROMISES
from controller.core.transfers.batches import Arrivals
from controller.errors import quote, suggest
from controller.protocol.messages import Event
from controller.protocol.requests import Submit, rejection
from controller.protocol.times import format_moment, on_timeline
from controller.service.ledger.accounts import over_limit, why_too_heavy
from controller.service.ledger.files import file_refusal
from controller.service.ledger.ledger import Ledger
from controller.service.status.bottlenecks import known_limit
from controller.service.status.statuses import Statuses
from controller.service.store.records import transfer_key

_MAX_NODES_TO_SUGGEST = 2000
_MOST_GROUPS = 250_000
_OFFER_SECONDS = 2.0
"""`earliest` allows this long for the producer to ask again."""
_PLAIN_FIELDS = ("id", "src", "dst", "size", "weight", "ref")
_special_fields = attrgetter(*(name for name in Submit.__struct_fields__ if name not in _PLAIN_FIELDS))
_NOTHING_SPECIAL = _special_fields(Submit("", "", "", 1))


class Admission:
    """For the requests of one commit. It changes nothing."""

    def __init__(self, ledger: Ledger, statuses: Statuses, now: float) -> None:
        self._ledger, self._engine, self._config, self._now = ledger, ledger.engine, ledger.config, now
        self._statuses = statuses
        self._may_suggest = len(ledger.config.nodes) <= _MAX_NODES_TO_SUGGEST

    def release_of(self, submit: Submit) -> float:
        if submit.release is None:
            return self._now
        return max(self._now, on_timeline(submit.release, self._now, self._ledger.timeline.skew))

    def deadline_of(self, submit: Submit) -> float | None:
        if submit.deadline is None:
            return None
        return on_timeline(submit.deadline, self._now, self._ledger.timeline.skew)

    def refusal(self, producer: str, submit: Submit) -> Event | None:
        """Of one transfer, whatever its deadline."""
        config = self._config
        if submit.src not in config.nodes or submit.dst not in config.nodes:
            end, node = ("dst", submit.dst) if submit.src in config.nodes else ("src", submit.src)
            # Looking for a near name is slow, so a flood of wrong ones gets one hint.
            hint, self._may_suggest = suggest(node, config.nodes) if self._may_suggest else "", False
            return rejection("unknown_node", f"{end}: there is no node {quote(node)}{hint}", submit)
        if cause := self._engine.obstacle(submit.src, submit.dst):
            return rejection("invalid", f"dst: {cause}", submit)
        names = producer + submit.id + submit.src + submit.dst + (submit.group or "")
        if cause := self._ledger.worker.store.cannot_hold(names) or why_too_heavy(
            config, producer, submit.weight
        ):
            return rejection("invalid", cause, submit)
        if self._ledger.runs.is_called_off(producer, submit):
            return rejection("conflict", "run: its group was cancelled while it ran", submit)
        if submit.src_path and (refusal := file_refusal(config, producer, submit)):
            return refusal
        if full := self._ledger.quotas.refusal(config, producer, 1, submit.size or 1):
            return rejection(*full, submit)
        groups = self._ledger.groups.unfinished
        if (
            submit.group
            and len(groups) >= _MOST_GROUPS
            and transfer_key(producer, submit.group) not in groups
        ):
            return rejection(
                "backlog_full", f"the limit of {_MOST_GROUPS:,} unfinished groups is reached", submit
            )
        return None

    def admits_all(self, producer: str, submits: Sequence[Submit]) -> bool:
        """Whether they are all plain, and `refusal` would have none for any of them, taken in turn."""
        if set(map(_special_fields, submits)) != {_NOTHING_SPECIAL}:
            return False
        src, dst = [submit.src for submit in submits], [submit.dst for submit in submits]
        config, nodes = self._config, {*src, *dst}
        return not (
            nodes.difference(config.nodes)
            or any(map(self._engine.obstacle, src, dst))
            or self._ledger.worker.store.cannot_hold(
                "".join([producer, *nodes, *[each.id for each in submits]])
            )
            or why_too_heavy(config, producer, max([submit.weight for submit in submits]))
            or self._ledger.quotas.refusal(config, producer, len(submits), _size_bytes(submits))
        )

    def joint_refusal(self, producer: str, submits: Sequence[Submit]) -> Event | None:
        """Of transfers that are to be accepted together. It has an id only if one of them is at fault."""
        for submit in submits:
            if refusal := self.refusal(producer, submit):
                return refusal
        if full := self._ledger.quotas.refusal(self._config, producer, len(submits), _size_bytes(submits)):
            return rejection(*full)
        promised = [submit for submit in submits if submit.deadline is not None]
        return self._deadline_refusal(producer, promised) if promised else None

    def earliest(self, submits: Sequence[Submit]) -> float | None:
        """The first deadline that could be promised to all of them, in Unix seconds."""
        if self._stoppage(submits):
            return None
        earliest = self._engine.earliest(self._arrivals(submits), self._now + _OFFER_SECONDS)
        # Rounded up, so that it survives being written as text.
        return None if earliest is None else round(earliest + self._ledger.timeline.skew + 0.001, 3)

    def _deadline_refusal(self, producer: str, submits: Sequence[Submit]) -> Event | None:
        promises, size_bytes = self._ledger.promises, _size_bytes(submits)
        limit_bytes, booked_bytes = (
            self._config.producer(producer).max_booked_bytes,
            promises.booked_bytes[producer],
        )
        if limit_bytes is not None and booked_bytes + size_bytes > limit_bytes:
            return rejection(
                "backlog_full",
                over_limit(producer, limit_bytes, booked_bytes, size_bytes, "transfers with deadlines"),
            )
        if len(promises.open) + len(submits) > MOST_PROMISES:
            return rejection("backlog_full", f"the limit of {MOST_PROMISES:,} open deadlines is reached")
        if cause := self._stoppage(submits):
            return rejection("deadline_unmeetable", f"deadline: none can be promised now, since {cause}")
        if self._engine.can_promise(self._arrivals(submits), list(map(self.deadline_of, submits)), self._now):
            return None
        if (earliest := self.earliest(submits)) is None:
            why = (
                f"no direct link between its nodes has room for it within {HORIZON_SECONDS / 86400:.0f} days"
            )
        else:
            why = f"the earliest that can is {format_moment(earliest + 0.999)}"
        ends = dict.fromkeys((submit.src, submit.dst) for submit in submits)
        if limit := next(filter(None, (known_limit(self._ledger, *each) for each in ends)), None):
            why += f"; {limit.reason}"
        return replace(
            rejection("deadline_unmeetable", f"deadline: it cannot be promised; {why}"), earliest=earliest
        )

    def _stoppage(self, submits: Sequence[Submit]) -> str | None:
        statuses = self._statuses
        for node in dict.fromkeys(end for submit in submits for end in (submit.src, submit.dst)):
            if not self._engine.network.tick_bytes(node):
                return f"node {node} is drained"
            if node in statuses.closed_nodes:
                return statuses.closed_nodes[node]
        return statuses.halted

    def _arrivals(self, submits: Sequence[Submit]) -> Arrivals:
        return Arrivals(
            self._engine.node_ids(submit.src for submit in submits),
            self._engine.node_ids(submit.dst for submit in submits),
            [submit.size or 1 for submit in submits],
            [submit.weight for submit in submits],
            list(map(self.release_of, submits)),
            range(len(submits)),
        )


def _size_bytes(submits: Sequence[Submit]) -> int:
    return sum([submit.size or 1 for submit in submits])
