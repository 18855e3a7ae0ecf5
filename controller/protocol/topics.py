"""The topic names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Topics:
    prefix: str

    @property
    def topology(self) -> str:
        return f"{self.prefix}/v1/topology"

    @property
    def status(self) -> str:
        return f"{self.prefix}/v1/status"

    @property
    def probe(self) -> str:
        return f"{self.prefix}/v1/probe"

    def request(self, producer: str) -> str:
        return f"{self.prefix}/v1/request/{producer}"

    def event(self, producer: str) -> str:
        return f"{self.prefix}/v1/event/{producer}"

    def grant(self, node: str) -> str:
        return f"{self.prefix}/v1/grant/{node}"

    def progress(self, node: str) -> str:
        return f"{self.prefix}/v1/progress/{node}"

    def browse(self, name: str) -> str:
        """To the daemon: a producer's questions about files, or a mover's answers."""
        return f"{self.prefix}/v1/browse/{name}"

    def listing(self, name: str) -> str:
        """The same, as the daemon passes them on."""
        return f"{self.prefix}/v1/listing/{name}"


def sender(topic: str) -> str:
    """The producer or node that a topic ends in."""
    return topic.rpartition("/")[2]
