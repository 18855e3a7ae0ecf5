"""The service at a glance, as `/api/v1/state` shows it. Nothing here costs more with a larger backlog."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

from msgspec import Struct

from adapters import Circuit
from controller.core.transfer import Transfer
from controller.service.ledger import Ledger
from controller.service.service import Service
from controller.service.store.records import split_key

_LISTED_TRANSFERS = 20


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


class Totals(Struct):
    """Since this process started."""

    accepted: int
    rejected: int
    completed: int
    cancelled: int
    delivered_bytes: int
    weighted_flow_time: float
    completed_weight: float
    circuits_added: int
    overruns: int


class Sample(Struct):
    time: float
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
    running_count: int
    running: list[TransferState]
    oldest: list[TransferState]


def backlog(service: Service) -> Backlog:
    if service.ledger is None:
        return Backlog()
    transfers = service.ledger.engine.transfers
    oldest = next(iter(transfers.released.values()), None)
    return Backlog(
        len(transfers.released),
        transfers.remaining_bytes,
        transfers.weight,
        service.ledger.lower_bound.value,
        max(0.0, service.ledger.timeline.now() - oldest.release) if oldest else 0.0,
        len(transfers.scheduled),
    )


def node_states(service: Service) -> list[NodeState]:
    circuits = service.switch.circuits if service.ledger else ()
    used = Counter([circuit.a for circuit in circuits] + [circuit.b for circuit in circuits])
    silent = service.ledger.closed_nodes if service.ledger else {}
    dead = defaultdict(list)
    for name, port in service.switch.dead_ports.dead():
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
            for outcome in ("accepted", "rejected", "completed", "cancelled")
        },
        delivered_bytes=vitals.delivered_bytes,
        weighted_flow_time=vitals.weighted_flow_time,
        completed_weight=vitals.completed_weight,
        circuits_added=vitals.reconfigurations["add"],
        overruns=vitals.overruns,
    )
    return Sample(service.world.wall_clock(), backlog(service), totals)


def transfer_state(ledger: Ledger, transfer: Transfer) -> TransferState:
    status = ledger.status(transfer)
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
    )


def state(service: Service) -> State:
    ledger, vitals, config, now = service.ledger, service.vitals, service.config, sample(service)
    running = list(ledger.engine.grants()) if ledger else []
    largest = heapq.nlargest(_LISTED_TRANSFERS, running, key=lambda transfer: transfer.remaining_bytes)
    oldest = itertools.islice(ledger.engine.transfers.released.values() if ledger else (), _LISTED_TRANSFERS)
    return State(
        time=now.time,
        role="leader" if ledger else "standby" if vitals.standby else "waiting",
        problems={
            **{part.name: part.problem for part in (vitals.bus, vitals.store, vitals.switch)},
            "config": vitals.reload_problem,
            "loop": None if service.is_alive() else "the tick loop is stale",
        },
        tick=ledger.marks.tick + 1 if ledger else None,
        tick_seconds=float(config.network.tick_seconds),
        link_bits_per_second=float(config.network.link_bits_per_second),
        policy=config.scheduler.policy,
        backlog=now.backlog,
        totals=now.totals,
        nodes=node_states(service),
        circuits=list(service.switch.circuits) if ledger else [],
        running_count=len(running),
        running=[transfer_state(ledger, transfer) for transfer in largest] if ledger else [],
        oldest=[transfer_state(ledger, transfer) for transfer in oldest] if ledger else [],
    )
