"""The record of each run of a copy. The daemon ends it if the program cannot, so every run has an outcome."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

import msgspec
import structlog
from msgspec import Struct
from msgspec.structs import replace

from controller.protocol.files import FileCopy
from controller.protocol.runs import MAX_PROBLEMS, OUTCOMES, SILENT_SECONDS, Problem, RunReport
from controller.protocol.times import on_timeline
from controller.service.ledger.clock import Timeline
from controller.service.store.records import Result, transfer_key

MOST_RUNS, MOST_OPEN_RUNS = 10_000, 2000
_GRACE_SECONDS = 60.0
"""After a run's expiry, for its program to say how it ended."""
_INTERRUPTED = "the program stopped before it had submitted everything"

log = structlog.get_logger()


class Counted(Struct, omit_defaults=True):
    """What the daemon has seen of a run's transfers."""

    copied_files: int = 0
    copied_bytes: int = 0
    deleted: int = 0
    failed: int = 0
    expired: int = 0
    cancelled: int = 0
    problems: list[Problem] = []


class Run(Struct, omit_defaults=True):
    """Its JSON is part of the store's format."""

    number: int
    producer: str
    report: RunReport
    started: float
    counted: Counted
    ended: float | None = None
    """Both are Unix seconds."""
    expires: float | None = None
    heard: float = 0.0
    """These two are on the timeline. An ended run ages from `heard`."""
    outcome: str | None = None
    mended_by: str | None = None
    """The later run that did its work."""

    @property
    def group_key(self) -> str:
        return transfer_key(self.producer, self.report.group)

    @property
    def is_failure(self) -> bool:
        return self.outcome in ("failed", "expired", "interrupted")

    @property
    def message(self) -> str:
        return self.report.message or _INTERRUPTED * (self.outcome == "interrupted")

    def has_scope_of(self, other: "Run") -> bool:
        is_alike = (self.producer, self.report.scope) == (other.producer, other.report.scope)
        return self is other or (is_alike and bool(self.report.scope))

    def totals(self) -> Counted:
        """A program that stayed to the end knows best, as it also counts what it sent twice or took over."""
        report, counted = self.report, self.counted
        if report.state in OUTCOMES:
            counted = Counted(report.copied_files, report.copied_bytes, report.deleted, report.failed)
        problems = list(dict.fromkeys([*report.problems, *counted.problems]))[:MAX_PROBLEMS]
        return replace(counted, failed=counted.failed + report.unsent, problems=problems)


class RunRecords:
    def __init__(self, timeline: Timeline, on_mended: Callable[[set[int]], None]) -> None:
        self.all: dict[int, Run] = {}
        self.open: dict[int, Run] = {}
        """Both are by number, oldest first."""
        self.latest: dict[str, Run] = {}
        """By the key of a group."""
        self.members: dict[str, int] = {}
        """From the key of an unfinished transfer to its run's number."""
        self.outcomes: Counter[str] = Counter()
        """Since the ticker last took them."""
        self.changed: set[int] = set()
        self._timeline, self._on_mended = timeline, on_mended
        self._by_name: dict[tuple[str, str], Run] = {}
        self._unfinished: Counter[int] = Counter()
        self._last_number, self._next_pruning = 0, 0.0

    def load(self, rows: Iterable[tuple[int, bytes]], last_number: int) -> None:
        self._last_number = last_number
        for _, encoded in rows:
            self._add(run := msgspec.json.decode(encoded, type=Run))
            if run.outcome is None:
                run.heard = self._timeline.now()

    def take_changed(self) -> dict[int, bytes | None]:
        changed, self.changed = self.changed, set()
        return {
            number: msgspec.json.encode(self.all[number]) if number in self.all else None
            for number in changed
        }

    def find(self, producer: str, name: str) -> Run | None:
        return self._by_name.get((producer, name))

    def hear(self, producer: str, report: RunReport) -> Run:
        now, skew, report = self._timeline.now(), self._timeline.skew, replace(report, ref=None)
        if (run := self.find(producer, report.run)) is None:
            expires = None if report.expire is None else on_timeline(report.expire, now, skew)
            self._add(
                run := Run(self._last_number + 1, producer, report, now + skew, Counted(), None, expires)
            )
            self._make_room()
        elif run.report.state != "running":
            return run  # a copy of a message, perhaps of an earlier one
        run.report, run.heard = replace(report, group=run.report.group), now
        self.changed.add(run.number)
        if report.state in OUTCOMES:
            self._end(run, report.state)
        elif run.outcome == "interrupted":
            run.outcome = run.ended = None
            self.open[run.number] = run
        return run

    def join(self, key: str, number: int) -> None:
        self.members[key] = number
        self._unfinished[number] += 1

    def count(self, ended: Iterable[tuple[Result, FileCopy | None]]) -> None:
        """A later run takes over what an earlier one has under way, so it counts for both."""
        by_run: defaultdict[int, list[tuple[Result, FileCopy | None]]] = defaultdict(list)
        for each in ended:
            if (number := self.members.pop(each[0].key, None)) is not None:
                by_run[number].append(each)
        for number, results in by_run.items():
            self._unfinished[number] -= len(results)
            if not self._unfinished[number]:
                del self._unfinished[number]
            own = self.all.get(number)
            for run in self.open.values():
                if own and run.number >= number and run.has_scope_of(own):
                    self.changed.add(run.number)
                    for result, copy in results:
                        _count(run.counted, result, copy)

    def review(self, kept_seconds: float) -> None:
        """Once a tick: end the runs whose programs have gone, and forget old ones."""
        now = self._timeline.now()
        for run in list(self.open.values()):
            if run.expires is not None and now > run.expires + _GRACE_SECONDS and self._is_busy(run):
                self._end(run, "expired")
            elif (run.report.state == "left" or now > run.heard + SILENT_SECONDS) and not self._is_busy(run):
                self._end(run, _outcome_of(run))
        if now >= self._next_pruning:
            self._next_pruning = now + min(60.0, kept_seconds / 10)
            self._forget([run for run in self.all.values() if run.outcome and run.heard < now - kept_seconds])

    def _is_busy(self, run: Run) -> bool:
        if run.number in self._unfinished:
            return True
        earlier = (self.all.get(number) for number in self._unfinished if number < run.number)
        return any(each and each.has_scope_of(run) for each in earlier)

    def _add(self, run: Run) -> None:
        self.all[run.number] = self.latest[run.group_key] = self._by_name[run.producer, run.report.run] = run
        self._last_number = max(self._last_number, run.number)
        if run.outcome is None:
            self.open[run.number] = run

    def _end(self, run: Run, outcome: str) -> None:
        self.open.pop(run.number, None)
        self.outcomes[outcome] += run.outcome is None
        run.heard = self._timeline.now()
        run.outcome, run.ended = outcome, run.heard + self._timeline.skew
        self.changed.add(run.number)
        totals, report = run.totals(), run.report
        cause = run.message or next((message for _, message in totals.problems), None)
        facts = {"producer": run.producer, "group": report.group, "label": report.label, "cause": cause}
        (log.warning if run.is_failure else log.info)(
            "a copy ended", outcome=outcome, **{name: value for name, value in facts.items() if value}
        )
        if outcome == "completed":
            self._mend_before(run)

    def _mend_before(self, later: Run) -> None:
        mended = set()
        for run in self.all.values():
            if run.is_failure and not run.mended_by and run.number < later.number and run.has_scope_of(later):
                run.mended_by = later.report.run
                mended.add(run.number)
        if mended:
            self.changed |= mended
            self._on_mended(mended)

    def _make_room(self) -> None:
        """The producer with the most runs loses some, and first those that need nobody's attention."""
        if len(self.all) > MOST_RUNS:
            ended = [run for run in self.all.values() if run.outcome]
            ((largest, _),) = Counter(run.producer for run in ended).most_common(1)
            own = [run for run in ended if run.producer == largest]
            own.sort(key=lambda run: (run.is_failure and not run.mended_by, run.is_failure))
            self._forget(own[: 1 + len(own) // 100])

    def _forget(self, runs: Iterable[Run]) -> None:
        for run in runs:
            del self.all[run.number], self._by_name[run.producer, run.report.run]
            self.changed.add(run.number)
            if self.latest.get(run.group_key) is run:
                del self.latest[run.group_key]


def _count(counted: Counted, result: Result, copy: FileCopy | None) -> None:
    if failure := result.failure:
        counted.failed += 1
        counted.expired += failure.code == "expired"
        if len(counted.problems) < MAX_PROBLEMS:
            counted.problems.append((failure.code[:40], failure.message[:400]))
    elif result.remaining_bytes:
        counted.cancelled += 1
    elif copy and copy.delete:
        counted.deleted += 1
    elif copy and not copy.is_folder:
        counted.copied_files += 1
        counted.copied_bytes = min(counted.copied_bytes + copy.size, 2**63 - 1)


def _outcome_of(run: Run) -> str:
    if run.counted.expired:
        return "expired"
    if run.counted.failed or run.report.unsent:
        return "failed"
    if run.counted.cancelled:
        return "cancelled"
    return "completed" if run.report.whole else "interrupted"
