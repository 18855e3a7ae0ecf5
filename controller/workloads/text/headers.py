"""Finds which column holds which field of a transfer."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from controller.errors import InputError, quote, suggest
from controller.workloads.options import FIELDS, OPTIONAL_FIELDS, ReadOptions

REQUIRED = ("src", "dst", "size")

_OFFERED = 60
"""The most columns that a question lists."""
_OTHER_NAMES = {
    "id": "transferid flowid",
    "src": "source from sender origin srcnode sourcenode fromnode",
    "dst": "destination dest to target receiver dstnode destinationnode tonode",
    "size": "bytes filesize flowsize transfersize",
    "release": "releasetime releasedate arrival arrivaltime start starttime time timestamp date",
    "group": "groupid groupname coflow coflowid",
    "src_path": "sourcepath frompath srcfile sourcefile",
    "dst_path": "destinationpath destpath targetpath topath dstfile destinationfile destfile targetfile",
}
_JOINTS = {"release": " ", "deadline": " ", "depends_on": " ", "src_path": "/", "dst_path": "/"}
_PATH_TITLES = ("path", "file", "filename", "filepath")
_TIME_UNITS = re.compile(r"[nuμm]?s|sec|seconds?|min|minutes?|h|hours?|d|days?")
_UNITS = {"size": re.compile(r"(?:[kmgtp]i?)?b(?:ytes?)?"), "release": _TIME_UNITS, "deadline": _TIME_UNITS}
_LONG_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"} | {
    f"{prefix}bytes": f"{prefix[0]}b" for prefix in ("kilo", "mega", "giga", "tera")
}
_BASE_UNITS = ("B", "BYTE", "BYTES", "s", "sec", "second", "seconds")
_WITHOUT_SCALE = ("utc", "slots", "unix", "epoch", "iso")


@dataclass
class Layout:
    """Where a file keeps each field. A field that it lacks reads as an empty cell."""

    header: Sequence[str]
    constants: dict[str, str]
    positions: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """The unit of a field's bare numbers, where the file names one."""
    notices: list[str] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    """Why the column of an optional field could not be chosen."""
    by_key: bool = False
    """Whether each value stands beside its name, so that its number means little."""

    def describe(self) -> str:
        """The columns in use, as in "src, dst, size from columns 1, 2, 4"."""
        names = [name for name in FIELDS if name in self.positions]
        titles = [quote(title, 30) if self.by_key else str(at) for at, title in enumerate(self.header, 1)]
        places = ", ".join("+".join(titles[at] for at in self.positions[name]) for name in names)
        return (
            f"{', '.join(names)} from {'' if self.by_key else 'columns '}{places}" if names else "no columns"
        )

    def path_column(self) -> str | None:
        """The title of a column that seems to name a file, but does not say at which end."""
        if "src_path" in self.positions or "src_path" in self.constants:
            return None
        used = {at for group in self.positions.values() for at in group}
        unused = (title for at, title in enumerate(self.header) if at not in used)
        return next((title for title in unused if "".join(_words(title)) in _PATH_TITLES), None)

    def missing(self) -> list[str]:
        return [name for name in REQUIRED if name not in self.positions and name not in self.constants]

    def complaint(self) -> str:
        name, *_ = missing = self.missing()
        return (
            f"no column for {', '.join(missing)} among {_listed(self.header, _OFFERED)}: "
            f"give --column {name}=COLUMN or --constant {name}=VALUE"
        )

    def place(self, name: str) -> str:
        """What messages call the source of a field."""
        if name not in self.positions:
            return f"--constant {name}"
        return "column " + "+".join(f"{at + 1} ({quote(self.header[at])})" for at in self.positions[name])

    def picker(self) -> Callable[[list[str]], Sequence[str]]:
        """A function from as many cells as the header has to the cells of `FIELDS`."""
        width = len(self.header)
        constants = [self.constants.get(name, "") for name in FIELDS]
        pick = itemgetter(*(self.positions.get(name, [width + at])[0] for at, name in enumerate(FIELDS)))
        joined = {FIELDS.index(name): group for name, group in self.positions.items() if len(group) > 1}

        def pick_and_join(cells: list[str]) -> list[str]:
            picked = list(pick(cells + constants))
            for at, group in joined.items():
                parts = [cells[position].strip() for position in group]
                picked[at] = _JOINTS.get(FIELDS[at], "-").join(filter(None, parts))
            return picked

        return pick_and_join if joined else lambda cells: pick(cells + constants)


def find_layout(header: Sequence[str], options: ReadOptions) -> Layout:
    """Raises `InputError` if a column that the user named is absent, or two columns claim one field."""
    layout = Layout([title.strip() for title in header], dict(options.constants))
    for name, wanted in options.columns.items():
        layout.positions[name] = _named_positions(layout.header, name, wanted)
    for name in FIELDS:
        if name not in layout.positions and name not in layout.constants:
            try:
                _recognise(layout, name)
            except InputError as error:
                if name not in OPTIONAL_FIELDS:
                    raise
                layout.problems[name] = str(error)
    for name in filter(layout.positions.__contains__, _UNITS):
        if unit := title_unit(name, layout.header[layout.positions[name][0]]):
            layout.units[name] = unit
            if unit not in _BASE_UNITS and not (options.size_unit if name == "size" else options.time_unit):
                layout.notices.append(f"{layout.place(name)} is read in {unit}")
    used = {at for group in layout.positions.values() for at in group}
    if unused := [title for at, title in enumerate(layout.header) if title and at not in used]:
        layout.notices.append(f"columns not used: {_listed(unused)}")
    return layout


def numbered_layout(width: int, options: ReadOptions) -> Layout:
    """For a file with no header, whose cells must never be taken for the names of columns."""
    header, positions = [""] * width, {}
    for name, wanted in options.columns.items():
        for part in wanted.split("+"):
            if not re.fullmatch(r"\d{1,6}", part, re.ASCII) or not 1 <= int(part) <= width:
                raise InputError(f"--column {name}: no column {quote(part)}; they count from 1 to {width}")
            header[int(part) - 1] = name
        positions[name] = [int(part) - 1 for part in wanted.split("+")]
    return Layout(header, dict(options.constants), positions)


def fixed_layout(header: Sequence[str], fields: Sequence[str], options: ReadOptions) -> Layout:
    """For a format whose columns hold `fields`, with "" for a column that is not used."""
    positions = {name: [at] for at, name in enumerate(fields) if name and name not in options.constants}
    return Layout(header, dict(options.constants), positions)


def unit_of(name: str, word: str) -> str | None:
    """The unit that `word` names for a field, in the spelling that the unit parsers take."""
    word = "".join(_words(word))
    word = _LONG_UNITS.get(word, word)
    if name not in _UNITS or not _UNITS[name].fullmatch(word):
        return None
    return word.upper() if name == "size" else word


def title_unit(name: str, title: str) -> str | None:
    """The unit at the end of a column's title, as in "Size (GB)"."""
    return unit_of(name, "".join(_words(title)[-1:]))


def recognised_positions(header: Sequence[str], name: str) -> list[int]:
    """The columns that bear a field's own name, or else another usual one."""
    stems = [_stem(name, title) for title in header]
    exact = [at for at, stem in enumerate(stems) if stem == name.replace("_", "")]
    return exact or [at for at, stem in enumerate(stems) if stem in _OTHER_NAMES.get(name, "").split()]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title[:200]).casefold())


def _named_positions(header: Sequence[str], name: str, wanted: str) -> list[int]:
    positions = []
    for part in [wanted] if wanted in header else wanted.split("+"):
        found = [at for at, title in enumerate(header) if title == part]
        if not found and not part.isdecimal():
            found = [at for at, title in enumerate(header) if title and _words(title) == _words(part)]
        if not found and re.fullmatch(r"[1-9]\d{0,5}", part) and int(part) <= len(header):
            found = [int(part) - 1]
        if len(found) > 1:
            raise InputError(f"--column {name}: {len(found)} columns are called {quote(part)}: give a number")
        if not found:
            hint = suggest(part, header[:200])
            raise InputError(
                f"--column {name}: no column {quote(part)} among {_listed(header, _OFFERED)}{hint}"
            )
        positions += found
    return positions


def _recognise(layout: Layout, name: str) -> None:
    taken = {at for group in layout.positions.values() for at in group}
    found = recognised_positions(
        ["" if at in taken else title for at, title in enumerate(layout.header)], name
    )
    stems = [_stem(name, layout.header[at]) for at in found]
    if stems == ["date", "time"]:
        layout.positions[name] = found
    elif len(found) > 1:
        titles = _listed([layout.header[at] for at in found])
        raise InputError(f"{name} could be any of {titles}: choose with --column {name}={found[0] + 1}")
    elif found:
        layout.positions[name] = found
    if found and stems != [name.replace("_", "")]:
        layout.notices.append(f"{name} is read from {layout.place(name)}")


def _stem(name: str, title: str) -> str:
    """A title without its unit: "Size (GB)", "size_gb" and "size in GB" are all "size"."""
    if title[:1].isdigit():
        return title  # No field has such a name, and a line that is tried as a header may hold thousands.
    words = _words(title)
    if len(words) > 1 and (unit_of(name, words[-1]) or words[-1] in _WITHOUT_SCALE):
        words = words[:-2] if words[-2] == "in" else words[:-1]
    return "".join(words)


def _listed(titles: Sequence[str], most: int = 12) -> str:
    return ", ".join(quote(title, 30) for title in titles[:most]) + (", ..." if len(titles) > most else "")
