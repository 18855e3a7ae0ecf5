"""An event loop on virtual time, on which one process's tasks can be frozen."""

import asyncio
import contextvars
import functools
import selectors

PROCESS = contextvars.ContextVar("process", default=None)


class _Selector(selectors.SelectSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._virtual = _Selector()
        self._frozen = {}
        super().__init__(self._virtual)

    def time(self):
        return self._virtual.now

    def spend(self, seconds):
        """As a computation would, during which nothing else runs."""
        self._virtual.now += seconds

    def freeze(self, process):
        self._frozen.setdefault(process, [])

    def thaw(self, process):
        for callback, context in self._frozen.pop(process, ()):
            super().call_soon(callback, context=context)

    def call_soon(self, callback, *arguments, context=None):
        return super().call_soon(self._unless_frozen, callback, arguments, context, context=context)

    def _unless_frozen(self, callback, arguments, context):
        if context is not None and context.get(PROCESS) in self._frozen:
            self._frozen[context[PROCESS]].append((functools.partial(callback, *arguments), context))
        else:
            callback(*arguments)


def run_virtually(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


def virtual(test):
    """Make an async test run on virtual time."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        run_virtually(test(*arguments, **fixtures))

    return run
