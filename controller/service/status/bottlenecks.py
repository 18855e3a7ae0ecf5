"""Names what keeps a transfer from going faster: a cap, a disk, the network or ports."""

import math
from typing import NamedTuple

from controller.config.caps import NodeCap
from controller.core.backlog.limits.limits import ANY, Scope
from controller.core.transfers.batches import Transfer
from controller.core.wait_reasons import Situation
from controller.protocol.paths import DESTINATION_DISK, SOURCE_DISK
from controller.protocol.times import format_moment
from controller.service.ledger.ledger import Ledger
from controller.units import format_rate

CAP, DISK, NETWORK, PORTS = "cap", "disk", "network", "ports"
_NEAR = 0.85
"""A path that carries this share of a cap is held back by the cap."""


class Bottleneck(NamedTuple):
    kind: str
    reason: str | None = None


def bottleneck_of(ledger: Ledger, transfer: Transfer, situation: Situation) -> Bottleneck | None:
    """None if it gets all that it wants, or waits for something else."""
    if situation.state != "running" and not situation.competes:
        return None
    path, limits = (transfer.src, transfer.dst), ledger.engine.limits
    wants_more = transfer.granted_bytes < transfer.remaining_bytes
    spent = ledger.engine.spent_limits(*path) if limits and wants_more else []
    reached = _describe(ledger, min(spent, key=lambda scope: _rate(ledger, scope))) if spent else None
    if not transfer.granted_bytes:
        return reached or Bottleneck(PORTS)
    if (
        reached
        and reached.kind == CAP
        and _rate(ledger, path) >= _NEAR * min(_rate(ledger, each) for each in spent)
    ):
        return reached
    if lag := ledger.meter.lag_of(path):
        return _slow_path(*path, lag.cause, lag.rate, " at present")
    if reached and reached.kind != CAP:
        return reached
    if (measured := limits.measured.get(path)) and wants_more:
        return _slow_path(*path, measured.cause, measured.bytes_per_second)
    return Bottleneck(PORTS) if wants_more else None


def known_limit(ledger: Ledger, src: str, dst: str) -> Bottleneck | None:
    """The lowest of the caps and measured rates that hold between these nodes, now or at other hours."""
    if scopes := ledger.engine.limits.scopes(src, dst):
        return _describe(ledger, min(scopes, key=lambda scope: _rate(ledger, scope)))
    return None


def _rate(ledger: Ledger, scope: Scope) -> float:
    return ledger.engine.limits.ceiling(scope).span(_middle(ledger)).bytes_per_second


def _middle(ledger: Ledger) -> float:
    return ledger.engine.tick_began + ledger.engine.network.tick_seconds / 2


def _describe(ledger: Ledger, scope: Scope) -> Bottleneck:
    limits, node = ledger.engine.limits, scope[0] or scope[1]
    measured, cap, at = (
        limits.measured.get(scope),
        limits.cap_of(scope),
        _middle(ledger) + limits.skew_seconds,
    )
    if isinstance(cap, NodeCap) and (
        not measured or cap.span(at).bytes_per_second <= measured.bytes_per_second
    ):
        return Bottleneck(CAP, _cap_reason(node, cap, at))
    assert measured is not None
    if ANY in scope:
        verb = "reads" if scope[0] else "writes"
        return Bottleneck(
            DISK, f"the disk at {node} {verb} about {format_rate(8 * measured.bytes_per_second)} in all"
        )
    return _slow_path(*scope, measured.cause, measured.bytes_per_second)


def _cap_reason(node: str, cap: NodeCap, at: float) -> str:
    rule, ends = cap.rule_at(at), cap.changes_at(at)
    if rule is None:
        return f"{node} has a cap" + (f" from {format_moment(ends)}" if ends < math.inf else "")
    what = (
        f"is capped at {format_rate(rule.bits_per_second)}" if rule.bits_per_second else "is closed by a cap"
    )
    until = f" until {format_moment(ends)}" if ends < math.inf else ""
    return f"{node} {what}{until}" + (f" ({rule.when})" if rule.when else "")


def _slow_path(src: str, dst: str, cause: str, bytes_per_second: float, note: str = "") -> Bottleneck:
    rate = format_rate(8 * bytes_per_second) + note
    if cause == SOURCE_DISK:
        return Bottleneck(DISK, f"the disk at {src} feeds the path to {dst} at only about {rate}")
    if cause == DESTINATION_DISK:
        return Bottleneck(DISK, f"the disk at {dst} takes in what {src} sends at only about {rate}")
    unsure = "" if cause else "; its movers do not say whether a disk is the cause"
    return Bottleneck(NETWORK, f"the path from {src} to {dst} carries only about {rate}{unsure}")
