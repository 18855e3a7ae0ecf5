"""Connections to the broker."""

from controller.mqtt.link import BusError, Delivery, Link, RefusedError, backoff, connect
from controller.mqtt.refusals import EMPTY_ARRAY, refusal_to_write
from controller.mqtt.tls import tls_context

__all__ = [
    "EMPTY_ARRAY",
    "BusError",
    "Delivery",
    "Link",
    "RefusedError",
    "backoff",
    "connect",
    "refusal_to_write",
    "tls_context",
]
