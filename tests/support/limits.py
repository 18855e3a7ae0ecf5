"""Caps and measured rates, in bytes a second."""

from fractions import Fraction

from controller.config.caps import NodeCap, Rule, parse_hours
from controller.core.backlog.limits.limits import Measured


def cap(rate, hours=None):
    """Time 0 is midnight."""
    return NodeCap((Rule(Fraction(8 * rate), hours and parse_hours(hours), None, "UTC"),))


def slow(rate):
    return Measured(rate, rate)
