"""How a copy stands, in figures and in words."""

from dataclasses import dataclass, field

from controller.copying.order import Item
from controller.units import format_duration, format_size


@dataclass(frozen=True)
class Problem:
    path: str
    """At the source."""
    code: str
    message: str


@dataclass
class Summary:
    group: str
    files: int = 0
    """Those that needed a transfer."""
    folders: int = 0
    """The empty ones that needed one."""
    bytes: int = 0
    copied_files: int = 0
    copied_bytes: int = 0
    already_there: int = 0
    unfinished: int = 0
    seconds: float = 0
    deadline: float | None = None
    """As promised, in Unix seconds."""
    late: str | None = None
    """Why the promise is not kept."""
    cancelled: bool = False
    """Somebody stopped the copy, so there may be files that it never came to."""
    failed: list[Problem] = field(default_factory=list)
    skipped: list[Problem] = field(default_factory=list)

    def count(self, item: Item) -> None:
        self.files += item.entry.kind == "file"
        self.folders += item.entry.kind == "folder" and item.is_counted
        self.bytes += item.entry.size

    def count_copied(self, item: Item) -> None:
        self.copied_files += item.entry.kind == "file"
        self.copied_bytes += item.entry.size

    def sentence(self, verb: str, finished: bool = False) -> str:
        files, size = (self.copied_files, self.copied_bytes) if finished else (self.files, self.bytes)
        parts = [f"{verb} {files:,} file{'s' * (files != 1)} ({format_size(size)})"]
        if finished and size:
            parts[0] += f" in {format_duration(self.seconds)}, at {format_size(size / self.seconds)}/s"
        cancelled = sum(each.code == "cancelled" for each in self.failed)
        counts = {
            "already there": self.already_there,
            "skipped": len(self.skipped),
            "failed": len(self.failed) - cancelled,
            "cancelled": cancelled,
        }
        return "; ".join(parts + [f"{count:,} {what}" for what, count in counts.items() if count])
