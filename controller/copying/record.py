"""Keeps the daemon's record of one run up to date, from before the listing to the end."""

import asyncio
import contextlib
import secrets
from dataclasses import replace
from typing import NoReturn, Self

from controller.client import ClientError
from controller.client.operating import OperatorClient
from controller.copying.earlier_runs import scope_of
from controller.copying.order import Order
from controller.copying.summary import Summary
from controller.errors import RunError
from controller.filepaths import shown
from controller.protocol.files import MAX_FAILURE_CHARACTERS
from controller.protocol.messages import Event
from controller.protocol.runs import MAX_PATH_CHARACTERS, MAX_PROBLEMS, REPORT_SECONDS

_LAST_WORD_SECONDS = 5.0
_ENVELOPE_BYTES = 400


class Record:
    def __init__(self, client: OperatorClient, order: Order, summary: Summary, room_bytes: int) -> None:
        """`room_bytes` is what one request can hold."""
        self.is_whole = False
        """All its transfers have been accepted, so the daemon can tell the outcome by itself."""
        self.seconds_left: float | None = None
        """From the beginning to the expiry."""
        self.order = order
        """Once the record has begun, its relative times are counted from then, on the daemon's clock."""
        self._client, self._summary, self._is_kept = client, summary, False
        summary.run = secrets.token_hex(4)
        self._room_characters = (room_bytes - _ENVELOPE_BYTES) // 4
        path_characters = max(10, min(MAX_PATH_CHARACTERS, self._room_characters // 4))
        self._fields = {
            "op": "run",
            "run": summary.run,
            "group": summary.group,
            "src": order.source.node,
            "dst": order.target.node,
            "src_path": _shortened(shown(order.source.path), path_characters),
            "dst_path": _shortened(shown(order.target.path), path_characters),
            "label": order.label,
            "scope": scope_of(order),
            "fresh": order.group is None,
            "expire": order.expire,
        }

    async def __aenter__(self) -> Self:
        answer, order = await self._report("running"), self.order
        self._is_kept = answer.event != "rejected"
        if answer.release is not None:
            self.seconds_left = None if answer.expire is None else answer.expire - answer.release
            release = (
                answer.release + float(order.release) if isinstance(order.release, str) else order.release
            )
            self.order = replace(order, release=release, expire=answer.expire)
        elif not (answer.message or "").startswith("op: "):
            raise RunError(f"the daemon cannot record this copy: {answer.message}")
        elif order.expire is not None:
            raise RunError("--expire: the daemon is of release 0.1; upgrade it")
        return self

    async def keep_up(self) -> NoReturn:
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            if self._is_kept:
                with contextlib.suppress(ClientError):
                    await self._report("running")

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        """If the daemon is away, it ends the run later by what it knows."""
        state, message = self._summary.outcome, ""
        if isinstance(error, Exception):
            state, message = "failed", str(error)
        elif error or not (self.order.wait or self._summary.is_stopped):
            state = "left"
        if self._is_kept:
            with contextlib.suppress(ClientError, TimeoutError):
                async with asyncio.timeout(_LAST_WORD_SECONDS):
                    await self._report(state, message)

    async def _report(self, state: str, message: str = "") -> Event:
        summary, room = self._summary, self._room_characters // 2
        if not message and summary.not_deleted:
            message = f"not deleted: {summary.not_deleted}"
        message = _shortened(
            shown(message.encode(errors="replace")), max(10, min(MAX_FAILURE_CHARACTERS, room))
        )
        failed = [each for each in summary.failed if each.code != "cancelled"]
        problems, room = [], room - len(message)
        for each in failed[:MAX_PROBLEMS]:
            words = f"{each.path}: {each.message}" if each.code == "expired" else each.message
            words = _shortened(shown(words.encode(errors="replace")), MAX_FAILURE_CHARACTERS)
            if (room := room - len(words)) >= 0:
                problems.append((shown(each.code.encode())[:40], words))
        figures = {
            "files": summary.files,
            "size": min(summary.bytes, 2**63 - 1),
            "copied_files": summary.copied_files,
            "copied_bytes": summary.copied_bytes,
            "already_there": summary.already_there,
            "deleted": summary.deleted,
            "skipped": len(summary.skipped),
            "failed": summary.failed_transfers,
            "unsent": len(failed) - summary.failed_transfers,
        }
        ending = {"state": state, "whole": self.is_whole, "message": message, "problems": problems}
        return await self._client.send(self._fields | figures | ending)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 3]}...{text[most // 3 + 3 - most :]}"
