"""Circuits and ports, as the engine and the adapters both name them."""

from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import force_setattr

Port: TypeAlias = tuple[str, int]
"""A node's name and one of its ports, counted from 0."""


class Circuit(Struct, frozen=True, order=True, gc=False):
    """An undirected link between two ports. The ends are sorted, so either spelling is the same circuit."""

    a: str
    a_port: int
    b: str
    b_port: int

    def __post_init__(self) -> None:
        if self.b < self.a or (self.b == self.a and self.b_port < self.a_port):
            swapped = (self.b, self.b_port, self.a, self.a_port)
            for field, value in zip(self.__struct_fields__, swapped, strict=True):
                force_setattr(self, field, value)

    @property
    def ports(self) -> tuple[Port, Port]:
        """Both ends."""
        return (self.a, self.a_port), (self.b, self.b_port)

    def __str__(self) -> str:
        return f"{self.a}:{self.a_port}-{self.b}:{self.b_port}"
