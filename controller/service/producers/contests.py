"""Marks the files in a destination's listing that some transfer may yet replace, or just has.

A transfer can end between the mover's look and its answer. So those that ended since the question count too.
"""

from typing import NamedTuple

from msgspec.structs import replace

from controller.filepaths import join, parse_path
from controller.protocol.listings import Answer, Question
from controller.service.ledger.files import Files

_MOST_BYTES = 16 * 2**20
_BYTES_PER_QUESTION, _BYTES_PER_NAME = 1000, 45


class _Asked(NamedTuple):
    question: Question
    endings: int
    """How many transfers had ended when it was first passed on."""
    size_bytes: int


class Contests:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._asked: dict[tuple[str, str], _Asked] = {}
        self._size_bytes = 0

    def note(self, question: Question) -> Question:
        """Return it with room left for the marks. An entry takes over 64 times as much as its mark."""
        if question.side != "destination":
            return question
        before = self._forget(key := (question.producer, question.ref))
        endings = before.endings if before and before.question == question else self._files.endings
        size_bytes = _BYTES_PER_QUESTION + len(question.path) + len(question.start)
        size_bytes += sum(len(name) + _BYTES_PER_NAME for name in question.names or ())
        self._asked[key] = _Asked(question, endings, size_bytes)
        self._size_bytes += size_bytes
        while self._size_bytes > _MOST_BYTES:
            self._forget(next(iter(self._asked)))
        return replace(question, room_bytes=question.room_bytes - question.room_bytes // 64)

    def mark(self, answer: Answer) -> Answer:
        """Where the truth cannot be told any more, it has no marks at all, and `copy` asks again."""
        asked = self._asked.get(key := (answer.producer, answer.ref))
        if not asked or (asked.question.node, asked.question.page) != (answer.node, answer.page):
            return replace(answer, contested=None)
        if (ended := self._files.ended_since(asked.endings)) is None:
            self._forget(key)
            return replace(answer, contested=None)
        if not ended and not self._files.unfinished:
            return replace(answer, contested=b"")
        question, entries, marks = asked.question, answer.found or answer.entries, 0
        base = parse_path(question.path)
        names = question.names or [entry.path for entry in entries]
        for place, (name, entry) in enumerate(zip(names, entries, strict=False)):
            path = join(base, name)
            if entry.kind == "folder":
                writers = self._files.writers(answer.node, path + b"/")
                marks |= any(self._files.unfinished[key].delete for key in writers) << place
            elif entry.kind in ("file", "link") and (
                (answer.node, path) in ended or self._files.writers(answer.node, path)
            ):
                marks |= 1 << place
        return replace(answer, contested=marks.to_bytes(-(-marks.bit_length() // 8), "little"))

    def _forget(self, key: tuple[str, str]) -> _Asked | None:
        asked = self._asked.pop(key, None)
        self._size_bytes -= asked.size_bytes if asked else 0
        return asked
