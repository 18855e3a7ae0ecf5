"""What the store needs of a database. SQLite and PostgreSQL each provide it. Every call blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar

from controller.service.store import schema


class Database(ABC):
    _DIALECT: ClassVar[schema.Dialect]
    EMPTY_TABLE: ClassVar[str]
    IN_LIST: ClassVar[str]
    """SQL that tests a column against one parameter from `as_list`."""

    name: str
    """For messages. Holds no secret."""

    def cannot_hold(self, text: str) -> str | None:
        """Why the database could not store this text, if so. It does not block."""
        return None

    def migrate(self, old_version: int, new_version: int) -> None:
        for statement in schema.statements(self._DIALECT, old_version, new_version):
            self.execute(statement)

    def has_rows(self, table: str) -> bool:
        return bool(self.rows(f"SELECT 1 FROM {table} LIMIT 1"))

    def delete(self, table: str, numbers: list[int], column: str = "arrival") -> None:
        self.execute(f"DELETE FROM {table} WHERE {column} {self.IN_LIST}", [self.as_list(numbers)])

    def rows_of(self, table: str, arrivals: list[int]) -> list[Any]:
        statement = f"SELECT * FROM {table} WHERE arrival {self.IN_LIST}"
        return self.rows(statement, [self.as_list(arrivals)]) if arrivals else []

    def rows(self, statement: str, parameters: Sequence[object] = ()) -> list[Any]:
        with self._translating():
            return list(self.execute(statement, parameters).fetchall())

    @abstractmethod
    def release(self) -> None:
        """Drop the connection after a failure. A shared store gives up the lead with it."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def take_lead(self) -> bool: ...

    @abstractmethod
    def _translating(self) -> AbstractContextManager[None]:
        """Turns the driver's errors into ours."""

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]: ...

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Connects beside the leader, and reads one moment."""

    @abstractmethod
    def tables(self) -> set[str]: ...

    @abstractmethod
    def execute(self, statement: str, parameters: Sequence[object] = ()) -> Any:
        """Parameters are marked with `?`. Returns a cursor."""

    @abstractmethod
    def insert(self, table: str, rows: Sequence[Iterable[object]]) -> None: ...

    @abstractmethod
    def as_list(self, values: list[str] | list[int]) -> object: ...
