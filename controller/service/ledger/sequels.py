"""What followed each failure: it was `retried` by a later request, or `mended` by one that completed."""

from collections.abc import Container

from controller.protocol.files import FileCopy
from controller.service.store.pruning import MOST_FAILURES


def subject_of(producer: str, src: str, dst: str, src_path: bytes, dst_path: bytes) -> int:
    """The same for all requests about one file. It is kept in memory only."""
    return hash((producer, src, dst, src_path, dst_path))


def subject_of_copy(producer: str, src: str, dst: str, copy: FileCopy) -> int:
    return subject_of(producer, src, dst, copy.src_path, copy.dst_path)


class Sequels:
    def __init__(self) -> None:
        self.changed: dict[int, str] = {}
        """By arrival."""
        self._open: dict[int, tuple[int, int | None]] = {}
        """By arrival, the subject and the run of the latest failures that nothing has mended."""
        self._by_subject: dict[int, dict[int, None]] = {}

    def __bool__(self) -> bool:
        return bool(self._open)

    def __contains__(self, arrival: int) -> bool:
        return arrival in self._open

    def add(self, arrival: int, subject: int, run: int | None, is_new: bool = True) -> None:
        earlier = self._by_subject.setdefault(subject, {})
        if is_new and earlier:
            self.changed[min(arrival, next(reversed(earlier)))] = "retried"
        earlier[arrival], self._open[arrival] = None, (subject, run)
        if len(self._open) > MOST_FAILURES:
            self._close(next(iter(self._open)))

    def mend(self, subject: int, completed_arrival: int) -> None:
        for arrival in [each for each in self._by_subject.get(subject, ()) if each < completed_arrival]:
            self.changed[arrival] = "mended"
            self._close(arrival)

    def mend_runs(self, numbers: Container[int | None]) -> None:
        for arrival in [arrival for arrival, (_, run) in self._open.items() if run in numbers]:
            self.changed[arrival] = "mended"
            self._close(arrival)

    def _close(self, arrival: int) -> None:
        subject, _ = self._open.pop(arrival)
        del self._by_subject[subject][arrival]
        if not self._by_subject[subject]:
            del self._by_subject[subject]
