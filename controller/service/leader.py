"""Waits for the lead, serves for as long as it lasts, and starts over. Knows no sockets and no signals."""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from adapters import Adapter, SettingsError
from adapters.plugins import load_adapter
from controller import mqtt
from controller.config import Config
from controller.config.own_policies import load_policy
from controller.errors import InputError
from controller.protocol.messages import DaemonStatus
from controller.service.bus.bus import Bus, Connect
from controller.service.fts3.jobs import Jobs, read_unfinished
from controller.service.health import Health
from controller.service.ledger.clock import Timeline
from controller.service.ledger.lease import HEARTBEAT_SECONDS
from controller.service.ledger.ledger import Ledger
from controller.service.movers.coordinator import Coordinator
from controller.service.producers.announcer import Announcer
from controller.service.producers.calls import Calls
from controller.service.producers.feed import Feed
from controller.service.producers.group_ends import announce_group_ends
from controller.service.producers.intake import Intake
from controller.service.producers.listing_proxy import ListingProxy
from controller.service.producers.logins import Logins
from controller.service.producers.news import News
from controller.service.reloading import cables_after_reload, check_reload
from controller.service.requests.processor import EngineInDoubtError, Processor
from controller.service.status.statuses import Statuses
from controller.service.store.leader_address import publish_api_url
from controller.service.store.records import Changes, DiskFullError, StoreError
from controller.service.store.worker import StoreWorker
from controller.service.switches.switchboard import MakeAdapter, Switchboard
from controller.service.tasks import together
from controller.service.ticker import Ticker

_STANDBY_POLL_SECONDS = 0.25
_GOODBYE_SECONDS = 2.0

log = structlog.get_logger()


@dataclass(frozen=True)
class World:
    """Everything outside the service, besides the event loop's clock. Tests hand in their own."""

    worker: StoreWorker
    connect: Connect = mqtt.connect
    make_adapter: MakeAdapter = load_adapter
    wall_clock: Callable[[], float] = time.time


class Service:
    def __init__(self, config: Config, world: World) -> None:
        self.config, self.world = config, world
        self.health = Health()
        self.switches = Switchboard(config, world.make_adapter, self.health)
        self.ledger: Ledger | None = None
        self.statuses: Statuses | None = None
        self.jobs: Jobs | None = None
        """These three are there while this daemon leads."""
        self.on_reload: Callable[[Config], None] = lambda _: None
        self.bus = Bus(config, world.connect, self.health.bus)
        self._processor = Processor(self.health, lambda: self.config)
        self.news, self.logins = News(self.bus), Logins(config)
        self.calls = Calls(self._processor, self.news)
        self.api_url: str | None = None
        self._intake = Intake(self.bus, self._processor, self.news, lambda: self.config)
        self._timeline = Timeline(world.wall_clock)
        self._announcer: Announcer | None = None
        self._pending: tuple[Config, dict[str, Adapter], Logins] | None = None

    async def run(self) -> None:
        """Until cancelled. Raises `UnusableStoreError`."""
        try:
            # Alone on its store, a daemon stays on the bus to say why it accepts nothing. With standbys it
            # cannot know that it still leads, and must leave the bus to whoever does.
            if self.world.worker.store.shared:
                await self._keep_leading()
            else:
                await together(lead=self._keep_leading(), bus=self.bus.run())
        finally:
            self.calls.close("the daemon is stopping")
            await self.switches.close()

    async def finish(self) -> None:
        """Before a clean stop: let the commit under way end, and get its answers and events out."""
        if (ledger := self.ledger) is None or self._announcer is None:
            return
        with contextlib.suppress(TimeoutError, StoreError, mqtt.BusError):
            async with asyncio.timeout(_GOODBYE_SECONDS):
                # Never released, so that nothing further is accepted or credited.
                await ledger.lock.acquire()
                if session := self.bus.current:
                    await self._announcer.caught_up.wait()
                    await session.main.drain()
                await ledger.commit(Changes())

    def reload(self, load: Callable[[], Config]) -> None:
        """Take on a new config between ticks, or keep the old one if it is bad."""
        try:
            config = load()
            check_reload(self.config, config)
            load_policy(config.scheduler.policy, config.directory)
            config = dataclasses.replace(config, kept_cables=cables_after_reload(self.config.cables, config))
            adapters = self.switches.adapters_for(config)
            logins = Logins(config)
        except (InputError, SettingsError) as error:
            self.health.reload_problem = str(error)
            self.health.reloads["failure"] += 1
            log.error("keeping the old config", cause=str(error))
        else:
            self._pending = (config, adapters, logins)
            self.health.reload_problem = None

    def is_alive(self) -> bool:
        """The longest that a working loop is quiet: a tick, and two calls to a switch that hangs."""
        timeout_seconds = max(switch.timeout_seconds for switch in self.config.all_switches.values())
        patience = 2 * self.config.network.tick_seconds + 2 * timeout_seconds + 5
        return self.health.seconds_since_beat() < patience

    async def _keep_leading(self) -> None:
        worker, health = self.world.worker, self.health
        pauses = mqtt.backoff(0.2, 2)
        while True:
            health.beat()
            await self._take_on_pending_config()
            try:
                await self._lead_if_possible()
            except EngineInDoubtError:
                await worker.call(worker.store.release)
                continue
            except StoreError as error:
                if health.store.problem is None:
                    pauses = mqtt.backoff(0.2, 2)
                health.standby = False
                health.store.fails(error)
                if isinstance(error, DiskFullError):
                    await self.bus.leave_word(f"store: {error}")
            if health.store.problem is None:
                await asyncio.sleep(_STANDBY_POLL_SECONDS)
                continue
            self.calls.close(f"the store is unavailable ({health.store.problem})")
            self.bus.report_status(DaemonStatus("online", [f"store: {health.store.problem}"]))
            await worker.call(worker.store.release)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(next(pauses)):
                    await self._intake.refuse(health.store.problem)

    async def _lead_if_possible(self) -> None:
        worker, health = self.world.worker, self.health
        marks = await worker.call(worker.store.acquire)
        if marks is None:
            if not health.standby:
                log.info("standing by: another daemon leads")
            health.standby = True
            self.calls.close("this daemon stands by")
            health.store.works()
            return
        health.standby, health.store.problem = False, health.store.problem or "reading the backlog"
        if worker.store.shared:
            await worker.call(publish_api_url, worker.store, self.api_url)
        ledger = Ledger(self.config, worker, marks, self._timeline, health.beat)
        ledger.usage_listeners.append(lambda tallies: health.note_usage(self.config, tallies))
        stored_jobs = await read_unfinished(worker, health.beat)
        await ledger.load()
        health.store.works()
        log.info("leading", transfers=len(ledger.engine), tick=marks.tick)
        statuses = Statuses(ledger)
        movers = (
            Coordinator(ledger, statuses, self.bus) if self.config.scheduler.progress == "reported" else None
        )
        listings = ListingProxy(ledger, self.bus, movers.presences if movers else None)
        fts3_jobs = Jobs(ledger, self.calls, listings)
        await fts3_jobs.resume(*stored_jobs)
        ticker = Ticker(
            ledger, statuses, self.switches, self.bus, health, movers, self._take_on_pending_config
        )
        self.ledger, self.statuses, self._announcer = ledger, statuses, Announcer(ledger, self.bus)
        self.news.feed, self.jobs = Feed(ledger), fts3_jobs
        jobs = {
            "ticker": ticker.run(),
            "switches": self.switches.run(ledger.lease.check),
            "intake": self._intake.serve(ledger, statuses),
            "calls": self.calls.serve(ledger, statuses),
            "feed": self.news.feed.run(),
            "announcer": self._announcer.run(),
            "listings": listings.run(),
            "fts3": fts3_jobs.run(),
            "group ends": announce_group_ends(statuses, self.bus, self.news.feed.tell),
            "housekeeping": _keep_house(ledger),
        }
        if movers:
            jobs |= {"movers": movers.run(), "within ticks": ticker.work_within_ticks(movers)}
        if worker.store.shared:
            jobs |= {"lease": _watch_lease(ledger), "bus": self.bus.run()}
        try:
            await together(**jobs)
        finally:
            self.ledger = self.statuses = self._announcer = self.news.feed = self.jobs = None
            if worker.store.shared:
                health.bus.problem = "only the leader connects"

    async def _take_on_pending_config(self) -> None:
        if self._pending is None:
            return
        (self.config, adapters, self.logins), self._pending = self._pending, None
        self.switches.take_on(self.config, adapters)
        self.health.reloads["success"] += 1
        self.on_reload(self.config)
        log.info("reloaded the config", nodes=len(self.config.nodes), policy=self.config.scheduler.policy)
        # Last, as it may fail with the store. The next ledger then starts from the new config.
        if self.ledger is not None:
            await self.ledger.reconfigure(self.config)


async def _keep_house(ledger: Ledger) -> None:
    """Prune old results. The same commit renews the lease, however long a tick is."""
    more = False
    while True:
        await asyncio.sleep(0 if more else HEARTBEAT_SECONDS)
        async with ledger.lock:
            limits, now = ledger.config.limits, ledger.timeline.now() - ledger.marks.downtime
            changes = Changes(prune_before=now - float(limits.retention_seconds))
            changes.prune_failures_before = now - float(limits.history_seconds)
            more = await ledger.commit(changes)


async def _watch_lease(ledger: Ledger) -> None:
    """Ends the lead even while a commit hangs. After a freeze, it wakes before the bus can reconnect."""
    while True:
        ledger.lease.check()
        await asyncio.sleep(_STANDBY_POLL_SECONDS)
