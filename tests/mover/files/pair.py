"""A sender's and a receiver's real decisions on real folders, a step at a time, with no thread or socket."""

import time

from msgspec.structs import replace

from controller.mover.duties import Duties
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.role import Role
from controller.mover.send.allowance import Allowance
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant, Grants
from controller.protocol.instances import Assignment, Standing
from controller.protocol.permits import Orders, Permit


class Pair:
    """The test is the daemon. `reports` has the latest of each transfer."""

    def __init__(self, directory):
        self.a, self.b = directory / "a", directory / "b"
        self.jobs, self.reports, self.grants, self.attempt, self.tick = [], {}, {}, 0, 0
        self.movers, self.seals, self.backed_up = {}, {}, None
        for node in "ab":
            (directory / node).mkdir(exist_ok=True)
            self.start(node)

    def start(self, node):
        root, role = Root(node, getattr(self, node)), Role(node, "host", node, time.monotonic)
        self.movers[node] = Duties(root, role, time.monotonic, self.jobs.append, lambda: None)

    def send(self, *names, to=None, frame_bytes=2**20, **fields):
        """One attempt at each, until it is ready or has failed."""
        self.write(*names, to=to, frame_bytes=frame_bytes, **fields)
        self.settle()

    def write(self, *names, to=None, frame_bytes=2**20, **fields):
        """Nothing is synced yet."""
        has_no_bytes = "symlink" in fields or "delete" in fields
        self.attempt, self.tick, grants = self.attempt + 1, self.tick + 1, []
        for name in names:
            size = 0 if name.endswith("/") or has_no_bytes else (self.a / name).stat().st_size
            copy, assignment = (
                FileCopy(name.encode(), (to or name).encode(), size, **fields),
                Assignment(self.attempt, "a", "b", self.backed_up),
            )
            grants.append(
                Grant("p", name, "a", "b", size or 1, 0, size or 1, 1, 1, copy, assignment=assignment)
            )
        self.grants |= {grant.id: grant for grant in grants}
        sender, receiver = self.movers["a"], self.movers["b"]
        receiver.take(Grants(self.tick, 1, [], grants, [], standings=[Standing("b", "serving")]), ["a"])
        sender.departures.expect(grants, ())
        allowance = Allowance(sender.departures)
        allowance.renew((grant, 2 * grant.size) for grant in grants)
        with Visit(sender.root) as source, Visit(receiver.root) as target:
            while cuts := allowance.cut(frame_bytes):
                for departure, start, end in cuts:
                    data = memoryview(bytearray(end - start))
                    piece = sender.departures.read(source, departure, start, data)
                    if piece and (arrival := receiver.inbound.find("a", self.tick, piece)):
                        receiver.inbound.take(target, arrival, piece, start, data[: piece.length])

    def permit(self, *names):
        self.attempt += 1
        permits = []
        for name in names:
            grant = replace(self.grants[name], assignment=Assignment(self.attempt, "a", "b", self.backed_up))
            permits.append(Permit(grant, self.seals[name]))
        self.movers["b"].obey(Orders(permits))
        self.settle()

    def copy(self, *names, **options):
        self.send(*names, **options)
        self.permit(*[name for name in names if self.outcome(name) == "ready"])
        return [self.outcome(name) for name in names]

    def settle(self):
        committer = self.movers["b"].inbound.committer
        committer.sync_soon()
        while self.jobs or committer.is_due:
            self.jobs.pop()() if self.jobs else committer.do_round()
        for node in "ba":
            self.reports |= {report.id: report for report in self.movers[node].take_reports()}
        self.seals |= {id: each.seal for id, each in self.reports.items() if each.seal}

    def outcome(self, name):
        report = self.reports[name]
        if report.failure:
            return "retry" if report.passes else report.failure.code
        return (
            "completed" if report.received == self.grants[name].size else "ready" if report.seal else "begun"
        )
