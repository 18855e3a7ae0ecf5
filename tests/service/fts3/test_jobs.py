"""Jobs in the simulated daemon. The test speaks for the movers."""

import asyncio
import contextlib
import json
import random

import pytest

from controller.protocol.listings import Answer, Entry, Question
from controller.protocol.messages import decode, encode
from controller.service.fts3.jobs import DuplicateJobError, QuotaError
from controller.service.fts3.reports import FILE_FIELDS, Reports
from controller.service.fts3.submission import read_submission
from controller.service.http.overview import state
from controller.service.producers.calls import UnavailableError
from controller.service.store.records import StoreError
from controller.service.store.sqlite import SqliteStore
from tests.service.movers.test_permits import say
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig
from tests.support.fts3 import FINAL, NODES, file


class Scene:
    """Its receivers finish each transfer at once, unless `fate` gives a failure's code, `wait` or `ready`."""

    def __init__(self, rig):
        self.rig, self.fate, self.sizes = rig, lambda _: None, {}
        self.seen, self.installed = {}, []
        """The transfers that were granted, by id, and the ids of those that were put in place."""
        rig.movers = {node: {"instance": node} for node in NODES}
        self._note, rig.broker._on_publish = rig.broker._on_publish, self._hear

    def _hear(self, topic, payload):
        if question := "/listing/" in topic and decode(payload, Question):
            sizes = [self.sizes.get(name) for name in question.names]
            answer = Answer(
                question.ref, question.producer, instance=question.node, waiting="a mount is away"
            )
            if None not in sizes:
                found = [Entry(b"", "file", size) for size in sizes[:7]]
                answer = Answer(question.ref, question.producer, instance=question.node, found=found)
            self.rig.broker.publish(f"lightloom/v1/browse/{question.node}", encode(answer), False)
        else:
            self._note(topic, payload)

    async def move(self):
        rig, read = self.rig, 0
        while True:
            for node in rig.movers:
                say(rig, node)
            news, read = rig.history[read:], len(rig.history)
            for topic, message in (each.details for each in news if each.kind == "published"):
                if topic.startswith("grant/"):
                    self._obey(topic[-1], message)
            await asyncio.sleep(0.2)

    def _obey(self, node, message):
        for grant in message.get("incoming", ()):
            self.seen[grant["id"]] = grant
            if (fate := self.fate(grant)) in (None, "ready"):
                say(self.rig, node, grant, received=grant["size"] - 1, seal=b"seal")
            elif fate == "begin":
                say(self.rig, node, grant, received=1)
            elif fate != "wait":
                say(self.rig, node, grant, failure={"code": fate, "message": "it went wrong"})
        for grant, _ in message.get("permits", ()):
            if self.fate(grant) != "ready":
                self.installed.append(grant["id"])
                say(self.rig, node, grant, received=grant["size"])

    @property
    def jobs(self):
        return self.rig.service.jobs

    async def submit(self, *files, **params):
        body = json.dumps({"files": [{"filesize": 10} | each for each in files], "params": params}).encode()
        submission = await read_submission(self.rig.service.config, "p", body)
        await self.jobs.submit(submission)
        return submission.job.id

    async def poll(self, job_id):
        return await Reports(self.rig.service.world.worker).with_files(job_id, list(FILE_FIELDS))

    async def states(self, job_id):
        job, files = await self.poll(job_id)
        return [job.state, *(each["file_state"] for each in files)]

    async def ending(self, job_id):
        async with asyncio.timeout(300):
            while (states := await self.states(job_id))[0] not in FINAL:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
        return states


@contextlib.asynccontextmanager
async def staged(directory, **sections):
    async with Rig(directory, NODES, scheduler={"progress": "reported"}, **sections) as rig:
        scene = Scene(rig)
        moving = asyncio.create_task(scene.move())
        yield scene
        assert not moving.done()
        moving.cancel()


def by_source(**fates):
    return lambda grant: fates.get(grant["file"]["src_path"].decode())


@virtual
async def test_a_cancel_spares_a_file_that_has_its_permit_and_outlives_the_daemon(tmp_path):
    async with staged(tmp_path) as scene:
        scene.fate = by_source(late="ready", slow="wait")
        job = await scene.submit(
            file("a:late", "b:1"), file("c:slow", "b:2"), file("a:unknown", "b:3", filesize=None)
        )
        await scene.rig.until(lambda: scene.rig.service.ledger.files.permits)
        await scene.jobs.cancel(job)
        assert (await scene.states(job))[2:] == ["CANCELED", "CANCELED"]
        await scene.rig.restart(down_seconds=5)
        assert (await scene.states(job))[0] not in FINAL
        scene.fate = by_source()
        assert await scene.ending(job) == ["CANCELED", "FINISHED", "CANCELED", "CANCELED"]
        assert len(set(scene.installed)) == 1


@virtual
async def test_a_file_is_retried_and_then_taken_from_its_next_source(tmp_path):
    async with staged(tmp_path) as scene:
        scene.fate = by_source(flaky="partial_lost", gone="source_missing")
        began = scene.rig.loop.time()
        job = await scene.submit(file("a:flaky a:gone c:good c:spare", "b:x"), retry=2, retry_delay=20)
        assert await scene.ending(job) == ["FINISHED", "FAILED", "FAILED", "FINISHED", "NOT_USED"]
        tried = [grant["file"]["src_path"] for grant in scene.seen.values()]
        assert tried == [b"flaky"] * 3 + [b"gone", b"good"]
        assert scene.rig.loop.time() - began > 40
        files = (await scene.poll(job))[1]
        assert [(each["retry"], each["recoverable"]) for each in files[:2]] == [(2, True), (0, False)]
        assert [each.counts for each in state(scene.rig.service).jobs] == [{"completed": 1}]
        assert await scene.ending(await scene.submit(file("a:gone c:gone", "b:y"))) == ["FAILED"] * 3


@pytest.mark.parametrize("by_job", [False, True])
@virtual
async def test_a_file_that_waited_never_replaces_that_of_a_later_request(tmp_path, by_job):
    async with staged(tmp_path) as scene:
        early = await scene.submit(file("a:old", "b:x", filesize=None), overwrite=True)
        if by_job:
            await scene.submit(file("c:new", "b:x"))
        else:
            await scene.rig.submit("later", "c", "b", 10, src_path="new", dst_path="x")
        scene.sizes[b"old"] = 10
        assert await scene.ending(early) == ["FAILED", "FAILED"]
        assert (await scene.poll(early))[0].reason.startswith("SUPERSEDED")
        await scene.rig.until(lambda: scene.installed)
        assert [grant["file"]["src_path"] for grant in scene.seen.values()] == [b"new"]


@virtual
async def test_a_request_that_waits_for_its_turn_is_void_once_its_file_is_cancelled(tmp_path):
    async with staged(tmp_path) as scene:
        job = await scene.submit(file("a:x", "b:x", filesize=None))
        async with scene.rig.service.ledger.lock:
            scene.sizes[b"x"] = 10
            await asyncio.sleep(2)
            cancelling = asyncio.create_task(scene.jobs.cancel(job))
            await asyncio.sleep(0.1)
        await cancelling
        await asyncio.sleep(5)
        assert await scene.states(job) == ["CANCELED", "CANCELED"]
        assert (scene.seen, scene.rig.service.ledger.marks.last_arrival) == ({}, 0)


@virtual
async def test_sizes_come_from_the_mover_and_one_that_it_cannot_tell_holds_up_no_other(tmp_path):
    async with staged(tmp_path) as scene:
        scene.sizes = {b"%d" % n: n for n in range(30) if n != 3}
        job = await scene.submit(*(file(f"a:{n}", f"b:{n}", filesize=None) for n in range(30)))
        await scene.rig.until(lambda: len(set(scene.installed)) == 29)
        assert state(scene.rig.service).jobs[0].reason == "the mover at a has yet to tell a file's size"
        scene.sizes[b"3"] = 3
        assert set(await scene.ending(job)) == {"FINISHED"}
        assert [each["filesize"] for each in (await scene.poll(job))[1]] == list(range(30))


@virtual
async def test_expiry_cancels_only_what_has_not_started_and_counts_across_a_restart(tmp_path):
    async with staged(tmp_path) as scene:
        scene.fate = by_source(begun="begin", queued="wait")
        files = file("a:begun", "b:1"), file("c:queued", "b:2"), file("a:unknown", "b:3", filesize=None)
        job = await scene.submit(*files, max_time_in_queue="20s")
        await asyncio.sleep(10)
        await scene.rig.restart()
        await asyncio.sleep(8)
        assert await scene.states(job) == ["ACTIVE", "ACTIVE", "SUBMITTED", "SUBMITTED"]
        await asyncio.sleep(4)
        assert await scene.states(job) == ["ACTIVE", "ACTIVE", "CANCELED", "CANCELED"]
        assert (await scene.poll(job))[1][1]["reason"].startswith("EXPIRED")


@virtual
async def test_priority_is_a_weight_within_the_producers_limit_and_a_job_is_a_group(tmp_path):
    async with staged(tmp_path, producers={"p": {"max_weight": 3}}) as scene:
        scene.fate = by_source(x="wait")
        job = await scene.submit(file("a:x", "b:1"), file("a:y", "b:2", filesize=None), priority=1)

        async def weights():
            await asyncio.sleep(1)
            (page,) = await scene.rig.ask({"op": "list", "group": job})
            return [each["weight"] for each in page["entries"]]

        assert await weights() == [0.25]
        await scene.jobs.set_priority(job, 5)
        assert await weights() == [3]
        await scene.rig.restart()
        await scene.rig.ask({"op": "cancel", "group": job})
        assert await scene.ending(job) == ["CANCELED"] * 3


@virtual
async def test_files_count_against_quotas_before_they_have_a_transfer(tmp_path):
    async with staged(tmp_path, producers={"p": {"max_backlog": 3, "max_backlog_size": 100}}) as scene:
        job = await scene.submit(*(file(f"a:{n}", f"b:{n}", filesize=None) for n in range(3)))
        with pytest.raises(QuotaError, match="limit of 3 unfinished"):
            await scene.submit(file("a:x", "b:x"))
        scene.sizes = {b"0": 60, b"1": 60, b"2": 101}
        assert await scene.ending(job) == ["FINISHEDDIRTY", "FINISHED", "FINISHED", "FAILED"]
        await scene.submit(*(file(f"a:{n}", f"b:{n}", filesize=33) for n in range(3)))


@virtual
async def test_an_id_is_taken_until_its_job_is_forgotten_and_then_copies_anew(tmp_path):
    async with staged(tmp_path, limits={"retention": "30s"}) as scene:
        same = {"id_generator": "deterministic", "sid": "s"}
        job = await scene.submit(file("a:x", "b:x"), **same)
        for _ in range(2):
            with pytest.raises(DuplicateJobError):
                await scene.submit(file("a:x", "b:x"), **same)
            await scene.ending(job)
        await asyncio.sleep(40)
        store = scene.rig.service.world.worker.store
        assert not any(store.has_rows(f"lightloom_{name}") for name in ("jobs", "job_files", "job_echoes"))
        assert await scene.submit(file("a:x", "b:x"), **same) == job
        await scene.ending(job)
        assert len(set(scene.installed)) == 2


@virtual
async def test_a_restored_job_starts_no_transfer_that_could_replace_a_newer_file(tmp_path):
    async with staged(tmp_path) as scene:
        job = await scene.submit(file("a:x", "b:x", filesize=None), overwrite=True)
        await scene.rig.kill()
        original, scene.rig.disk.path = scene.rig.disk.path, tmp_path / "restored.db"
        with contextlib.closing(SqliteStore(original)) as source:
            with contextlib.closing(SqliteStore(scene.rig.disk.path)) as target:
                source.copy_to(target)
            scene.rig.start()
        scene.sizes[b"x"] = 10
        await scene.rig.until(lambda: scene.jobs)
        await scene.ending(job)
        await scene.ending(await scene.submit(file("a:x", "b:y"), overwrite=True))
        assert [grant["file"].get("overwrite") for grant in scene.seen.values()] == [None, True]


@pytest.mark.parametrize("seed", range(8))
@virtual
async def test_every_ending_is_true_whenever_the_daemon_or_its_store_fails(tmp_path, seed):
    chance, jobs, fates = random.Random(seed), [], {}
    async with staged(tmp_path, latency=lambda: chance.random() * 0.05) as scene:
        rig, scene.sizes = scene.rig, {b"x": 10}
        scene.fate = lambda grant: fates.setdefault(grant["id"], chance.choice([None, None, "partial_lost"]))

        async def act(number):
            with contextlib.suppress(UnavailableError, StoreError):
                files = [
                    file("a:x c:x", f"b:{number}.{n}", filesize=chance.choice([10, None])) for n in range(3)
                ]
                jobs.append(await scene.submit(*files, retry=1, retry_delay=1))
                await asyncio.sleep(chance.random() * 6)
                if chance.random() < 0.4 and scene.jobs:
                    await scene.jobs.cancel(chance.choice(jobs))

        async with asyncio.TaskGroup() as group:
            for number in range(20):
                await rig.until(lambda: scene.jobs)
                group.create_task(act(number))
                await asyncio.sleep(chance.random() * chance.choice([0.2, 4]))
                if (fault := chance.random()) < 0.2:
                    await rig.restart()
                elif fault < 0.4:
                    rig.disk.loses_replies = True
                    await asyncio.sleep(chance.random())
                    rig.disk.loses_replies = False
        await rig.until(lambda: scene.jobs and not scene.jobs.book.by_id)
        assert len(jobs) > 10
        assert not len(rig.service.ledger.engine)
        assert set(scene.jobs.book.waiting_files.values()) <= {0}
        written = [scene.seen[each]["file"]["dst_path"].decode() for each in set(scene.installed)]
        for job in jobs:
            assert (await scene.states(job))[0] in FINAL
            files = (await scene.poll(job))[1]
            for first, second in zip(files[::2], files[1::2], strict=True):
                finished = [first["file_state"], second["file_state"]].count("FINISHED")
                assert written.count(first["dest_surl"].rpartition("/")[2]) == finished <= 1
