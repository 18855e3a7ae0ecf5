"""What one mover has to send, receive and report, as the daemon's messages leave it. It has no sockets."""

from collections.abc import Callable, Collection

from controller.mover.files.root import Root
from controller.mover.names import name_of
from controller.mover.receive.incoming import Inbound
from controller.mover.role import Role
from controller.mover.send.outgoing import Departures
from controller.mover.totals import Totals
from controller.mover.wire.threads import Background
from controller.protocol.grants import Grants, Report
from controller.protocol.permits import Orders, TopUp

_GRACE_SECONDS = 1.0
"""A mover that hears nothing for longer may have been replaced. Beginning a file would undo the other's."""


class Duties:
    def __init__(
        self,
        root: Root | None,
        role: Role,
        clock: Callable[[], float],
        background: Background,
        on_news: Callable[[], None],
    ) -> None:
        """`on_news` is called, from any thread, when a report should not wait."""
        self.root, self.role, self.totals = root, role, Totals()
        self.inbound = Inbound(root, role.instance, self.totals, background, on_news)
        self.departures = Departures(root, clock, background, on_news)
        self._others_seen: frozenset[str] | None = None
        self._clock, self._tick_ends = clock, 0.0
        self.inbound.grants_hold = lambda: not role.others or clock() < self._tick_ends + _GRACE_SECONDS

    def take(self, whole: Grants, secured_peers: Collection[str]) -> Grants:
        """Begin a tick as its receiver. Return the part of the message that is this mover's."""
        own, inbound = self.role.own_part(whole), self.inbound
        if whole.tick != inbound.tick + 1 or not self.role.is_serving:
            self._others_seen = None  # another mover may serve meanwhile, and leave partial files
        self._tick_ends = self._clock() + whole.seconds_left
        # A daemon that knows this mover names the files that have ended by their serials.
        inbound.forget(inbound.names_under(whole.finished, with_files=not whole.standings))
        if len(own.incoming) < len(whole.incoming):
            inbound.hand_over(set(map(name_of, whole.incoming)) - set(map(name_of, own.incoming)))
        inbound.expect(own.tick, [grant for grant in own.incoming if grant.src in secured_peers])
        if self.role.is_serving and inbound.committer and self.root and not self.root.read_only:
            if self._others_seen is None or self._others_seen - self.role.others:
                inbound.committer.take_over(self.role.others)
            self._others_seen = self.role.others
        return own

    def take_more(self, more: TopUp, secured_peers: Collection[str]) -> TopUp | None:
        """The same within a tick. None if this mover has missed the tick's own message."""
        if more.tick != self.inbound.tick:
            return None
        own = self.role.own_top_up(more)
        if len(own.incoming) < len(more.incoming):
            self.inbound.hand_over(set(map(name_of, more.incoming)) - set(map(name_of, own.incoming)))
        self.inbound.expect_more(own.number, [grant for grant in own.incoming if grant.src in secured_peers])
        return own

    def obey(self, orders: Orders) -> None:
        self.inbound.forget(orders.ended)
        self.inbound.permit(
            permit
            for permit in orders.permits
            if permit.grant.assignment and permit.grant.assignment.receiver == self.role.instance
        )

    def take_reports(self) -> list[Report]:
        reports = [*self.inbound.take_reports(), *self.departures.take_reports()]
        self.role.problem = (self.root.problem if self.root else None) or ""
        return reports
