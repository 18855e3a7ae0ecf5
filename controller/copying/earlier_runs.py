"""What earlier runs of a copy have under way. An id begins with a digest of its file, so a run finds them."""

import contextlib
import hashlib

import msgpack

from controller.client import AsyncClient, Event
from controller.copying.order import Item, Order
from controller.copying.summary import Summary
from controller.errors import InputError

_STEM_DIGITS = 16


def name_of(order: Order) -> str:
    """Its ids begin with it, and it is the group unless the user names one."""
    return f"copy-{_digest(order.source, order.target)[:10]}"


def scope_of(order: Order) -> str:
    """The same for two runs only if the later one does all that the earlier one was to do."""
    chosen = order.rules.listed, None if order.names is None else sorted(order.names.items())
    flags = order.into_folder, order.links, order.delete, order.compare, order.recursive and bool(order.names)
    return _digest(order.source, order.target, chosen, flags)[:20]


def stem_of(name: str, item: Item) -> str:
    return f"{name}-{_digest(item.dst_path, item.entry.size, item.entry.mtime_ns)[:_STEM_DIGITS]}"


class EarlierRuns:
    def __init__(self, client: AsyncClient, order: Order, summary: Summary) -> None:
        self.undelivered_bytes = 0
        """Of the group's failed and cancelled transfers. The daemon counts them as remaining."""
        self._client, self._order, self._summary = client, order, summary
        self._name = name_of(order)
        self._ids: dict[str, str] = {}
        """Of the files that were unfinished when this run began, by stem, until they are adopted."""
        self._endings: dict[str, Event] = {}

    async def recall(self) -> None:
        """Before the destination is looked at, so that a file that arrives meanwhile is not sent twice."""
        group, unpromised = self._summary.group, 0
        # To ask for the status of a new group would leave a rejection in the daemon's log.
        async with contextlib.aclosing(self._client.list(group=group)) as members:
            if await anext(members, None) is None:
                return
        status = await self._client.group_status(group)
        self.undelivered_bytes = status.remaining or 0
        if not (status.counts or {}).get("unfinished"):
            return
        async for entry in self._client.list(group=group, state="unfinished"):
            self.undelivered_bytes -= entry.remaining or 0
            if entry.id and entry.id.startswith(self._name):
                self._ids[self._stem(entry.id)] = entry.id
                unpromised += not (entry.dst_path or "").endswith("/") and not self._keeps_deadline(entry)
        if unpromised:
            raise InputError(
                f"--deadline: {unpromised:,} transfers of this copy are under way without that promise. "
                f"Leave the flag out, or first run: lightloom cancel --group {group}"
            )

    async def reweight(self) -> None:
        """Give them the weight of this run."""
        if self._ids and self._order.weight is not None:
            await self._client.reweight_all(
                self._order.weight, group=self._summary.group, id_prefix=self._name
            )

    def adopt(self, stem: str) -> tuple[str | None, Event | None]:
        """The id of this file's transfer if there is one, and its ending if that has come meanwhile."""
        id = self._ids.pop(stem, None)
        return id, self._endings.pop(id or "", None)

    def note_ending(self, event: Event) -> None:
        if event.id and self._ids.get(self._stem(event.id)) == event.id:
            self._endings[event.id] = event

    def _stem(self, id: str) -> str:
        return id[: len(self._name) + 1 + _STEM_DIGITS]

    def _keeps_deadline(self, earlier: Event) -> bool:
        """A relative deadline counts from the first run."""
        wanted = self._order.deadline
        if wanted is None or earlier.deadline is None:
            return wanted is None
        self._summary.deadline = earlier.deadline
        return isinstance(wanted, str) or earlier.deadline <= wanted + 1


def _digest(*parts: object) -> str:
    return hashlib.sha256(msgpack.packb(parts)).hexdigest()
