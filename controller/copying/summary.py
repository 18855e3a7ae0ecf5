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
    run: str = ""
    files: int = 0
    """Those that needed a transfer, links included."""
    folders: int = 0
    """The empty ones that needed one."""
    bytes: int = 0
    copied_files: int = 0
    copied_bytes: int = 0
    already_there: int = 0
    to_delete: int = 0
    deleted: int = 0
    not_deleted: str | None = None
    """Why what the source lacks was left at the destination."""
    unfinished: int = 0
    seconds: float = 0
    deadline: float | None = None
    """As promised, in Unix seconds."""
    late: str | None = None
    """Why the promise is not kept."""
    cancelled: bool = False
    """Somebody stopped the copy, so there may be files that it never came to."""
    expired: bool = False
    """Its time ran out, which may leave such files too."""
    failed_transfers: int = 0
    """The rest of `failed` was cancelled, or never came to a transfer."""
    failed: list[Problem] = field(default_factory=list)
    skipped: list[Problem] = field(default_factory=list)

    @property
    def is_stopped(self) -> bool:
        return self.cancelled or self.expired

    @property
    def outcome(self) -> str:
        if self.is_stopped:
            return "cancelled" if self.cancelled else "expired"
        return "failed" if self.failed or self.not_deleted else "completed"

    def count(self, item: Item) -> None:
        if item.deletes:
            self.to_delete += 1
            return
        self.files += item.entry.kind != "folder"
        self.folders += item.entry.kind == "folder" and item.is_counted
        self.bytes += item.entry.size

    def count_copied(self, item: Item) -> None:
        self.deleted += item.deletes
        self.copied_files += item.entry.kind != "folder" and not item.deletes
        self.copied_bytes += item.entry.size

    def sentence(self, verb: str, finished: bool = False) -> str:
        files, size = (self.copied_files, self.copied_bytes) if finished else (self.files, self.bytes)
        parts = [f"{verb} {files:,} file{'s' * (files != 1)} ({format_size(size)})"]
        if finished and size:
            parts[0] += f" in {format_duration(self.seconds)}, at {format_size(size / self.seconds)}/s"
        cancelled = sum(each.code == "cancelled" for each in self.failed)
        counts = {
            "already there": self.already_there,
            "deleted" if finished else "to delete": self.deleted if finished else self.to_delete,
            "skipped": len(self.skipped),
            "failed": len(self.failed) - cancelled,
            "cancelled": cancelled,
        }
        return "; ".join(parts + [f"{count:,} {what}" for what, count in counts.items() if count])
