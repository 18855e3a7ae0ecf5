"""The service at a glance, as `/api/v1/state` shows it. Every list in it has a bounded length."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from adapters import Circuit
from controller.core.forecast.forecast import column
from controller.core.transfers.batches import Batch, Transfer
from controller.core.transfers.states import SCHEDULED
from controller.protocol.messages import Drained, Event
from controller.service.fts3.summaries import JobSummary
from controller.service.health import CompletedTransfer
from controller.service.http.fabric_states import FibreState, SwitchState, fibre_states, switch_states
from controller.service.http.link_states import LinkState, idle_circuits, link_states
from controller.service.http.outcomes import recent_outcomes
from controller.service.leader import Service
from controller.service.ledger.files import FailedTransfer
from controller.service.ledger.ledger import Ledger
from controller.service.status.statuses import Statuses
from controller.service.store.records import split_key

_LISTED_TRANSFERS = 20
_LISTED_RIVALS = 6


class Backlog(Struct):
    transfers: int = 0
    bytes: int = 0
    weight: float = 0.0
    weight_lower_bound: float = 0.0
    oldest_age_seconds: float = 0.0
    scheduled: int = 0


class NodeState(Struct):
    name: str
    degree: int
    used: int
    dead: list[int]
    silent: bool
    latitude: float | None
    longitude: float | None
    fixed_links: int
    relay: bool


class TransferState(Struct):
    producer: str
    id: str
    src: str
    dst: str
    size: int
    remaining: int
    weight: float
    age_seconds: float
    state: str | None
    reason: str | None
    granted_bytes: int
    """In this tick."""
    group: str | None
    percent: float | None
    rate: float | None
    """In bytes a second."""
    paths: list[list[str]] | None
    estimate: float | None
    """When it should finish, in Unix seconds."""
    deadline: float | None
    late: str | None
    """Why it will miss its deadline."""


class GroupState(Struct):
    producer: str
    group: str
    state: str | None
    counts: dict[str, int] | None
    size: int | None
    remaining: int | None
    percent: float | None
    rate: float | None
    release: float | None
    estimate: float | None
    label: str | None


class ExplainedTransfer(TransferState):
    rivals: list[TransferState]
    """The other transfers that move the most through either of its ends in this tick."""


class Totals(Struct):
    """Since this process started."""

    accepted: int
    rejected: int
    completed: int
    cancelled: int
    failed: int
    delivered_bytes: int
    weighted_flow_time: float
    completed_weight: float
    circuits_added: int
    overruns: int


class Sample(Struct):
    time: float
    tick: int | None
    backlog: Backlog
    totals: Totals


class State(Struct):
    time: float
    role: str
    problems: dict[str, str | None]
    tick: int | None
    tick_seconds: float
    link_bits_per_second: float
    policy: str
    backlog: Backlog
    totals: Totals
    nodes: list[NodeState]
    circuits: Sequence[Circuit]
    idle_circuits: list[int]
    """The positions in `circuits` of those that carry nothing in this tick."""
    links: list[LinkState]
    switches: list[SwitchState]
    fibres: list[FibreState]
    drains: list[Drained]
    running_count: int
    running: list[TransferState]
    oldest: list[TransferState]
    longest_wait: ExplainedTransfer | None
    failures: list[FailedTransfer]
    completions: list[CompletedTransfer]
    """These two are the latest, newest first."""
    scheduled: list[TransferState]
    """The next to be released."""
    outcomes: list[dict[str, object]]
    """The latest runs of copies, and groups that have ended."""
    group_count: int
    groups: list[GroupState]
    """The oldest of those that have unfinished transfers."""
    job_count: int
    jobs: list[JobSummary]
    """Of FTS3's clients: how many are unfinished, the oldest of those, and the latest that ended."""


def backlog(service: Service) -> Backlog:
    if service.ledger is None:
        return Backlog()
    engine, now = service.ledger.engine, service.ledger.timeline.now()
    totals, oldest = engine.totals(), engine.oldest(1)
    return Backlog(
        totals.transfers,
        totals.remaining_bytes,
        totals.weight,
        engine.weight_lower_bound(),
        max(0.0, now - float(oldest.release[0])) if oldest else 0.0,
        totals.scheduled,
    )


def node_states(service: Service) -> list[NodeState]:
    circuits = service.switches.latest.lit if service.ledger else ()
    used = Counter([circuit.a for circuit in circuits] + [circuit.b for circuit in circuits])
    silent = service.statuses.silent_nodes if service.statuses else {}
    dead = defaultdict(list)
    for name, port in service.switches.dead()[0] if service.ledger else ():
        dead[name].append(port)
    fixed = Counter(end for link in service.config.links for end in (link.a, link.b))
    return [
        NodeState(
            name,
            node.degree,
            used[name],
            dead[name],
            name in silent,
            node.latitude,
            node.longitude,
            fixed[name],
            node.relay,
        )
        for name, node in service.config.nodes.items()
    ]


def sample(service: Service) -> Sample:
    health = service.health
    totals = Totals(
        **{
            outcome: health.outcomes[outcome]
            for outcome in ("accepted", "rejected", "completed", "cancelled", "failed")
        },
        delivered_bytes=health.delivered_bytes,
        weighted_flow_time=health.weighted_flow_time,
        completed_weight=health.completed_weight,
        circuits_added=health.reconfigurations["add"],
        overruns=health.overruns,
    )
    tick = service.ledger.marks.tick + 1 if service.ledger else None
    return Sample(service.world.wall_clock(), tick, backlog(service), totals)


def _transfer_states(statuses: Statuses, transfers: Batch) -> list[TransferState]:
    return list(map(partial(_transfer_state, statuses.ledger), transfers, statuses.of_all(transfers)))


def _transfer_state(ledger: Ledger, transfer: Transfer, status: Event) -> TransferState:
    return TransferState(
        *split_key(transfer.key),
        src=transfer.src,
        dst=transfer.dst,
        size=transfer.size_bytes,
        remaining=transfer.remaining_bytes,
        weight=transfer.weight,
        age_seconds=ledger.timeline.now() - transfer.release,
        state=status.state,
        reason=status.reason,
        granted_bytes=transfer.granted_bytes,
        group=status.group,
        percent=status.percent,
        rate=status.rate,
        paths=status.paths,
        estimate=status.estimate,
        deadline=status.deadline,
        late=status.late,
    )


def _group_states(statuses: Statuses) -> list[GroupState]:
    groups = list(islice(statuses.ledger.groups.unfinished.values(), _LISTED_TRANSFERS))
    return [
        GroupState(
            *split_key(group.key), *(getattr(status, name) for name in GroupState.__struct_fields__[2:])
        )
        for group, status in zip(groups, statuses.of_groups(groups), strict=True)
    ]


def explained(statuses: Statuses, transfer: Transfer) -> ExplainedTransfer:
    ledger = statuses.ledger
    running, ends = ledger.engine.grants(), ledger.engine.node_ids([transfer.src, transfer.dst])
    shares_an_end = np.isin(running.src, ends) | np.isin(running.dst, ends)
    others = running[shares_an_end & (running.arrival != transfer.arrival)]
    (own,) = _transfer_states(statuses, ledger.engine.find([transfer.key])[0])
    return ExplainedTransfer(
        **asdict(own), rivals=_transfer_states(statuses, _largest(others, _LISTED_RIVALS))
    )


def _largest(running: Batch, count: int) -> Batch:
    return running[np.argsort(-running.granted_bytes, kind="stable")[:count]]


def _next_released(statuses: Statuses) -> list[TransferState]:
    everything = statuses.ledger.engine.unfinished()
    later = everything[column(everything, "state") == SCHEDULED]
    return _transfer_states(statuses, later[np.argsort(later.release, kind="stable")[:_LISTED_TRANSFERS]])


def _longest_wait(statuses: Statuses) -> ExplainedTransfer | None:
    oldest = statuses.ledger.engine.oldest(1, without_grant=True)
    return next((explained(statuses, each) for each in oldest), None)


def state(service: Service) -> State:
    ledger, health, config, now = service.ledger, service.health, service.config, sample(service)
    statuses = service.statuses
    running = ledger.engine.grants() if ledger else None
    circuits = list(service.switches.latest.lit) if ledger else []
    links = link_states(ledger.engine) if ledger else []
    return State(
        time=now.time,
        role="leader" if ledger else "standby" if health.standby else "waiting",
        problems={
            "bus": health.bus.problem,
            "store": health.store.problem,
            "switch": health.switch.problem,
            "config": health.reload_problem,
            "loop": None if service.is_alive() else "the tick loop is stale",
        },
        tick=now.tick,
        tick_seconds=float(config.network.tick_seconds),
        link_bits_per_second=float(config.network.link_bits_per_second),
        policy="hdf, as the config's policy has failed"
        if ledger and ledger.policy_problem
        else config.scheduler.policy,
        backlog=now.backlog,
        totals=now.totals,
        nodes=node_states(service),
        circuits=circuits,
        idle_circuits=idle_circuits(ledger.engine, circuits, links) if ledger else [],
        links=links,
        switches=switch_states(service),
        fibres=fibre_states(service),
        drains=list(ledger.drains.standing.values()) if ledger else [],
        running_count=len(running or ()),
        running=_transfer_states(statuses, _largest(running, _LISTED_TRANSFERS))
        if statuses and running
        else [],
        oldest=_transfer_states(statuses, statuses.ledger.engine.oldest(_LISTED_TRANSFERS))
        if statuses
        else [],
        longest_wait=_longest_wait(statuses) if statuses else None,
        failures=list(ledger.files.recent_failures) if ledger else [],
        completions=list(health.completions),
        scheduled=_next_released(statuses) if statuses and now.backlog.scheduled else [],
        outcomes=recent_outcomes(statuses) if statuses else [],
        group_count=len(ledger.groups.unfinished) if ledger else 0,
        groups=_group_states(statuses) if statuses else [],
        job_count=len(service.jobs.book.by_id) if service.jobs else 0,
        jobs=service.jobs.summaries() if service.jobs else [],
    )
