"""The files of jobs that may yet ask for a transfer, by where they go.

The ledger orders the requests for one path as it accepts them. A file that waited for its size, or for
another try, would there count as later than it is, and could replace a newer file.
"""

from collections import OrderedDict
from itertools import takewhile

from controller.filepaths import spelled
from controller.service.fts3.records import JobFile


class Destinations:
    def __init__(self) -> None:
        self._files: dict[tuple[str, str], OrderedDict[int, JobFile]] = {}

    def add(self, file: JobFile) -> None:
        """Oldest first."""
        self._files.setdefault((file.dst, file.dst_path), OrderedDict())[file.number] = file

    def discard(self, file: JobFile) -> None:
        if (rivals := self._files.get(place := (file.dst, file.dst_path))) is not None:
            rivals.pop(file.number, None)
            if not rivals:
                del self._files[place]

    def take_overtaken(self, node: str, path: bytes, by: JobFile | None) -> list[JobFile]:
        """Those that were asked for before a new transfer. It is that of `by`, or else of no job."""
        if not self._files or not (rivals := self._files.get((node, spelled(path)))):
            return []
        overtaken = list(takewhile(lambda file: by is None or file.number < by.number, rivals.values()))
        for file in overtaken:
            self.discard(file)
        return overtaken
