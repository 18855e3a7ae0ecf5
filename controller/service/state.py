"""The service at a glance, as `/api/v1/state` shows it. Nothing here costs more with a larger backlog."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from adapters import Circuit
from controller.core.batches import Batch, Transfer
from controller.core.engine import Engine
from controller.service.files import FailedTransfer
from controller.service.ledger import Ledger
from controller.service.service import Service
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
    running_count: int
    running: list[TransferState]
    oldest: list[TransferState]
    longest_wait: ExplainedTransfer | None
    failures: list[FailedTransfer]
    """The latest, newest first."""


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
    circuits = service.switch.circuits if service.ledger else ()
    used = Counter([circuit.a for circuit in circuits] + [circuit.b for circuit in circuits])
    silent = service.ledger.statuses.closed_nodes if service.ledger else {}
    dead = defaultdict(list)
    for name, port in service.switch.dead_ports.dead() if service.ledger else ():
        dead[name].append(port)
    return [
        NodeState(name, node.degree, used[name], dead[name], name in silent, node.latitude, node.longitude)
        for name, node in service.config.nodes.items()
    ]


def sample(service: Service) -> Sample:
    vitals = service.vitals
    totals = Totals(
        **{
            outcome: vitals.outcomes[outcome]
            for outcome in ("accepted", "rejected", "completed", "cancelled", "failed")
        },
        delivered_bytes=vitals.delivered_bytes,
        weighted_flow_time=vitals.weighted_flow_time,
        completed_weight=vitals.completed_weight,
        circuits_added=vitals.reconfigurations["add"],
        overruns=vitals.overruns,
    )
    tick = service.ledger.marks.tick + 1 if service.ledger else None
    return Sample(service.world.wall_clock(), tick, backlog(service), totals)


def transfer_state(ledger: Ledger, transfer: Transfer) -> TransferState:
    status = ledger.statuses.of(transfer)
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
    )


def explained(ledger: Ledger, transfer: Transfer) -> ExplainedTransfer:
    running, ends = ledger.engine.grants(), ledger.engine.node_ids([transfer.src, transfer.dst])
    shares_an_end = np.isin(running.src, ends) | np.isin(running.dst, ends)
    others = running[shares_an_end & (running.arrival != transfer.arrival)]
    rivals = [transfer_state(ledger, each) for each in _largest(others, _LISTED_RIVALS)]
    return ExplainedTransfer(**asdict(transfer_state(ledger, transfer)), rivals=rivals)


def _largest(running: Batch, count: int) -> Batch:
    return running[np.argsort(-running.granted_bytes, kind="stable")[:count]]


def _longest_wait(ledger: Ledger) -> ExplainedTransfer | None:
    return next((explained(ledger, each) for each in ledger.engine.oldest(1, without_grant=True)), None)


def _idle_circuits(engine: Engine, circuits: Sequence[Circuit]) -> list[int]:
    carrying = engine.busy_circuits()
    idle = []
    for position, circuit in enumerate(circuits):
        if carrying.get((circuit.a, circuit.b)):
            carrying[circuit.a, circuit.b] -= 1
        else:
            idle.append(position)
    return idle


def state(service: Service) -> State:
    ledger, vitals, config, now = service.ledger, service.vitals, service.config, sample(service)
    running = ledger.engine.grants() if ledger else None
    circuits = list(service.switch.circuits) if ledger else []
    largest = _largest(running, _LISTED_TRANSFERS) if running else ()
    oldest = ledger.engine.oldest(_LISTED_TRANSFERS) if ledger else ()
    return State(
        time=now.time,
        role="leader" if ledger else "standby" if vitals.standby else "waiting",
        problems={
            **{part.name: part.problem for part in (vitals.bus, vitals.store, vitals.switch)},
            "config": vitals.reload_problem,
            "loop": None if service.is_alive() else "the tick loop is stale",
        },
        tick=now.tick,
        tick_seconds=float(config.network.tick_seconds),
        link_bits_per_second=float(config.network.link_bits_per_second),
        policy=config.scheduler.policy,
        backlog=now.backlog,
        totals=now.totals,
        nodes=node_states(service),
        circuits=circuits,
        idle_circuits=_idle_circuits(ledger.engine, circuits) if ledger else [],
        running_count=len(running or ()),
        running=[transfer_state(ledger, transfer) for transfer in largest] if ledger else [],
        oldest=[transfer_state(ledger, each) for each in oldest] if ledger else [],
        longest_wait=_longest_wait(ledger) if ledger else None,
        failures=list(ledger.files.recent_failures) if ledger else [],
    )
