"""Asks the movers how large the files are that were submitted without a size."""

import asyncio
import contextlib
import secrets
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.protocol.files import path_bytes
from controller.protocol.listings import ENVELOPE_BYTES, Answer, Question
from controller.service.fts3.records import JobFile
from controller.service.producers.listing_proxy import ListingProxy
from controller.units import MAX_SIZE_BYTES

_MOST_NAMES = 500
_REPEAT_SECONDS = 1.0
_BYTES_BESIDE_A_NAME = 3


@dataclass
class _Line:
    """Each node has one question at a time."""

    waiting: OrderedDict[int, JobFile] = field(default_factory=OrderedDict)
    asked: list[JobFile] = field(default_factory=list)
    ref: str = ""
    most_names: int = _MOST_NAMES
    next_time: float = 0.0


class Sizes:
    def __init__(self, listings: ListingProxy, on_known: Callable[[JobFile], None]) -> None:
        self._listings, self._on_known = listings, on_known
        self._lines: dict[str, _Line] = {}
        self._news = asyncio.Event()
        listings.on_own_answer = self._hear

    def find_out(self, file: JobFile) -> None:
        if (line := self._lines.get(file.src)) is None:
            line = self._lines[file.src] = _Line()
            self._news.set()
        line.waiting[file.number] = file

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._news.clear()
            for node, line in list(self._lines.items()):
                if line.next_time <= loop.time():
                    line.next_time = loop.time() + _REPEAT_SECONDS
                    self._ask(node, line)
                    await asyncio.sleep(0)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REPEAT_SECONDS if self._lines else None):
                    await self._news.wait()

    def _ask(self, node: str, line: _Line) -> None:
        room_bytes = self._listings.room_for_question(node)
        if not any(file.is_open for file in line.asked):
            self._choose(line, room_bytes - ENVELOPE_BYTES)
        if not line.asked:
            del self._lines[node]
            return
        names = [path_bytes(file.src_path) for file in line.asked]
        self._listings.ask(Question(line.ref, node, b"", room_bytes, names=names, side="source"))

    def _choose(self, line: _Line, room_bytes: int) -> None:
        line.asked, line.ref, left_bytes = [], secrets.token_hex(8), room_bytes
        while line.waiting and len(line.asked) < line.most_names:
            file = next(iter(line.waiting.values()))
            size_bytes = len(file.src_path.encode()) + _BYTES_BESIDE_A_NAME
            if size_bytes > room_bytes:
                self._learn(file, 0)
            elif size_bytes > left_bytes:
                break
            elif file.is_open and file.size is None:
                line.asked.append(file)
                left_bytes -= size_bytes
            del line.waiting[file.number]

    def _hear(self, answer: Answer) -> None:
        if (line := self._lines.get(answer.node)) is None or answer.ref != line.ref:
            return
        asked, line.asked, line.ref = line.asked, [], ""
        entries = answer.found or answer.entries
        for file, entry in zip(asked, entries, strict=False):
            # What is no file gets a transfer too, so that it fails with the mover's own words.
            self._learn(file, entry.size if entry.kind == "file" and 0 < entry.size <= MAX_SIZE_BYTES else 0)
        for file in reversed(asked[len(entries) :]):
            line.waiting[file.number] = file
            line.waiting.move_to_end(file.number, last=not entries)
        # One file on a mount that is away spoils a whole question, so it must not hold up the others.
        line.most_names = min(_MOST_NAMES, 2 * line.most_names) if entries else max(1, len(asked) // 2)
        if entries or len(asked) > 1:
            line.next_time = 0.0
            self._news.set()

    def _learn(self, file: JobFile, size: int) -> None:
        if file.size is None:
            file.size = size
            self._on_known(file)
