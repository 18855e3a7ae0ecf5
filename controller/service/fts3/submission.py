"""Reads the body of `POST /jobs`. Whatever cannot be done as asked is an `InputError` that names it."""

import asyncio
import re
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw

from controller.config import Config
from controller.config.storage_urls import storage_element
from controller.errors import InputError, quote
from controller.filepaths import Place, spelled
from controller.protocol.files import check_checksum
from controller.service.fts3.records import NULL, USUAL_PRIORITY, Echo, FileState, Job, JobFile, encode
from controller.service.ledger.files import NEEDS_MOVERS, why_forbidden
from controller.units import MAX_SIZE_BYTES

BASE_ID = uuid.UUID("3d0c1f0e-6b5a-4f43-9c57-8e1b7a52d6c4")
"""Clients compute deterministic ids from it, so it never changes."""
MOST_FILES = 2000
_FILES_AT_ONCE = 50
_METADATA_BYTES, _METADATA_DEPTH = 16_384, 32
_MOST_RETRIES, _RETRY_SECONDS, _MOST_RETRY_SECONDS = 100, 10, 3600
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "": 3600, "d": 86400}
_ALGORITHMS = ("", "adler32", "crc32", "md5", "sha1", "sha256", "sha512")
_TAPE = "Lightloom has no tape"
_TAPE_TIMES = ("bring_online", "archive_timeout")
"""Not `copy_pin_lifetime`, which Rucio sends with every job. It only keeps a source on disk."""
_IMPOSSIBLE = {
    "overwrite_when_only_on_disk": _TAPE,
    "dst_file_report": _TAPE,
    "target_qos": "movers have no classes of storage",
    **dict.fromkeys(
        ("spacetoken", "source_spacetoken", "destination_spacetoken"), "movers have no space tokens"
    ),
    "credential": "movers do not log in to cloud storage",
}


class ForbiddenError(InputError):
    """The job is in order, but not for this producer."""


class Submission(NamedTuple):
    job: Job
    files: list[JobFile]
    echoes: list[Echo]


async def read_submission(config: Config, producer: str, body: bytes) -> Submission:
    """It lets other tasks run in between."""
    document = _document(body)
    for name, cause in (("delete", "a job cannot delete files"), ("staging", _TAPE)):
        if document.get(name):
            raise InputError(f"{name}: {cause}")
    if config.scheduler.progress != "reported":
        raise InputError(NEEDS_MOVERS)
    if not isinstance(listed := document.get("files"), list) or not listed:
        raise InputError("files: must list at least one file")
    params = _fields(document.get("params", {}), "params")
    try:
        submission = Submission(_job(producer, params, len(listed)), [], [])
    except InputError as error:
        raise InputError(f"params.{error}") from None
    for place, given in enumerate(listed):
        fields, before = _fields(given, f"files[{place}]"), len(submission.files)
        try:
            _add_file(config, submission, fields)
        except InputError as error:
            raise type(error)(f"files[{place}].{error}") from None
        if len(submission.files) // _FILES_AT_ONCE > before // _FILES_AT_ONCE:
            await asyncio.sleep(0)
    job, echoes = submission.job, submission.echoes
    job.has_fallbacks = any(file.fallbacks for file in submission.files)
    job.source_se = _common_element([echo.source for echo in echoes])
    job.dest_se = _common_element([echo.destination for echo in echoes])
    return submission


def read_priority(body: bytes) -> int:
    """From the body of `POST /jobs/ID`."""
    params = _fields(_document(body).get("params", {}), "params")
    if params.keys() != {"priority"}:
        raise InputError("params: must hold priority, which is all that can be changed")
    return _priority(params)


def _job(producer: str, params: Mapping[str, Any], files: int) -> Job:
    for name in _TAPE_TIMES:
        if _whole(params, name) > 0:
            raise InputError(f"{name}: {_TAPE}")
    for name, cause in _IMPOSSIBLE.items():
        if params.get(name):
            raise InputError(f"{name}: {cause}")
    if _flag(params, "multihop") and files > 1:
        raise InputError("multihop: the files of a job have no order; send the file straight to its last hop")
    return Job(
        _job_id(producer, params),
        producer,
        _priority(params),
        _flag(params, "overwrite"),
        _flag(params, "overwrite_on_retry"),
        max(0, _whole(params, "retry", _MOST_RETRIES)),
        max(0, _whole(params, "retry_delay", _MOST_RETRY_SECONDS)) or _RETRY_SECONDS,
        _queue_seconds(params.get("max_time_in_queue", 0)),
        metadata=_metadata(params, "job_metadata"),
    )


def _job_id(producer: str, params: Mapping[str, Any]) -> str:
    if (generator := params.get("id_generator", "standard")) == "standard":
        return str(uuid.uuid4())
    if generator != "deterministic":
        raise InputError(f"id_generator: {quote(generator)} is not standard or deterministic")
    if type(sid := params.get("sid")) not in (str, int) or sid == "":
        raise InputError("sid: a deterministic id needs this text")
    return str(uuid.uuid5(uuid.uuid5(BASE_ID, producer), str(sid)))


def _add_file(config: Config, submission: Submission, fields: Mapping[str, Any]) -> None:
    job, files, echoes = submission
    sources, destinations = _urls(fields, "sources"), _urls(fields, "destinations")
    if len(files) + len(sources) * len(destinations) > MOST_FILES:
        raise InputError(f"sources: a job may have {MOST_FILES:,} files, with each source counted as one")
    if isinstance(about := fields.get("metadata"), dict):
        # Rucio says nothing else about a tape that has no archive_timeout.
        for name in ("src_type", "dst_type"):
            if about.get(name) == "TAPE":
                raise InputError(f"metadata.{name}: {_TAPE}")
    if (size := _whole(fields, "filesize", MAX_SIZE_BYTES)) < 0:
        raise InputError(f"filesize: {quote(size)} is negative")
    if not isinstance(activity := fields.get("activity", "default"), str) or len(activity) > 255:
        raise InputError(f"activity: {quote(activity)} is not text of up to 255 characters")
    checksum, metadata = _checksum(fields.get("checksum", "")), _metadata(fields, "metadata")
    starts = [_place(config, job.producer, "sources", url) for url in sources]
    for destination in destinations:
        end = _place(config, job.producer, "destinations", destination)
        for place, (source, start) in enumerate(zip(sources, starts, strict=True)):
            if start.node == end.node:
                raise InputError(f"sources: both ends are at {end.node}, and a transfer needs two nodes")
            ends = start.node, spelled(start.path), end.node, spelled(end.path)
            state: FileState = "NOT_USED" if place else "SUBMITTED"
            # To FTS3, a size of 0 is an unknown one.
            files.append(JobFile(*ends, size or None, checksum, len(sources) - place - 1, state))
            echoes.append(Echo(source, destination, fields.get("checksum"), activity, metadata))


def _urls(fields: Mapping[str, Any], name: str) -> list[str]:
    if not isinstance(value := fields.get(name), list) or not value:
        raise InputError(f"{name}: must list at least one URL")
    return value


def _place(config: Config, producer: str, name: str, url: object) -> Place:
    try:
        place = config.storage_urls.locate(url)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if cause := why_forbidden(config, producer, *place):
        raise ForbiddenError(f"{name}: {cause}")
    return place


def _common_element(urls: list[str]) -> str | None:
    one_for_each_host = {"/".join(url.split("/", 3)[:3]): url for url in urls}
    elements = set(map(storage_element, one_for_each_host.values()))
    return elements.pop() if len(elements) == 1 else None


def _checksum(value: object) -> str | None:
    """An algorithm alone asks for the two ends to be compared, which they always are."""
    if isinstance(value, str) and value.strip().rstrip(":").lower().replace("-", "") in _ALGORITHMS:
        return None
    try:
        return check_checksum(value)
    except InputError as error:
        raise InputError(f"checksum: {error}") from None


def _priority(params: Mapping[str, Any]) -> int:
    return min(5, max(1, _whole(params, "priority"))) if "priority" in params else USUAL_PRIORITY


def _queue_seconds(value: object) -> float | None:
    if not (found := re.fullmatch(r"(-?[0-9]{1,9}(?:\.[0-9]+)?) ?([smhd]?)", str(value)[:40].lower())):
        raise InputError(f"max_time_in_queue: {quote(value)} is not a number of hours, or like 30m")
    return seconds if (seconds := float(found[1]) * _UNIT_SECONDS[found[2]]) > 0 else None


def _whole(fields: Mapping[str, Any], name: str, most: int | None = None) -> int:
    """0 if it is missing. Clients also send numbers as text."""
    value = fields.get(name, 0)
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,20}", value):
        value = int(value)
    if not isinstance(value, int | float) or value != int(value):
        raise InputError(f"{name}: {quote(value)} is not a whole number")
    if most is not None and value > most:
        raise InputError(f"{name}: {quote(value)} is above the limit of {most:,}")
    return int(value)


def _flag(fields: Mapping[str, Any], name: str) -> bool:
    text = str(value := fields.get(name, False)).lower()
    if text not in ("true", "y", "yes", "1", "false", "n", "no", "0", ""):
        raise InputError(f"{name}: {quote(value)} is not true or false")
    return text in ("true", "y", "yes", "1")


def _metadata(fields: Mapping[str, Any], name: str) -> Raw:
    if (value := fields.get(name)) is None:
        return NULL
    if len(text := encode({"label": value} if isinstance(value, str) else value)) > _METADATA_BYTES:
        raise InputError(f"{name}: is above the limit of {_METADATA_BYTES:,} bytes")
    if text.count(b"[") + text.count(b"{") > _METADATA_DEPTH and _is_deeper(value, _METADATA_DEPTH):
        raise InputError(f"{name}: is nested more than {_METADATA_DEPTH} deep")
    return Raw(text)


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(each, levels - 1) for each in inside)


def _document(body: bytes) -> dict[str, Any]:
    try:
        return _fields(msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf")), "the body")
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None


def _fields(value: object, place: str) -> dict[str, Any]:
    """Clients send null for a default."""
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a JSON object")
    return {name: each for name, each in value.items() if each is not None}
