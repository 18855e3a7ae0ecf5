"""The runs of programs that keep adding to a group, so that a cancel also stops what is on its way."""

from collections.abc import Callable, Container

from controller.protocol.requests import Submit

_REMEMBERED = 10_000


class Runs:
    """In memory only. It bridges the moment until a program hears of the cancel."""

    def __init__(self) -> None:
        self._is_called_off: dict[tuple[str, str | None, str], bool] = {}
        self.on_call_off: Callable[[Container[str], str | None], None] = lambda *_: None

    def note(self, producer: str, submit: Submit) -> None:
        """Once it is accepted."""
        if submit.run is not None:
            self._is_called_off.pop(key := (producer, submit.group, submit.run), None)
            self._is_called_off[key] = False
            if len(self._is_called_off) > _REMEMBERED:
                del self._is_called_off[next(iter(self._is_called_off))]

    def call_off(self, producers: Container[str], group: str | None) -> None:
        """None stands for all their groups."""
        for key in self._is_called_off:
            if key[0] in producers and group in (None, key[1]):
                self._is_called_off[key] = True
        self.on_call_off(producers, group)

    def is_called_off(self, producer: str, submit: Submit) -> bool:
        return submit.run is not None and self._is_called_off.get((producer, submit.group, submit.run), False)
