"""The numbers by which the engine knows producers, each with its share."""

from collections.abc import Container

from controller.config import Config
from controller.config.schema import EVERYBODY_ELSE
from controller.core.arrays.columns import Floats
from controller.core.backlog.accounts import most_producers


class Shares:
    """A producer keeps its number while it is idle, and with it what it owes, until the number is needed.

    Those for which no number is left have the number 0 together, with the share of "*".
    """

    def __init__(self, config: Config, shares: Floats) -> None:
        self._config, self._shares = config, shares
        self._numbers: dict[str, int] = {}
        self.names = [EVERYBODY_ELSE]
        """By number."""
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = config
        for name in config.producers:
            if name != EVERYBODY_ELSE and name not in self._numbers and self._has_new_number():
                self._give(len(self.names), name)
        for number, name in enumerate(self.names):
            self._shares[number] = config.producer(name).share

    def number_of(self, producer: str, busy: Container[str]) -> int:
        if producer in self._numbers:
            return self._numbers[producer]
        if self._has_new_number():
            return self._give(len(self.names), producer)
        idle = next(
            (name for name in self._numbers if name not in busy and name not in self._config.producers), None
        )
        return 0 if idle is None else self._give(self._numbers.pop(idle), producer)

    def _has_new_number(self) -> bool:
        return len(self.names) < most_producers(len(self._config.nodes))

    def _give(self, number: int, producer: str) -> int:
        self.names[number : number + 1] = [producer]
        self._numbers[producer], self._shares[number] = number, self._config.producer(producer).share
        return number
