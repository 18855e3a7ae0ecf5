"""How both ends of a transfer name it, and what they say of its file."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from controller.protocol.grants import ATTRIBUTES, DELETE, FILES, LINKS, PACING, PERMITS, POOLS, RELAY, Grant

ABILITIES_WITHOUT_ROOT = (RELAY, PERMITS, PACING, POOLS)
ABILITIES = (*ABILITIES_WITHOUT_ROOT, FILES, ATTRIBUTES, LINKS, DELETE)
Name: TypeAlias = tuple[str, str, int]
"""A transfer's producer, id and serial."""

Mode: TypeAlias = Annotated[int, Meta(ge=0, le=0o777)]
_Long: TypeAlias = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]


class Seal(Struct, frozen=True, array_like=True, gc=False):
    """Comes with the last byte of a file."""

    checksum: Annotated[bytes, Meta(max_length=16)]
    mode: Mode
    mtime_ns: _Long
    """As near as 64 bits come. Released movers read nothing after this."""
    far_time: tuple[_Long, Annotated[int, Meta(ge=0, lt=10**9)]] | None = None
    """Seconds and nanoseconds, for a time before 1677 or after 2262."""
    folder_bits: Annotated[int, Meta(ge=0, le=0o3000)] = 0
    """Sticky and set-gid."""

    @classmethod
    def of(cls, checksum: bytes, mode: int, mtime_ns: int) -> "Seal":
        near_ns = max(-(2**63), min(mtime_ns, 2**63 - 1))
        far_time = None if near_ns == mtime_ns else divmod(mtime_ns, 10**9)
        return cls(checksum, mode & 0o777, near_ns, far_time, mode & 0o3000)

    @property
    def exact_mtime_ns(self) -> int:
        return self.far_time[0] * 10**9 + self.far_time[1] if self.far_time else self.mtime_ns


def name_of(grant: Grant) -> Name:
    return grant.producer, grant.id, grant.serial


def attempt_of(grant: Grant) -> int | None:
    """None from a daemon that makes no assignments, and gives no permits."""
    return grant.assignment.attempt if grant.assignment else None


def backup_of(grant: Grant) -> float | None:
    """The time of the backup that the transfer was restored from, if it was."""
    return grant.assignment.backed_up if grant.assignment else None
