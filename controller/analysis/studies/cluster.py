"""Runs independent tasks on the workers of a Dask cluster."""

import contextlib
import logging
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from controller.analysis.studies.packing import pack, unpack
from controller.errors import InputError, RunError, quote
from controller.version import __version__

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_CONNECT_SECONDS = 10
_MOST_SUBMITTED = 2000


class Cluster:
    def __init__(self, address: str, notify: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--cluster needs Dask: pip install 'lightloom[cluster]'") from None
        self._dask: Any = distributed
        self._address, self._notify = address, notify

    @contextlib.contextmanager
    def run(
        self, function: Callable[[_Shared, _Task], _Result], shared: _Shared, tasks: Sequence[_Task]
    ) -> Iterator[Iterator[tuple[int, _Result]]]:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with self._connect() as client:
            if not client.nthreads():
                self._notify("the cluster has no workers yet; waiting for one")
                client.wait_for_workers(1)
            # Unlike scattered data, the result of a task is made again if its worker dies.
            common = client.submit(_unpack_shared(), pickle.dumps(shared), __version__, pure=False)
            yield self._results(client, function, common, tasks)

    def _connect(self) -> Any:
        try:
            return self._dask.Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--cluster: {quote(self._address)} is no address of a scheduler, "
                f"such as tcp://host:8786 ({error})"
            ) from None
        except OSError:
            raise RunError(f"no Dask scheduler answered at {self._address} in {_CONNECT_SECONDS} s") from None

    def _results(
        self, client: Any, function: Callable[..., _Result], common: Any, tasks: Sequence[object]
    ) -> Iterator[tuple[int, _Result]]:
        prefix, waiting = f"lightloom-{uuid.uuid4().hex}", enumerate(tasks)
        running = self._dask.as_completed(loop=client.loop)
        numbers: dict[str, int] = {}

        def top_up() -> None:
            for number, task in islice(waiting, _MOST_SUBMITTED - len(numbers)):
                numbers[key := f"{prefix}-{number}"] = number
                running.add(client.submit(_call, common, pack((function, task)), key=key))

        try:
            if error := common.exception():
                raise error
            top_up()
            for future in running:
                number, result = numbers.pop(future.key), future.result()
                future.release()
                top_up()
                yield number, result
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"the cluster failed: {type(error).__name__}: {error}") from None


def _unpack_shared() -> Callable[[bytes, str], object]:
    """A nested function travels whole, and so can report that a worker lacks this package."""

    def load(packed: bytes, version: str) -> object:
        try:
            from controller.version import __version__ as installed
        except ImportError:
            installed = "none"
        if installed != version:
            raise RuntimeError(f"its workers need lightloom {version}, and one has {installed}")
        return pickle.loads(packed)

    return load


def _call(shared: object, packed: bytes) -> object:
    function, task = unpack(packed)
    return function(shared, task)
