"""The engine and the store, kept in step for as long as this daemon leads."""

import asyncio
import copy
import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import structlog

from controller.config import Config
from controller.core.engine import Engine
from controller.core.lower_bound import LowerBound
from controller.core.policies.base import Policy
from controller.core.policies.catalogue import make_policy
from controller.core.standing import standing
from controller.core.transfer import Transfer
from controller.protocol.messages import Event
from controller.service.store.records import Changes, Marks, Result, StoreError, split_key
from controller.service.store.worker import StoreWorker
from controller.service.timeline import Timeline

LEASE_SECONDS = 5.0
"""On a shared store, a leader that has not committed for this long must assume that it was replaced."""
HEARTBEAT_SECONDS = 1.0

_PAGE_ROWS = 20_000
_TURN_SECONDS = 1e-6
"""Unlike a sleep of 0, this lets the writes that were just queued go first."""

log = structlog.get_logger()


class Ledger:
    """Whoever changes the engine holds `lock` until the change is committed, and tells nobody before.

    So a failed commit needs no undoing: the whole ledger is thrown away, and read again from the store.
    """

    def __init__(
        self,
        config: Config,
        worker: StoreWorker,
        marks: Marks,
        wall_clock: Callable[[], float],
        beat: Callable[[], None],
    ) -> None:
        """`beat` is called as a sign of life during long work."""
        self.config, self.worker, self.marks, self._beat = config, worker, marks, beat
        self.timeline = Timeline(wall_clock, marks.clock, marks.skew)
        marks.downtime += self.timeline.now() - marks.clock if marks.clock else 0
        self.engine = Engine(config.engine_network(), _policy(config))
        self.lower_bound = LowerBound(self.engine.network)
        self.lock = asyncio.Lock()
        self.node_names = {name: name for name in config.nodes}
        """So that a million transfers share one string a node."""
        self.shared_weight: Callable[[float], float] = functools.lru_cache(1024)(float)
        """And one number for each common weight."""
        self.unfinished_by_producer: Counter[str] = Counter()
        self.closed_nodes: Mapping[str, str] = {}
        self.halted: str | None = None
        """Why nothing moves."""
        self.on_results: Callable[[Sequence[Result]], None] = lambda _: None
        self.on_ended: Callable[[Sequence[Result]], None] = lambda _: None
        """Like `on_results`, for the movers."""
        self.mover_reason: Callable[[str, str, str], str | None] = lambda *_: None
        """Given a key, src and dst: why that transfer waits, if it is to do with its movers."""
        self.nodes_in_use: dict[str, None] = {}
        """Those that a transfer has named since this ledger was loaded."""
        self._lease_ends = math.inf
        self._failed = False

    async def load(self) -> None:
        """Resume the stored backlog. Equal values share one object, to save memory."""
        names, now, after = dict(self.node_names), self.timeline.now(), 0
        releases: dict[float, float] = {}
        latest, in_order = -math.inf, True
        while page := await self.worker.call(self.worker.store.waiting, after, _PAGE_ROWS):
            for after, key, src, dst, size, weight, release, remaining, as_json in page:
                if latest < release <= now:
                    latest = release
                elif release < latest:
                    in_order = False
                self.engine.submit(
                    key,
                    names.setdefault(src, src),
                    names.setdefault(dst, dst),
                    size,
                    self.shared_weight(weight),
                    releases.setdefault(release, release),
                    after,
                    remaining_bytes=size if remaining == size else remaining,
                    tag=as_json,
                    scheduled=release > now,
                )
            self.unfinished_by_producer.update(row[1].partition("/")[0] for row in page)
            self.nodes_in_use |= dict.fromkeys(node for row in page for node in row[2:4])
            releases.clear()
            self._beat()
        if not in_order:
            # Some were accepted early for a later release.
            self.engine.transfers.released.sort()
        self._warn_of_missing(names.keys() - self.node_names.keys())
        await self.commit(Changes())

    async def catch_up(self, now: float) -> None:
        """Under the lock. A whole backlog in one go would outlast the lease, and so would each retry."""
        for _ in self.engine.catch_up(now):
            await self._breathe()

    async def commit(self, changes: Changes) -> bool:
        """Return whether more can be pruned."""
        self.check_lease()
        started = self.timeline.now()
        self.marks.clock, self.marks.skew = started, self.timeline.skew
        self._failed = True
        more = await self.worker.call(self.worker.store.commit, changes, copy.copy(self.marks))
        self._failed = False
        if self.worker.store.shared:
            self._lease_ends = started + LEASE_SECONDS
        self.on_results(changes.results)
        self.on_ended(changes.results)
        return more

    def check_lease(self) -> None:
        if self.timeline.now() >= self._lease_ends:
            raise StoreError(f"no commit for {LEASE_SECONDS:g} s, so another daemon may lead by now")

    def check_whole(self) -> None:
        """Call this on getting the lock: its last holder may have left the engine ahead of the store."""
        if self._failed:
            raise StoreError("an earlier commit failed")
        self.check_lease()

    def end(self, transfer: Transfer, at: float) -> Result:
        """Note that a transfer has left the engine."""
        producer = transfer.key.partition("/")[0]
        self.unfinished_by_producer[producer] -= 1
        if not self.unfinished_by_producer[producer]:
            del self.unfinished_by_producer[producer]
        self.marks.last_position += 1
        return Result(
            self.marks.last_position,
            transfer.arrival,
            at - self.marks.downtime,
            transfer.remaining_bytes,
            transfer.weight,
            self.marks.tick,
            transfer.release + self.timeline.skew,
            at + self.timeline.skew,
            at - transfer.release,
            transfer.key,
            transfer.tag,
        )

    def status(self, transfer: Transfer, ref: int | None = None) -> Event:
        state, reason = standing(self.engine, transfer, self.closed_nodes, self.halted)
        closed = transfer.src in self.closed_nodes or transfer.dst in self.closed_nodes
        if state == "waiting" and not closed and not self.halted:
            reason = self.mover_reason(transfer.key, transfer.src, transfer.dst) or reason
        return Event(
            "status",
            split_key(transfer.key)[1],
            ref,
            state=state,
            reason=reason,
            remaining=transfer.remaining_bytes,
            weight=transfer.weight,
            release=transfer.release + self.timeline.skew,
        )

    async def update_lower_bound(self, released: Sequence[Transfer]) -> None:
        """Once a tick, after its news has gone out. In pieces, as a first tick brings the whole backlog."""
        await asyncio.sleep(_TURN_SECONDS)
        self.lower_bound.advance()
        for _ in self._add_to_bound(released):
            async with self.lock:
                self.check_whole()
                await self._breathe()

    @property
    def weight_lower_bound(self) -> float:
        """For a moment after each credit, the bound is a tick behind the backlog."""
        return min(self.lower_bound.value, self.engine.transfers.weight)

    async def reconfigure(self, config: Config) -> None:
        """Between ticks, under the lock."""
        old, self.config = self.config, config
        self.node_names = {name: self.node_names.get(name, name) for name in config.nodes}
        network = config.engine_network()
        if network == self.engine.network and config.scheduler == old.scheduler:
            return
        changed = network != self.engine.network
        self.engine.reconfigure(network, None if config.scheduler == old.scheduler else _policy(config))
        await self.catch_up(-math.inf)
        if changed:
            self.lower_bound = LowerBound(network)
            for _ in self._add_to_bound([each for each in self.engine.transfers.released if each.queued]):
                await self._breathe()
        parked = {node for each in self.engine.parked.values() for node in (each.src, each.dst)}
        self._warn_of_missing(parked - config.nodes.keys())

    def _add_to_bound(self, transfers: Sequence[Transfer]) -> Iterator[None]:
        """Yields between pieces."""
        for start in range(0, len(transfers), _PAGE_ROWS):
            if start:
                yield
            self.lower_bound.add(
                [each for each in transfers[start : start + _PAGE_ROWS] if not each.withdrawn]
            )

    async def _breathe(self) -> None:
        """Let other tasks run. The caller holds the lock, so nobody else can renew the lease."""
        self._beat()
        if self.timeline.now() - self.marks.clock >= HEARTBEAT_SECONDS:
            await self.commit(Changes())
        else:
            await asyncio.sleep(0)

    def _warn_of_missing(self, nodes: set[str]) -> None:
        if nodes:
            kept = sum(each.src in nodes or each.dst in nodes for each in self.engine.transfers)
            log.warning(
                "keeping the transfers of nodes missing from the config", nodes=sorted(nodes), transfers=kept
            )


def _policy(config: Config) -> Policy:
    ageing = config.scheduler.ageing_seconds
    return make_policy(config.scheduler.policy, config.engine_network(), float(ageing) if ageing else None)
