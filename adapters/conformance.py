"""Checks that an adapter keeps the contract in `Adapter`. It needs no particular test framework."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from adapters.circuit import Circuit
from adapters.errors import RefusedError
from adapters.protocol import Adapter, AdapterSettings

__all__ = ["check_adapter"]


async def check_adapter(build: Callable[[AdapterSettings], Adapter], settings: AdapterSettings) -> None:
    """Try every rule on a switch, and raise an `AssertionError` that lists those the adapter breaks.

    Every adapter that `build` returns must drive the same switch. `settings` must have three nodes of two
    ports or more, and no circuits yet. Circuits are really made between those ports, and removed again.
    """
    bench = _Bench(build, settings)
    broken = []
    try:
        if found := await bench.read():
            raise ValueError(f"the ports must be free, but the switch has {_show(found)}")
        for rule in _RULES:
            try:
                await rule(bench)
            except Exception as error:
                broken.append(f"{rule.__doc__} But: {_describe(error)}")
            try:
                await bench.change(remove=sorted(await bench.read()), expect=[])
            except Exception as error:
                broken.append(f"Every circuit can be removed. But: {_describe(error)}")
                break
    finally:
        await bench.adapter.close()
    if broken:
        raise AssertionError("the adapter breaks these rules:\n" + "\n".join(f"- {each}" for each in broken))


class _Bench:
    """The adapter under test, and circuits to try on it. `ab`, `bc` and `ca` can all be lit at once."""

    def __init__(self, build: Callable[[AdapterSettings], Adapter], settings: AdapterSettings) -> None:
        nodes = sorted(node for node, ports in settings.ports.items() if len(ports) >= 2)
        if len(nodes) < 3:
            raise ValueError("the settings must have three nodes of two ports or more")
        self.a, self.b, self.c = a, b, c = nodes[:3]
        self.ab, self.bc, self.ca = Circuit(a, 0, b, 1), Circuit(b, 0, c, 1), Circuit(c, 0, a, 1)
        self.build, self.settings = build, settings
        self.adapter = build(settings)

    async def read(self) -> set[Circuit]:
        return set(await asyncio.wait_for(self.adapter.read(), self.settings.timeout_seconds))

    async def change(
        self,
        *,
        remove: Sequence[Circuit] = (),
        add: Sequence[Circuit] = (),
        expect: Sequence[Circuit],
        refused: Circuit | None = None,
    ) -> None:
        try:
            await asyncio.wait_for(self.adapter.apply(remove, add), self.settings.timeout_seconds)
        except RefusedError as refusal:
            if refused is None:
                raise
            if blameless := refusal.ports - set(refused.ports):
                raise AssertionError(f"the refusal of {refused} blames {sorted(blameless)}") from None
        else:
            if refused is not None:
                raise AssertionError(f"adding {refused} raised no RefusedError")
        await self.expect(expect)

    async def expect(self, circuits: Sequence[Circuit]) -> None:
        if (found := await self.read()) != set(circuits):
            raise AssertionError(f"read() gave {_show(found)} instead of {_show(set(circuits))}")


async def _adds_and_removes(bench: _Bench) -> None:
    """What is added or removed reads back, and other circuits stay."""
    await bench.change(add=[bench.ab], expect=[bench.ab])
    await bench.change(add=[bench.bc, bench.ca], expect=[bench.ab, bench.bc, bench.ca])
    await bench.change(remove=[bench.bc], expect=[bench.ab, bench.ca])
    await bench.change(expect=[bench.ab, bench.ca])


async def _parallel(bench: _Bench) -> None:
    """Parallel circuits are told apart by their ports."""
    twin = Circuit(bench.a, 1, bench.b, 0)
    await bench.change(add=[bench.ab, twin], expect=[bench.ab, twin])
    await bench.change(remove=[bench.ab], expect=[twin])


async def _removes_first(bench: _Bench) -> None:
    """Removals come first, so one call can move a port."""
    moved = Circuit(bench.a, 0, bench.c, 0)
    await bench.change(add=[bench.ab], expect=[bench.ab])
    await bench.change(remove=[bench.ab], add=[moved], expect=[moved])


async def _absent(bench: _Bench) -> None:
    """Removing a circuit that is not there is no error, and spares whatever holds its ports."""
    await bench.change(add=[bench.ab], expect=[bench.ab])
    await bench.change(remove=[bench.bc, Circuit(bench.a, 0, bench.c, 0)], expect=[bench.ab])


async def _busy(bench: _Bench) -> None:
    """A circuit on a busy port is refused, displaces nothing, and does not hold up the rest."""
    rival = Circuit(bench.a, 0, bench.c, 0)
    await bench.change(add=[bench.ab], expect=[bench.ab])
    await bench.change(add=[rival, bench.bc], refused=rival, expect=[bench.ab, bench.bc])


async def _unknown(bench: _Bench) -> None:
    """A circuit on an unknown port is refused, and does not hold up the rest."""
    stray = Circuit(bench.a, len(bench.settings.ports[bench.a]), bench.c, 0)
    await bench.change(add=[stray, bench.bc], refused=stray, expect=[bench.bc])


async def _cancelled(bench: _Bench) -> None:
    """A call can be cancelled at any point, and the next one still gets its own answer."""
    await bench.change(add=[bench.ab], expect=[bench.ab])
    for turns in (1, 2, 3, 5, 8, 13, 21):
        # A change that is cancelled may still land later, so this one has nothing to do.
        for call in (bench.adapter.read, lambda: bench.adapter.apply([bench.ca], [])):
            task: asyncio.Task[object] = asyncio.create_task(call())
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task], timeout=bench.settings.timeout_seconds)
            if not task.done():
                raise AssertionError("a cancelled call went on")
            with contextlib.suppress(asyncio.CancelledError):
                task.result()
            await bench.change(add=[bench.bc], expect=[bench.ab, bench.bc])
            await bench.change(remove=[bench.bc], expect=[bench.ab])


async def _restart(bench: _Bench) -> None:
    """Circuits stay lit through close(), and a new adapter finds them."""
    await bench.change(add=[bench.ab, bench.bc], expect=[bench.ab, bench.bc])
    await bench.adapter.close()
    bench.adapter = bench.build(bench.settings)
    await bench.expect([bench.ab, bench.bc])


_RULES = (_adds_and_removes, _parallel, _removes_first, _absent, _busy, _unknown, _cancelled, _restart)


def _show(circuits: set[Circuit]) -> str:
    return ", ".join(sorted(map(str, circuits))) or "no circuits"


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, AssertionError) else repr(error)
