"""A workload in memory, whatever it was read or generated from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from controller.errors import InputError
from controller.workloads.dependencies import Dependencies

NO_GROUP = -1


class Row(Struct, frozen=True, gc=False):
    """One transfer of a trace."""

    id: str
    src: str
    dst: str
    size: int
    """Bytes, or slots in the paper's model."""
    release: float = 0.0
    """Seconds (or slots) from the trace's time zero. Exactly the decimal that `repr` prints."""
    weight: float = 1.0


class RequestFields(Struct, frozen=True, gc=False):
    """What a row asks for besides moving bytes."""

    line: int
    src_path: str | None = None
    dst_path: str | None = None
    checksum: str | None = None
    overwrite: bool = False
    attributes: bool = False
    dry_run: bool = False
    is_empty: bool = False
    """The file's size is 0. In the trace it has one byte, as it has in the daemon."""


@dataclass(frozen=True)
class Groups:
    numbers: NDArray[np.int32]
    """For each transfer, its group's place in `names`, or `NO_GROUP`."""
    names: list[str]
    """In order of first appearance."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Transfers as columns, in order of release, then of the file. Ids are unique, and src is never dst."""

    ids: Sequence[str]
    node_names: list[str]
    """In order of first appearance."""
    src: NDArray[np.int32]
    """Places in `node_names`, as `dst` is."""
    dst: NDArray[np.int32]
    size: NDArray[np.int64]
    release: NDArray[np.float64]
    weight: NDArray[np.float64]

    read_groups: Groups | None = None
    read_deadlines: NDArray[np.float64] | None = None
    read_producers: Groups | None = None
    """A row that names none has `NO_GROUP`."""
    request_fields: Mapping[int, RequestFields] = field(default_factory=dict)
    """By their place, for the transfers that have any."""
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why an optional column, such as "group", could not be read. That stops only those who ask for it."""

    dependencies: Dependencies | None = None
    time_zero: Decimal = Decimal(0)
    """What was taken off the file's dates, Unix times or times of day, in seconds."""
    file_order: NDArray[np.int64] | None = None
    """The transfers as the file lists them, if that may differ."""

    summary: str = ""
    """One line on what the file was taken for."""
    notices: list[str] = field(default_factory=list)
    """What else a user should know about how the file was read, such as how many rows were dropped."""

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> "Trace":
        """The rows keep their order."""
        numbers: dict[str, int] = {}
        ends = np.array(
            [numbers.setdefault(node, len(numbers)) for row in rows for node in (row.src, row.dst)], np.int32
        )
        return cls(
            [row.id for row in rows],
            list(numbers),
            ends[::2].copy(),
            ends[1::2].copy(),
            np.array([row.size for row in rows], np.int64),
            np.array([row.release for row in rows], np.float64),
            np.array([row.weight for row in rows], np.float64),
        )

    def __len__(self) -> int:
        return len(self.size)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trace)
            and (self.rows, self.problems) == (other.rows, other.problems)
            and self.depends_on_of_each() == other.depends_on_of_each()
            and self._optional_cells() == other._optional_cells()
        )

    def _optional_cells(self) -> tuple[object, object]:
        groups, deadlines = self.read_groups, self.read_deadlines
        labels = [each and (each.names, each.numbers.tolist()) for each in (groups, self.read_producers)]
        return labels, deadlines is None or deadlines.tolist()

    @cached_property
    def rows(self) -> list[Row]:
        """An object for each transfer. For a large trace, that takes longer than reading it."""
        names = np.array(self.node_names, object)
        columns = names[self.src], names[self.dst], self.size, self.release, self.weight
        return list(map(Row, self.ids, *(column.tolist() for column in columns)))

    def nodes(self) -> list[str]:
        """In order of first appearance."""
        return list(self.node_names)

    @property
    def group(self) -> NDArray[np.int32] | None:
        """Places in `group_names`, or `NO_GROUP`. None if no transfer has a group."""
        self.require("group")
        return self.read_groups.numbers if self.read_groups else None

    @property
    def group_names(self) -> list[str]:
        self.require("group")
        return self.read_groups.names if self.read_groups else []

    def group_of_each(self) -> list[str | None]:
        names: list[str | None] = [*self.group_names, None]  # `NO_GROUP` picks the last
        return [None] * len(self) if self.group is None else [names[number] for number in self.group.tolist()]

    def depends_on_of_each(self) -> list[Sequence[str]]:
        names = self.dependencies.names() if self.dependencies else {}
        return [names.get(number, ()) for number in range(len(self))]

    @property
    def deadline(self) -> NDArray[np.float64] | None:
        """Counted like `release`, and infinite for a transfer without one. None if no transfer has one."""
        self.require("deadline")
        return self.read_deadlines

    def require(self, *columns: str) -> None:
        """Raises `InputError` if one of these optional columns is there, and could not be read."""
        for column in filter(self.problems.__contains__, columns):
            raise InputError(self.problems[column])
