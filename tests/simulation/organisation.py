"""In a storm: an operator who pauses, cancels and drains, and a producer that calls and follows a stream."""

import asyncio
import contextlib
import itertools
from collections import Counter

import msgpack

from controller.protocol.messages import encode
from controller.service.producers.calls import UnavailableError
from controller.service.producers.feed import Cursor
from controller.service.store.records import StoreError, split_key
from tests.simulation.schedule import require

OPERATOR, CALLER = "ops", "web"
_BUSY_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 8


class Organisation:
    """Its requests are calls, as over HTTP: to any daemon, and again until one has decided."""

    def __init__(self, rig, rng):
        """Before the rig starts."""
        rig.sections["producers"] = {OPERATOR: {"operator": True}, "p": {"share": rng.choice([1, 3, 0.2])}}
        rig.sections["scheduler"]["fair_share"] = rng.random() < 0.5
        self._rig, self._rng = rig, rng
        self.called_in, self._heard = [], []
        self._listening = None

    def start(self, group, transfers):
        rng, sections = self._rng, self._rig.sections
        self._listening = asyncio.create_task(self._listen())
        for number in range(rng.randint(0, 6)):
            group.create_task(self._call_in(f"w{number}"))
        for number in rng.sample(range(transfers), rng.randint(0, 4)):
            change = rng.choice([{"op": "cancel"}, {"op": "reweight", "weight": 5}])
            group.create_task(self._later({**change, "id": f"t{number}", "all_producers": True}))
        parts = [{"node": name} for name in sections["nodes"]]
        parts += [{"switch": name} for name in sections.get("switches", ["switch"])]
        parts += [{"fibre": [each["a"], each["b"]]} for each in sections.get("fibres", ())]
        for part in rng.sample(parts, rng.randint(0, 2)):
            group.create_task(self._later({"op": "drain", **part}, {"op": "undrain", **part}))
        if rng.random() < 0.4:
            everything = {"all_producers": True, "all": True}
            group.create_task(self._later({"op": "pause", **everything}, {"op": "resume", **everything}))

    async def check(self):
        """Once all is healed, and every transfer has ended."""
        self._listening.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._listening
        commits = [entry.details[1] for entry in self._rig.history.of("commit")]
        results = [result for changes in commits for result in changes.results]
        own = [split_key(each.key)[1] for each in results if split_key(each.key)[0] == CALLER]
        require(
            sorted(own) == sorted(self.called_in),
            "every accepted transfer ends, also that of a call",
            own,
            self.called_in,
        )
        require(self._heard == own, "a stream has each ending once, and in order", self._heard, own)
        await self._check_usage(commits, results)
        self._check_owners_heard(results)
        self._check_drains()

    async def _call(self, producer, request):
        while True:
            services = [service for service, _ in self._rig.running.values()]
            with contextlib.suppress(UnavailableError):
                if services:
                    self._rig.history.add("request", producer, request)
                    answers = await self._rng.choice(services).calls.ask(producer, msgpack.packb(request))
                    # A reload can take a node away for a while.
                    if answers[-1].code not in ("unavailable", "unknown_node"):
                        return answers[-1]
            await asyncio.sleep(0.5)

    async def _later(self, *requests):
        await asyncio.sleep(self._rng.random() * _BUSY_SECONDS)
        for request in requests:
            answer = await self._call(OPERATOR, request)
            require(answer.code is None or "id" in request, "an operator is obeyed", answer)
            await asyncio.sleep(self._rng.random() * _LONGEST_PAUSE_SECONDS)

    async def _call_in(self, transfer_id):
        await asyncio.sleep(self._rng.random() * _BUSY_SECONDS)
        src, dst = self._rng.sample(sorted(self._rig.sections["nodes"]), 2)
        await self._call(
            CALLER, {"id": transfer_id, "src": src, "dst": dst, "size": self._rng.randint(1, 3000)}
        )
        stored = {each.key for entry in self._rig.history.of("commit") for each in entry.details[1].accepted}
        require(f"{CALLER}/{transfer_id}" in stored, "a call is accepted only after the commit", transfer_id)
        self.called_in.append(transfer_id)

    async def _listen(self):
        cursor = Cursor(0)
        while True:
            for feed in [service.news.feed for service, _ in self._rig.running.values() if service.news.feed]:
                with contextlib.suppress(StoreError):
                    async with contextlib.aclosing(feed.follow(CALLER, cursor)) as parts:
                        async for part in parts:
                            endings = [
                                event for place, event in part.events if place or event.event == "pruned"
                            ]
                            self._heard += [event.id for event in endings]
                            cursor = part.cursor
                            if self._rng.random() < 0.2:
                                break
            await asyncio.sleep(self._rng.random())

    async def _check_usage(self, commits, results):
        sizes = {each.key: each.size_bytes for changes in commits for each in changes.accepted}
        expected, told = Counter(), Counter()
        for each in results:
            producer = split_key(each.key)[0]
            expected[producer, "cancelled" if each.remaining_bytes else "completed"] += 1
            expected[producer, "bytes"] += sizes[each.key] - each.remaining_bytes
        for entry in (await self._call(OPERATOR, {"op": "usage"})).entries:
            told.update({(entry.producer, name): count for name, count in entry.counts.items()})
            told[entry.producer, "bytes"] += entry.delivered
        require(+told == +expected, "usage counts each ending once", told, expected)

    def _check_owners_heard(self, results):
        for each in results:
            producer, transfer_id = split_key(each.key)
            events = itertools.chain.from_iterable(self._rig.published(f"event/{producer}"))
            told = (
                event.get("by")
                for event in events
                if (event["event"], event["id"]) == ("cancelled", transfer_id)
            )
            require(not each.by or OPERATOR in told, "the owner hears who cancelled", encode(each, True))

    def _check_drains(self):
        """From the first tick that is planned after the commit, under this leader or the next."""
        ends, drained, closed = {}, set(), set()
        for _, kind, details in self._rig.history:
            if kind == "commit":
                changes = details[1]
                ends |= {each.arrival: {each.src, each.dst} for each in changes.accepted}
                if changes.drains is not None:
                    drained = {(each.kind, each.names) for each in changes.drains}
                completed = [each.arrival for each in changes.results if not each.remaining_bytes]
                if self._rig.sections["scheduler"]["progress"] == "modelled":
                    require(
                        all(closed.isdisjoint(ends[each]) for each in completed),
                        "nothing ends at a drain",
                        closed,
                    )
            elif kind == "planned":
                closed = {names[0] for kind, names in drained if kind == "node"}
                for route in details[-1].values():
                    crossed = {("switch", (name,)) for name in route.via}
                    crossed |= {("fibre", fibre) for fibre, _ in route.crossings()}
                    require(crossed.isdisjoint(drained), "no circuit crosses a drain", route, drained)
