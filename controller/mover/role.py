"""Whether this run of the mover serves its node, and which grants are its own. No I/O."""

import hashlib
from collections.abc import Callable, Iterable

import structlog
from msgspec.structs import replace

from controller.protocol.grants import Grant, Grants
from controller.protocol.instances import MAX_TEXT, Introduction, Standing
from controller.protocol.permits import TopUp

_TICKS_TO_BE_NAMED = 3
"""A daemon that has not named this mover by then is of a release that names none."""

log = structlog.get_logger()


class Role:
    def __init__(
        self, instance: str, host: str, root: str, clock: Callable[[], float], pool: str = ""
    ) -> None:
        self.instance, self.problem = instance, ""
        self.others: frozenset[str] = frozenset()
        """The node's other movers that the daemon hears."""
        self._standing = Standing(instance, "")
        self._unnamed_ticks, self._has_work = 0, False
        self._introduction = Introduction(instance, _shortened(host), _shortened(root), pool=pool)
        self._clock, self._started = clock, clock()

    @property
    def is_serving(self) -> bool:
        state = self._standing.state
        return state == "serving" or (state != "refused" and self._unnamed_ticks >= _TICKS_TO_BE_NAMED)

    @property
    def is_first(self) -> bool:
        """Of its pool, if it is in one."""
        return self._standing.is_first

    def introduction(self) -> Introduction:
        uptime, problem = int(self._clock() - self._started), _shortened(self.problem)
        return replace(self._introduction, uptime=uptime, standing=self._standing.state, problem=problem)

    def own_part(self, message: Grants) -> Grants:
        """Take in a tick's message, and return it without the work of the node's other movers."""
        own = next((each for each in message.standings if each.instance == self.instance), None)
        self.others = frozenset(each.instance for each in message.standings) - {self.instance}
        self._unnamed_ticks = 0 if message.standings else self._unnamed_ticks + 1
        if not message.standings and any(each.file and not each.assignment for each in message.incoming):
            self._unnamed_ticks = _TICKS_TO_BE_NAMED  # it is given files all the same
        if own and own != self._standing and self._standing.state != "refused":
            self._tell(own)
            self._standing = own
        is_named = not message.standings or bool(own and self.is_serving)
        self._has_work = is_named and self._standing.state != "refused"
        return replace(
            message,
            grants=self._own(message.grants, "sender"),
            incoming=self._own(message.incoming, "receiver"),
            relays=message.relays if self._has_work else [],
        )

    def own_top_up(self, more: TopUp) -> TopUp:
        return replace(
            more, grants=self._own(more.grants, "sender"), incoming=self._own(more.incoming, "receiver")
        )

    def _own(self, grants: Iterable[Grant], end: str) -> list[Grant]:
        mine = ("", self.instance) if self._standing.is_first else (self.instance,)
        return (
            [each for each in grants if getattr(each.assignment, end, "") in mine] if self._has_work else []
        )

    def _tell(self, standing: Standing) -> None:
        if standing.state == "refused":
            log.error("this mover gets no work until it is started again", cause=standing.reason)
        elif standing.state != "serving" and standing.reason:
            log.warning("this mover gets no work for now", cause=standing.reason)
        elif self._standing.reason:
            log.info("this mover now serves its node")


def _shortened(text: str) -> str:
    """Texts that differ still do."""
    if len(text) <= MAX_TEXT:
        return text
    return f"{text[: MAX_TEXT - 11]}...{hashlib.sha256(text.encode()).hexdigest()[:8]}"
