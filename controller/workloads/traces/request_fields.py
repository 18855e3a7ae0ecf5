"""The columns that change what a row asks for: its files, a dry run, or another operation."""

from collections.abc import Sequence

from controller.errors import InputError, quote
from controller.workloads.options import FILE_FIELDS, FLAG_FIELDS, REQUEST_FIELDS
from controller.workloads.text.headers import Layout
from controller.workloads.trace import RequestFields

_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)
_OTHER_OPS = ("cancel", "reweight", "status", "pause", "resume", "list")
_NOT_FROM_FILES = {"symlink": "copy --links", "delete": "copy --delete", "expire": "submit --expire"}


def read_request_fields(
    cells: Sequence[str], line: int, layout: Layout, as_requests: bool
) -> RequestFields | None:
    """Raises `InputError` for a row that is no plain submit.

    In a log, a column such as `op` or `batch` may mean anything. So unless the rows are to be sent as
    requests, only what the protocol would understand is refused.
    """
    given = {name: cell for name, cell in zip(REQUEST_FIELDS, cells, strict=True) if cell.strip()}

    def refusal(name: str, cause: str) -> InputError:
        return InputError(f"line {line}, {layout.place(name)}: {cause}. {how_to_ignore(name)}")

    def flag(name: str) -> bool:
        truth = _TRUTH.get(given.get(name, "").strip().casefold())
        if truth is None and as_requests:
            raise refusal(name, f"{quote(given[name])} is neither true nor false")
        return bool(truth)

    op = given.get("op", "submit").strip().casefold()
    if op in _OTHER_OPS or (as_requests and op != "submit"):
        raise refusal("op", f"a file can only submit transfers, and cannot {quote(op)}")
    if len(batch := [name for name in ("batch", "batch_size") if name in given]) >= (1 if as_requests else 2):
        raise refusal(batch[-1], "a file cannot form batches, but submit --together makes one of all rows")
    for name, instead in _NOT_FROM_FILES.items():
        if as_requests and name in given:
            raise refusal(name, f"a file cannot ask for this, but {instead} does")
    paths = given.get("src_path"), given.get("dst_path")
    fields = RequestFields(line, *paths, given.get("checksum"), *map(flag, FLAG_FIELDS))
    named = [name for name in FILE_FIELDS if getattr(fields, name)]
    if as_requests and named and not all(paths):
        raise refusal(named[0], "to copy a file, a row needs both src_path and dst_path")
    return fields if named or fields.dry_run else None


def how_to_ignore(*names: str) -> str:
    return f"To do without, give {' '.join(f'--constant {name}=' for name in names)}"
