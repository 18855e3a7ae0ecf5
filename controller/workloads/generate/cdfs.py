"""Reads a distribution of sizes: `<size> <cumulative share>` a line, in percent or as a fraction."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from controller.errors import InputError, quote
from controller.units import MAX_SIZE_BYTES, format_size, parse_size
from controller.workloads.options import DecimalMark
from controller.workloads.text.headers import title_unit
from controller.workloads.text.small_tables import Grid, GridRow
from controller.workloads.text.stated_counts import counted

_SHARE_TITLE = re.compile("cdf|cumul|share|prob|percent|fraction|%", re.IGNORECASE)
_ROUNDING = Decimal("0.001")


@dataclass(frozen=True)
class Cdf:
    points: list[tuple[float, float]]
    """Sizes in bytes, each with the share of transfers up to that size. The last share is 1."""
    notices: list[str]
    summary: str
    """One line on what the file was taken for."""


def read_cdf(source: Path, encoding: str | None = None, decimal: DecimalMark | None = None) -> Cdf:
    grid = Grid.read(source, encoding, decimal)
    headings = grid.take_headings()
    if not grid.rows:
        raise InputError(f"{grid.text.name} holds no lines of the form <size> <cumulative share>")
    if len(grid.rows) > 2 and len(grid.rows[0].cells) == 1 and not headings:
        # Homa's files start with the mean, and others with the number of points.
        grid.notices.append(f"line {grid.rows.pop(0).line} is taken for a mean or a count, and is left out")
    size_at, share_at, size_unit = _columns(grid, headings)
    points: list[tuple[Decimal, Decimal]] = []
    for row in grid.rows:
        point = _size(grid, row, size_at, size_unit), _share(grid, row, share_at)
        for at, value, previous in zip(
            (size_at, share_at), point, points[-1] if points else point, strict=True
        ):
            if value < previous:
                raise grid.error(
                    row, at, f"{quote(row.cells[at])} is below the line before: a CDF only rises"
                )
        points.append(point)
    largest, whole = points[-1]
    if not any(abs(whole / full - 1) <= _ROUNDING for full in (1, 100)):
        raise grid.error(grid.rows[-1], share_at, f"the last share must be 1 or 100, not {whole:.6g}")
    if largest < 1:
        raise grid.error(grid.rows[-1], size_at, "the largest size is less than a byte")
    summary = (
        f"read as a distribution of sizes (size, share from columns {size_at + 1}, {share_at + 1}; "
        f"bare sizes in {size_unit or 'bytes'}; shares {'in percent' if whole > 2 else 'of 1'}): "
        f"{counted(len(points), 'point')}, up to {format_size(float(largest))}"
    )
    return Cdf([(float(size), float(share / whole)) for size, share in points], grid.notices, summary)


def _columns(grid: Grid, headings: list[GridRow]) -> tuple[int, int, str]:
    """Where the size and the share are, and the unit of the sizes."""
    width = max(len(grid.rows[0].cells), 2)
    grid.require_width(width)
    size_at, share_at = 0, 1
    headers = [row.cells for row in headings if len(row.cells) == width]
    for header in headers:
        shares = [at for at, title in enumerate(header) if _SHARE_TITLE.search(title)]
        if len(shares) == 1:
            size_at, share_at = (1 if shares[0] == 0 else 0), shares[0]
    if width == 3 and not headers and len({row.cells[1] for row in grid.rows}) == 1:
        share_at = 2
        grid.notices.append("three columns, as for ns-2, whose sizes are packets: if so, give --scale 1460")
    elif width > 2 and not headers:
        raise grid.text.error(grid.rows[0].line, f"expected a size and a share, and found {width} values")
    units = [unit for header in headers if (unit := title_unit("size", header[size_at]))]
    return size_at, share_at, units[-1] if units else ""


def _size(grid: Grid, row: GridRow, at: int, column_unit: str) -> Decimal:
    value, unit = grid.amount(row, at, whole=not column_unit)
    try:
        value *= parse_size(f"1 {unit or column_unit}")
    except InputError as error:
        raise grid.error(row, at, error) from None
    if value > MAX_SIZE_BYTES:
        raise grid.error(row, at, f"{quote(row.cells[at])} is more than 2^60 bytes")
    return value


def _share(grid: Grid, row: GridRow, at: int) -> Decimal:
    value, unit = grid.amount(row, at)
    if unit not in ("", "%"):
        raise grid.error(row, at, f"{quote(row.cells[at])} is not a share")
    return value
