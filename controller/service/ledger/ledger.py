"""The engine and the store, kept in step for as long as this daemon leads."""

import asyncio
import copy
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import count, repeat

import numpy as np
import structlog
from msgspec.structs import replace

from controller.config import Config
from controller.config.own_policies import load_policy, policy_error
from controller.core.backlog.limits.limits import ANY, Limits, Scope
from controller.core.policies.base import Policy
from controller.core.policies.catalogue import make_policy
from controller.core.real_time import RealTimeEngine
from controller.core.transfers.batches import Arrivals, Batch
from controller.core.transfers.holds import Cause
from controller.protocol.files import Failure
from controller.service.ledger.accounts import Quotas, as_json
from controller.service.ledger.clock import Timeline
from controller.service.ledger.deadlines import Deadlines, Promise, margin_ticks
from controller.service.ledger.dependencies import Dependencies
from controller.service.ledger.drains import Drains
from controller.service.ledger.files import NEEDS_MOVERS, Files, Whereabouts
from controller.service.ledger.groups import Groups
from controller.service.ledger.history import History
from controller.service.ledger.lease import Lease
from controller.service.ledger.lock import ChangeLock
from controller.service.ledger.rates.gauge import Timing
from controller.service.ledger.rates.meter import Meter
from controller.service.ledger.runs import Runs
from controller.service.ledger.serials import Serials, new_era
from controller.service.ledger.shares import Shares
from controller.service.ledger.unserved_pairs import unserved_warning
from controller.service.ledger.usage import Tallies
from controller.service.store.journal import TICKS_BETWEEN_FILINGS
from controller.service.store.records import Changes, Group, Marks, Result, Tally, Terms, Waiting, columns_of
from controller.service.store.worker import StoreWorker

_PAGE_ROWS = 5000
_NO_TERMS = Terms()

log = structlog.get_logger()


class Ledger:
    """A failed commit needs no undoing: the whole ledger is thrown away, and read again from the store."""

    def __init__(
        self,
        config: Config,
        worker: StoreWorker,
        marks: Marks,
        timeline: Timeline,
        beat: Callable[[], None],
    ) -> None:
        """`beat` is called as a sign of life during long work."""
        self.config, self.worker, self.marks, self._beat = config, worker, marks, beat
        self.engine = RealTimeEngine(
            config.engine_network(),
            _policy(config),
            most_per_tick=config.limits.transfers_per_tick,
            keep_bound=True,
            margin_ticks=margin_ticks(config),
            fair_share=config.scheduler.fair_share,
        )
        self.drained_nodes = _drained(config)
        self.timeline = timeline
        timeline.resume(marks)
        self.lease = Lease(self.timeline, expires=worker.store.shared)
        self.lock = ChangeLock(self.lease)
        self.shares = Shares(config, self.engine.shares)
        self.quotas = Quotas(self.shares)
        self.drains = Drains(self.engine, config)
        self.paused_by: dict[str, str] = {}
        """By key, the operators of the transfers that one has paused."""
        self._tallies = Tallies(self.quotas.producer_of)
        self.usage_listeners: list[Callable[[Mapping[tuple[int, str], Tally]], None]] = []
        self.files = Files()
        self.serials = Serials()
        self.groups, self.runs = Groups(), Runs()
        self.history = History(timeline, self.files, self.groups)
        self.dependencies = Dependencies()
        self.policy_problem: str | None = None
        """Why `hdf` stands in for the config's policy."""
        self.promises = Deadlines(self.timeline)
        self.before_commit: list[Callable[[Changes], None]] = []
        """They see each commit's changes, and may add their own."""
        self.meter = Meter(Timing(self.engine.network.tick_seconds, margin_ticks(config)))
        self.update_limits()
        self.result_listeners: list[Callable[[Sequence[Result]], None]] = []
        """They hear of results once these are committed."""
        self.on_accepted: Callable[[], None] = lambda: None
        """Called once new transfers are committed."""

    async def load(self) -> None:
        """Resume the stored backlog."""
        await self._load_gates()
        self.drains.add(await self.worker.call(self.worker.store.drains))
        now, after = self.timeline.now(), 0
        while page := await self.worker.call(self.worker.store.waiting, after, _PAGE_ROWS):
            await self._resume(page, now)
            after = page[-1][0]
            self._beat()
        self.dependencies.end_loading()
        await self._load_files()
        await self.history.load(self.worker)
        self.engine.sort_by_age()
        self._warn_of_missing_nodes()
        self._warn_of_unserved_pairs()
        await self.commit(Changes(era=new_era(self.marks.last_arrival)))
        self.serials = Serials(await self.worker.call(self.worker.store.eras))

    async def catch_up(self, now: float) -> None:
        """Under the lock. A whole backlog in one go would outlast the lease, and so would each retry."""
        for _ in self.engine.catch_up(now):
            self._beat()
            await (self.commit(Changes()) if self.lease.is_due() else asyncio.sleep(0))

    async def commit(self, changes: Changes) -> bool:
        """Under the lock. Return whether more can be pruned."""
        self.lease.check()
        began = self.timeline.stamp(self.marks)
        changes.groups = self.groups.take_changed()
        self.dependencies.fill_in(changes)
        changes.usage = self._tallies.take()
        changes.history = self.history.take_changes()
        self.lock.engine_is_ahead = True
        for joiner in self.before_commit:
            joiner(changes)
        more = await self.worker.call(self.worker.store.commit, changes, copy.copy(self.marks))
        self.lock.engine_is_ahead = False
        self.lease.renew(began)
        for listener in self.result_listeners:
            listener(changes.results)
        for usage_listener in self.usage_listeners:
            usage_listener(changes.usage)
        if changes.accepted:
            self.on_accepted()
        return more

    async def file_journal_if_due(self) -> None:
        """Just after a tick, when the next one is furthest away."""
        if self.worker.store.has_journal and not self.marks.tick % TICKS_BETWEEN_FILINGS:
            await self.worker.call(self.worker.store.file_journal)

    def end(
        self, ended: Batch, at: float, failure: Failure | None = None, early: bool = False
    ) -> list[Result]:
        """Note that these transfers have left the engine. If `early`, they completed within the open tick."""
        marks, skew, release, tags = self.marks, self.timeline.skew, ended.release, ended.tag
        positions = count(marks.last_position + 1)
        marks.last_position += len(ended)
        results = list(
            map(
                Result,
                positions,
                ended.arrival.tolist(),
                repeat(at - marks.downtime),
                ended.remaining_bytes.tolist(),
                ended.weight.tolist(),
                repeat(marks.tick + early),
                (release + skew).tolist(),
                repeat(at + skew),
                (at - release).tolist(),
                ended.keys,
                as_json(tags),
            )
        )
        if failure:
            results = [replace(result, failure=failure) for result in results]
        if self.groups.unfinished or self.dependencies:
            groups = list(map(self.quotas.group_of, tags.tolist()))
            for group, result in zip(groups, results, strict=True):
                if group is not None:
                    self.groups.leave(group, result)
            if self.dependencies:
                self.dependencies.end(results, groups, skew)
        if self.promises.open:
            self.promises.end(results, at)
        if results:
            self._tallies.add(ended, at, skew, failure is not None, self.files.unfinished)
        for result in results if self.paused_by else ():
            self.paused_by.pop(result.key, None)
        self.history.end(ended, results)
        self.quotas.remove(ended)
        self.files.forget(results)
        return results

    async def reconfigure(self, config: Config) -> None:
        """Between ticks, under the lock."""
        old, self.config = self.config, config
        self.drained_nodes = _drained(config)
        network, most = config.engine_network(), config.limits.transfers_per_tick
        policy = None if config.scheduler == old.scheduler and not self.policy_problem else _policy(config)
        self.policy_problem = None
        self.shares.configure(config)
        self.drains.configure(config)
        before = self.engine.network, old.limits.transfers_per_tick, self.engine.fair_share
        if policy is not None or (network, most, config.scheduler.fair_share) != before:
            self.engine.reconfigure(network, policy, most, config.scheduler.fair_share)
            await self.catch_up(-math.inf)
            self._warn_of_missing_nodes()
            self._warn_of_unserved_pairs()

    def replace_failed_policy(self) -> None:
        """Between ticks, under the lock, and before `catch_up`. A reload or a new leader tries it again."""
        if failure := self.engine.policy.failure:
            name = self.config.scheduler.policy
            log.error("the policy failed, and hdf stands in", cause=str(policy_error(name, failure)))
            self.policy_problem = "policy: it has failed, and hdf stands in; the daemon's log has the cause"
            self.engine.reconfigure(self.engine.network, make_policy("hdf", self.engine.network))

    async def _load_gates(self) -> None:
        after = 0
        while page := await self.worker.call(self.worker.store.gates, after, _PAGE_ROWS):
            self.dependencies.load_gates(page)
            after = page[-1][0]
            self._beat()

    def update_limits(self) -> None:
        """Tell the engine of the caps, and of the rates that were measured."""
        measured = self.meter.measured(self.engine.network, self._promised_disks)
        self.engine.set_limits(Limits(self.config.caps, measured, self.timeline.skew))

    def _promised_disks(self) -> set[Scope]:
        promised, names = self.engine.promised(), self.engine.node_names
        sources = {(names[node], ANY) for node in np.unique(promised.src).tolist()}
        return sources | {(ANY, names[node]) for node in np.unique(promised.dst).tolist()}

    async def _load_files(self) -> None:
        after = 0
        while page := await self.worker.call(self.worker.store.waiting_files, after, _PAGE_ROWS):
            permits = await self.worker.call(self.worker.store.permits, [arrival for arrival, *_ in page])
            for transfer, (_, key, file) in zip(
                self.engine.find([key for _, key, _ in page])[0], page, strict=True
            ):
                group = self.quotas.group_of(transfer.tag)
                self.files.add(
                    key, file, Whereabouts(transfer.arrival, transfer.dst, group.key if group else None)
                )
                if permit := permits.get(transfer.arrival):
                    self.files.permits[key] = permit[0]
                    self.files.permitted_roots[transfer.dst] = permit[1].decode()
                    self.engine.hold(key, Cause.INSTALLING)
            after = page[-1][0]
            self._beat()
        if self.files.unfinished and self.config.scheduler.progress != "reported":
            # Modelled progress would call them completed, with nothing copied.
            for key in self.files.unfinished:
                self.engine.hold(key, Cause.UNABLE_MOVERS)
            log.warning("keeping file transfers", cause=NEEDS_MOVERS, transfers=len(self.files.unfinished))

    async def _resume(self, page: Sequence[Waiting], now: float) -> None:
        arrival, keys, src, dst, size, weight, release, remaining, json_flags = columns_of(page)
        call, store, known = self.worker.call, self.worker.store, self.groups.unfinished
        terms = await call(store.terms, arrival)
        if new_groups := {
            each.group_key for each in terms.values() if each.group_key and each.group_key not in known
        }:
            known.update(
                sorted((await call(store.groups, new_groups)).items(), key=lambda item: item[1].number)
            )
        groups: Sequence[Group | None] = [None] * len(page)
        numbers = deadlines = None
        if terms:
            groups = [known.get(terms.get(each, _NO_TERMS).group_key or "") for each in arrival]
            numbers = [None if group is None else group.number for group in groups]
            deadlines = [terms.get(each, _NO_TERMS).deadline for each in arrival]
            for key, deadline, size_bytes, flag in zip(keys, deadlines, size, json_flags, strict=True):
                if deadline is not None:
                    self.promises.add(key, Promise(deadline, size_bytes, flag))
        tags = self.quotas.add_many([key.partition("/")[0] for key in keys], json_flags, size, groups)
        ends = self.engine.node_ids(src), self.engine.node_ids(dst)
        dependants = await call(store.dependants, arrival)
        depending = [
            place
            for place, (number, group) in enumerate(zip(arrival, groups, strict=True) if dependants else ())
            if number in dependants
            and self.dependencies.resume(keys[place], group.key if group else None, dependants[number][1])
        ]
        arrivals = Arrivals(*ends, size, weight, release, arrival, keys, remaining, tags, depending=depending)
        arrivals.producer = self.quotas.share_numbers(tags)
        self.engine.submit(arrivals, now, numbers, deadlines)
        if paused := await call(store.paused, arrival[0], arrival[-1]):
            operators = await call(store.operators, "pause", sorted(paused))
            for number, key in zip(arrival, keys, strict=True):
                if number in paused:
                    self.engine.hold(key, Cause.PAUSED)
                if number in operators:
                    self.paused_by[key] = operators[number]

    def _warn_of_unserved_pairs(self) -> None:
        if warning := unserved_warning(self.engine.policy, self.engine.network):
            log.warning("some pairs of nodes cannot be served", cause=warning)

    def _warn_of_missing_nodes(self) -> None:
        names = self.engine.node_names
        is_missing = np.array([name not in self.config.nodes for name in names], bool)
        if is_missing.any():
            everything = self.engine.unfinished()
            kept = everything[is_missing[everything.src] | is_missing[everything.dst]]
            if nodes := [names[node] for node in np.union1d(kept.src, kept.dst) if is_missing[node]]:
                log.warning(
                    "keeping the transfers of nodes missing from the config",
                    nodes=sorted(nodes),
                    transfers=len(kept),
                )


def _drained(config: Config) -> list[str]:
    linked = {end for link in config.links for end in (link.a, link.b)}
    return [name for name, node in config.nodes.items() if not node.degree and name not in linked]


def _policy(config: Config) -> Policy:
    ageing = config.scheduler.ageing_seconds
    wanted = load_policy(config.scheduler.policy, config.directory)
    return make_policy(wanted, config.engine_network(), float(ageing) if ageing else None)
