"""How the daemon and its parts are doing, and what it has done since it started."""

import asyncio
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import structlog
from msgspec import Struct
from numpy.typing import ArrayLike

from controller.config import Config
from controller.config.schema import EVERYBODY_ELSE
from controller.core.transfers.batches import Batch
from controller.service.store.records import Result, Tally, split_key

_DECADE = (1, 1.5, 2, 3, 5, 7)
_FLOW_TIME_BOUNDS = [float(f"{step}e{power}") for power in range(-2, 5) for step in _DECADE]
_TICK_DURATION_BOUNDS = [float(f"{step}e{power}") for power in range(-4, 1) for step in (1, 2.5, 5)]
_RECENT_COMPLETIONS = 20
OTHER_PRODUCERS = "other"

log = structlog.get_logger()


def producer_label(config: Config, producer: str) -> str:
    """For metrics, whose labels must be few."""
    return producer if producer in config.producers and producer != EVERYBODY_ELSE else OTHER_PRODUCERS


class Histogram:
    """Takes a tick's thousands of values several times faster than the Prometheus client's would."""

    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, values: ArrayLike) -> None:
        new = np.bincount(np.searchsorted(self.bounds, values), minlength=len(self.counts))
        self.counts = (new + self.counts).tolist()
        self.total += float(np.asarray(values).sum())


class Part:
    """The bus, the store or a switch. Logs when it fails or returns, not at every attempt."""

    def __init__(self, name: str, problem: str) -> None:
        self.name = name
        self.problem: str | None = problem
        self.errors = 0

    def fails(self, cause: object) -> None:
        self.errors += 1
        if str(cause) != self.problem:
            log.error(f"the {self.name} failed; trying again", cause=str(cause))
        self.problem = str(cause)

    def works(self) -> None:
        if self.problem is not None:
            log.info(f"the {self.name} is up")
        self.problem = None


class SwitchHealth(Part):
    def __init__(self, switch: str) -> None:
        super().__init__(f"switch {switch}".rstrip(), "not contacted yet")
        self.changes, self.change_seconds = 0, 0.0
        self.unconfirmed_ticks = 0


class CompletedTransfer(Struct):
    producer: str
    id: str
    src: str
    dst: str
    size: int
    flow_time: float
    time: float


@dataclass
class Health:
    bus: Part = field(default_factory=lambda: Part("bus", "not connected yet"))
    store: Part = field(default_factory=lambda: Part("store", "not read yet"))
    switches: dict[str, SwitchHealth] = field(default_factory=dict)
    standby: bool = False
    last_beat: float = field(default_factory=lambda: asyncio.get_running_loop().time())
    reload_problem: str | None = None

    outcomes: Counter[str] = field(default_factory=Counter)
    rejections: Counter[str] = field(default_factory=Counter)
    copies: Counter[str] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)
    reconfigurations: Counter[str] = field(default_factory=Counter)
    deadlines: Counter[str] = field(default_factory=Counter)
    producer_counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By label, and an ending or `granted_bytes`."""
    api_calls: Counter[int] = field(default_factory=Counter)
    """By the status of the reply."""
    reloads: Counter[str] = field(default_factory=Counter)
    flow_times: Histogram = field(default_factory=lambda: Histogram(_FLOW_TIME_BOUNDS))
    group_flow_times: Histogram = field(default_factory=lambda: Histogram(_FLOW_TIME_BOUNDS))
    tick_durations: Histogram = field(default_factory=lambda: Histogram(_TICK_DURATION_BOUNDS))
    completions: deque[CompletedTransfer] = field(default_factory=lambda: deque(maxlen=_RECENT_COMPLETIONS))
    """The latest, newest first."""
    weighted_flow_time: float = 0.0
    completed_weight: float = 0.0
    delivered_bytes: int = 0
    granted_bytes: float = 0.0
    relayed_bytes: float = 0.0
    hop_bytes: float = 0.0
    """Granted bytes, each counted once for every link of its path."""
    ticks: int = 0
    overruns: int = 0
    stalls: int = 0
    short_buffers: Counter[str] = field(default_factory=Counter)
    """By the setting of a host: how many paths it keeps from their rate."""

    @property
    def switch(self) -> Part:
        """All switches as one, which has a problem only if none of them works."""
        switches = list(self.switches.values())
        if len(switches) == 1:
            return switches[0]
        whole = Part("switch", f"none of the {len(switches):,} switches answers")
        whole.errors = sum(each.errors for each in switches)
        if not all(each.problem for each in switches):
            whole.problem = None
        return whole

    def note_completions(self, completed: Batch, results: Sequence[Result]) -> None:
        if results:
            for each, result in zip(
                completed[-_RECENT_COMPLETIONS:], results[-_RECENT_COMPLETIONS:], strict=True
            ):
                facts = each.src, each.dst, each.size_bytes, result.flow_time, result.completion
                producer, transfer_id = split_key(each.key)
                self.completions.appendleft(CompletedTransfer(producer, transfer_id, *facts))

    def note_usage(self, config: Config, tallies: Mapping[tuple[int, str], Tally]) -> None:
        for (_, producer), tally in tallies.items():
            for outcome in ("completed", "failed", "cancelled"):
                self.producer_counts[producer_label(config, producer), outcome] += getattr(tally, outcome)

    def beat(self) -> None:
        """The main loop has made a step: a tick, or an attempt to become the leader."""
        self.last_beat = asyncio.get_running_loop().time()

    def seconds_since_beat(self) -> float:
        return asyncio.get_running_loop().time() - self.last_beat

    def problems(self) -> list[str]:
        """What keeps the daemon from being ready."""
        if self.standby:
            return ["standby: another daemon leads"]
        return [
            f"{part.name}: {part.problem}" for part in (self.store, self.bus, self.switch) if part.problem
        ]
