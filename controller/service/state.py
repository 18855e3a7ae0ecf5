"""The service at a glance, as `/api/v1/state` shows it. Nothing here costs more with a larger backlog."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice

from msgspec import Struct
from msgspec.structs import asdict

from adapters import Circuit
from controller.core.engine import Engine
from controller.core.transfer import Transfer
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


def backlog(service: Service) -> Backlog:
    if service.ledger is None:
        return Backlog()
    transfers = service.ledger.engine.transfers
    oldest = next(transfers.released.oldest_first(), None)
    return Backlog(
        len(transfers.released),
        transfers.remaining_bytes,
        transfers.weight,
        service.ledger.weight_lower_bound,
        max(0.0, service.ledger.timeline.now() - oldest.release) if oldest else 0.0,
        len(transfers.scheduled),
    )


def node_states(service: Service) -> list[NodeState]:
    circuits = service.switch.circuits if service.ledger else ()
    used = Counter([circuit.a for circuit in circuits] + [circuit.b for circuit in circuits])
    silent = service.ledger.closed_nodes if service.ledger else {}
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
            for outcome in ("accepted", "rejected", "completed", "cancelled")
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
        granted_bytes=transfer.granted_bytes,
    )


def explained(ledger: Ledger, transfer: Transfer) -> ExplainedTransfer:
    ends = {transfer.src, transfer.dst}
    running = (
        each
        for each in ledger.engine.grants()
        if (each.src in ends or each.dst in ends) and each is not transfer
    )
    largest = heapq.nlargest(_LISTED_RIVALS, running, key=lambda each: each.granted_bytes)
    rivals = [transfer_state(ledger, each) for each in largest]
    return ExplainedTransfer(**asdict(transfer_state(ledger, transfer)), rivals=rivals)


def _longest_wait(ledger: Ledger) -> ExplainedTransfer | None:
    waiting = (each for each in ledger.engine.transfers.released.oldest_first() if not each.granted_bytes)
    return next((explained(ledger, each) for each in waiting), None)


def _idle_circuits(engine: Engine, circuits: Sequence[Circuit], running: Sequence[Transfer]) -> list[int]:
    claims = engine.allocation.claims if engine.allocation else {}
    carrying = {
        (min(ends), max(ends)): claims.get(engine.network.pair_key(*ends), 0)
        for ends in {(transfer.src, transfer.dst) for transfer in running}
    }
    idle = []
    for position, circuit in enumerate(circuits):
        if carrying.get((circuit.a, circuit.b)):
            carrying[circuit.a, circuit.b] -= 1
        else:
            idle.append(position)
    return idle


def state(service: Service) -> State:
    ledger, vitals, config, now = service.ledger, service.vitals, service.config, sample(service)
    running = list(ledger.engine.grants()) if ledger else []
    circuits = list(service.switch.circuits) if ledger else []
    largest = heapq.nlargest(_LISTED_TRANSFERS, running, key=lambda transfer: transfer.granted_bytes)
    by_age = ledger.engine.transfers.released.oldest_first() if ledger else iter(())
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
        idle_circuits=_idle_circuits(ledger.engine, circuits, running) if ledger else [],
        running_count=len(running),
        running=[transfer_state(ledger, transfer) for transfer in largest] if ledger else [],
        oldest=[transfer_state(ledger, each) for each in islice(by_age, _LISTED_TRANSFERS)] if ledger else [],
        longest_wait=_longest_wait(ledger) if ledger else None,
    )
