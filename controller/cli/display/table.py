"""A table of plain text."""

from collections.abc import Sequence

from controller.cli.display.events import printable

_ROWS_AT_ONCE = 1000


class Table:
    """Prints as it goes, so a long list needs no memory. Columns widen when they must."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header, self._rows = [header], list[Sequence[str]]()
        self._widths = [0] * len(header)

    def add(self, cells: Sequence[str]) -> None:
        self._rows.append(list(map(printable, cells)))
        if len(self._rows) == _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            rows, self._header, self._rows = self._header + self._rows, [], []
            self._widths = [
                max(width, *map(len, cells)) for width, *cells in zip(self._widths, *rows, strict=True)
            ]
            print(
                "\n".join("  ".join(map(str.ljust, row, self._widths)).rstrip() for row in rows), flush=True
            )
