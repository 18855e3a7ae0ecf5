"""The routes of FTS3's REST API, which Rucio, DIRAC and the `fts3` client call."""

import hashlib
import time
import uuid
from collections.abc import AsyncIterator, Sequence

import msgspec
import structlog
from aiohttp import web

from controller.errors import InputError, quote
from controller.service.api.gate import Gate, ProducerHandler
from controller.service.api.replies import HEADERS, RefusedError, hanging_up_if_slow, json_reply
from controller.service.fts3.jobs import DuplicateJobError, Jobs, QuotaError
from controller.service.fts3.records import OPEN_STATES, Job
from controller.service.fts3.reports import FILE_FIELDS, Report, Reports, WholeJob, job_report, utc
from controller.service.fts3.submission import BASE_ID, ForbiddenError, read_priority, read_submission
from controller.service.leader import Service
from controller.service.producers.calls import UnavailableError
from controller.service.store.records import StoreError
from controller.version import __version__

MOST_IDS = 1000
_API_VERSION = {"major": 3, "minor": 14, "patch": 0}
_YEAR_SECONDS = 365 * 86400
_WRITE_BYTES = 2**16
_UNCHANGED = "304 Not Modified"

log = structlog.get_logger()


class Fts3Routes:
    def __init__(self, service: Service, gate: Gate) -> None:
        self._service, self._gate = service, gate
        self._reports = Reports(service.world.worker)

    def add_to(self, app: web.Application) -> None:
        routes: Sequence[tuple[str, str, ProducerHandler]] = (
            ("GET", "/", self._version),
            ("GET", "/whoami", self._whoami),
            ("GET", "/delegation/{id}", self._delegation),
            ("GET", "/jobs", self._list),
            ("POST", "/jobs", self._submit),
            ("PUT", "/jobs", self._submit),
            ("DELETE", "/jobs/all", self._cancel_all),
            ("DELETE", "/jobs/vo/{name}", self._cancel_all),
            ("GET", "/jobs/{ids}", self._poll),
            ("POST", "/jobs/{ids}", self._set_priority),
            ("DELETE", "/jobs/{ids}", self._cancel),
            ("GET", "/jobs/{id}/files", self._files),
            ("GET", "/jobs/{id}/dm", self._deletions),
            ("DELETE", "/jobs/{id}/files/{files}", self._cancel_files),
        )
        for method, path, handler in routes:
            # The fts3 client doubles the first slash.
            for spelling in (path, f"/{path}"):
                app.router.add_route(method, spelling, self._gate.for_producers(handler))

    async def _version(self, *_: object) -> web.Response:
        return json_reply({"api": _API_VERSION, "lightloom": __version__})

    async def _whoami(self, _: web.Request, producer: str, __: bytes) -> web.Response:
        identity = {"dn": [producer], "user_dn": producer, "vos": [producer]}
        ids = {"vos_id": [uuid.uuid5(BASE_ID, producer)], "base_id": BASE_ID}
        return json_reply({**identity, **ids, "delegation_id": _delegation_id(producer)})

    async def _delegation(self, *_: object) -> web.Response:
        """Movers need no credential of the caller's. A client that hears of a lasting one sends none."""
        return json_reply({"termination_time": utc(time.time() + _YEAR_SECONDS), "voms_attrs": []})

    async def _submit(self, _: web.Request, producer: str, body: bytes) -> web.Response:
        try:
            submission = await read_submission(self._service.config, producer, body)
            await self._jobs().submit(submission)
        except InputError as error:
            raise RefusedError(403 if isinstance(error, ForbiddenError) else 400, str(error)) from None
        except DuplicateJobError as error:
            raise RefusedError(409, str(error)) from None
        except QuotaError as error:
            raise RefusedError(429, str(error)) from None
        return json_reply({"job_id": submission.job.id})

    async def _list(self, request: web.Request, producer: str, _: bytes) -> web.StreamResponse:
        self._jobs()
        query = request.query
        states = set((query.get("state_in") or ",".join(OPEN_STATES)).upper().split(","))
        limit, since = _number(request, "limit"), time.time() - 3600 * _number(request, "time_window")

        async def matches() -> AsyncIterator[Report]:
            count = 0
            async for job in self._reports.newest(only_unfinished=states <= {*OPEN_STATES, "READY"}):
                facts = {"user_dn": job.producer, "vo_name": job.producer, "source_se": job.source_se}
                facts |= {"dest_se": job.dest_se, "dlg_id": _delegation_id(job.producer)}
                is_wanted = all(query.get(name, value) == value for name, value in facts.items())
                is_wanted &= job.state in states and (job.ended or since) >= since
                if is_wanted and self._may_see(producer, job):
                    yield job_report(job)
                    if (count := count + 1) >= limit:
                        return

        return await _stream(request, matches(), 200)

    async def _poll(self, request: web.Request, producer: str, _: bytes) -> web.StreamResponse:
        ids, found = await self._find(request)
        asked = request.query.get("files")
        fields = [name for name in dict.fromkeys((asked or "").split(",")) if name in FILE_FIELDS]
        refusals = {each: self._refusal(producer, each, found.get(each)) for each in ids}
        wholes = self._reports.each_with_files([each for each in ids if not refusals[each]], fields)

        async def report(job_id: str) -> Report:
            if refusal := refusals[job_id]:
                return refusal
            if asked is None:
                return job_report(found[job_id])
            if (whole := await anext(wholes)) is None:
                return _unknown(job_id)
            return job_report(whole[0]) | {"files": whole[1]}

        if len(ids) == 1:
            return _reply([await report(ids[0])])
        is_mixed = any(refusals.values())
        return await _stream(request, (await report(each) for each in ids), 207 if is_mixed else 200)

    async def _files(self, request: web.Request, producer: str, _: bytes) -> web.Response:
        job, files = await self._own_files(request, producer, list(FILE_FIELDS))
        return json_reply([{"job_id": job.id, **file} for file in files])

    async def _deletions(self, request: web.Request, producer: str, _: bytes) -> web.Response:
        await self._own_files(request, producer, ())
        return json_reply([])

    async def _cancel(self, request: web.Request, producer: str, _: bytes) -> web.Response:
        return await self._change(request, producer, None)

    async def _set_priority(self, request: web.Request, producer: str, body: bytes) -> web.Response:
        try:
            priority = read_priority(body)
        except InputError as error:
            raise RefusedError(400, str(error)) from None
        return await self._change(request, producer, priority)

    async def _change(self, request: web.Request, producer: str, priority: int | None) -> web.Response:
        """Without a priority, it cancels."""
        ids, found = await self._find(request)
        refusals = {each: self._refusal(producer, each, found.get(each)) for each in ids}
        changed = {each for each in ids if not refusals[each] and found[each].state in OPEN_STATES}
        for job_id in changed:
            jobs = self._jobs()
            _audit(producer, found[job_id], "cancel" if priority is None else "reweight")
            await (jobs.cancel(job_id) if priority is None else jobs.set_priority(job_id, priority))
        found |= await self._reports.jobs(changed)
        return _reply(
            [refusals[i] or job_report(found[i], "200 Ok" if i in changed else _UNCHANGED) for i in ids]
        )

    async def _cancel_files(self, request: web.Request, producer: str, _: bytes) -> web.Response:
        job, files = await self._own_files(request, producer, ["file_id"])
        known, named = {str(file["file_id"]) for file in files}, request.match_info["files"].split(",")
        if strangers := [each for each in named if each not in known]:
            raise RefusedError(400, f"the job has no file with the id {quote(strangers[0])}")
        _audit(producer, job, "cancel")
        await self._jobs().cancel(job.id, set(map(int, named)))
        files = (await self._own_files(request, producer, ["file_id", "file_state"]))[1]
        states = {str(file["file_id"]): file["file_state"] for file in files}
        return json_reply(states[named[0]] if len(named) == 1 else [states[each] for each in named])

    async def _cancel_all(self, *_: object) -> web.Response:
        raise RefusedError(400, "jobs are cancelled only by their ids, which GET /jobs lists")

    def _jobs(self) -> Jobs:
        """Only a leader may say that a job is unknown, as its client then gives up on it."""
        if (jobs := self._service.jobs) is None:
            raise UnavailableError("; ".join(self._service.health.problems()) or "the daemon is starting")
        return jobs

    async def _find(self, request: web.Request) -> tuple[list[str], dict[str, Job]]:
        self._jobs()
        if len(ids := request.match_info["ids"].split(",")) > MOST_IDS:
            raise RefusedError(400, f"one call may name {MOST_IDS:,} jobs")
        return ids, await self._reports.jobs(ids)

    async def _own_files(self, request: web.Request, producer: str, fields: Sequence[str]) -> WholeJob:
        self._jobs()
        job_id = request.match_info["id"]
        refusal = self._refusal(producer, job_id, (await self._reports.jobs([job_id])).get(job_id))
        if refusal or (whole := await self._reports.with_files(job_id, fields)) is None:
            refusal = refusal or _unknown(job_id)
            raise RefusedError(_status(refusal), refusal["http_message"])
        return whole

    def _may_see(self, producer: str, job: Job) -> bool:
        return job.producer == producer or bool(self._service.config.producer(producer).operator)

    def _refusal(self, producer: str, job_id: str, job: Job | None) -> Report | None:
        if job is None:
            return _unknown(job_id)
        if self._may_see(producer, job):
            return None
        return _refused(job_id, "403 Forbidden", f"the job is not one of {producer}")


def _audit(caller: str, job: Job, op: str) -> None:
    if caller != job.producer:
        log.info("an operator has acted", operator=caller, op=op, producer=job.producer, job=job.id)


def _unknown(job_id: str) -> Report:
    return _refused(job_id, "404 Not Found", f"there is no job {quote(job_id)}")


def _refused(job_id: str, status: str, message: str) -> Report:
    """It reads both as a job and as an error."""
    error = {"status": status, "message": message}
    return {"job_id": job_id, "http_status": status, "http_message": message, **error}


def _status(report: Report) -> int:
    return 200 if report["http_status"] == _UNCHANGED else int(report["http_status"][:3])


def _reply(reports: Sequence[Report]) -> web.Response:
    if len(reports) == 1:
        return json_reply(reports[0], _status(reports[0]))
    return json_reply(reports, 200 if set(map(_status, reports)) == {200} else 207)


async def _stream(request: web.Request, reports: AsyncIterator[Report], status: int) -> web.StreamResponse:
    """A JSON array, of which only a small part is ever in memory."""
    response = web.StreamResponse(status=status, headers={**HEADERS, "Content-Type": "application/json"})
    pending, separator = bytearray(b"["), b""

    async def write(end: bytes = b"") -> None:
        with hanging_up_if_slow(request):
            await response.prepare(request)
            await response.write(bytes(pending) + end)
        pending.clear()

    try:
        async for report in reports:
            pending += separator + msgspec.json.encode(report)
            separator = b","
            if len(pending) > _WRITE_BYTES:
                await write()
        await write(b"]\n")
    except (StoreError, ConnectionError):
        if not response.prepared:
            raise
        # A list that merely ended would pass for a whole one.
        if request.transport:
            request.transport.abort()
    return response


def _number(request: web.Request, name: str) -> float:
    """Infinite if it is not given."""
    try:
        if (value := float(request.query.get(name, "inf"))) > 0:
            return value
    except ValueError:
        pass
    raise RefusedError(400, f"{name}: {quote(request.query[name])} is not a number above 0")


def _delegation_id(producer: str) -> str:
    return hashlib.sha256(producer.encode()).hexdigest()[:16]
