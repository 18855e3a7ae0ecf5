"""What the commands ask of the daemon beyond the public client, such as an operator's requests."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping

from msgspec.structs import replace

from controller.client.asynchronous import AsyncClient
from controller.client.errors import RejectedError
from controller.protocol.messages import Event


class OperatorClient(AsyncClient):
    """`fields` are those of a request, such as a filter with `owner` or `all_producers`."""

    async def entries(self, op: str, fields: Mapping[str, object]) -> AsyncGenerator[Event, None]:
        """Of every page of `list` or `usage`."""
        async for page in self._daemon.pages(op, fields):
            for entry in page.entries or ():
                yield entry

    def pages(self, op: str, fields: Mapping[str, object]) -> AsyncGenerator[Event, None]:
        return self._daemon.pages(op, fields)

    async def act_on_matches(self, op: str, fields: Mapping[str, object]) -> int:
        return await self._apply(op, fields)

    async def act_on_ids(self, op: str, ids: Iterable[str], fields: Mapping[str, object]) -> list[Event]:
        """Return the answer for each, in order. A rejection is not raised."""

        if not fields.keys() & {"owner", "all_producers"}:
            return await self._daemon.ask({**fields, "op": op, "id": each} for each in ids)

        async def act(transfer_id: str) -> Event:
            try:
                answer = await self._daemon.select({**fields, "op": op, "id": transfer_id})
            except RejectedError as error:
                return replace(error.event, id=transfer_id)
            return (answer.entries or [answer])[0]

        return list(await asyncio.gather(*map(act, ids)))

    async def send(self, request: Mapping[str, object]) -> Event:
        """A rejection is not raised."""
        return (await self._daemon.ask([request]))[0]
