"""Connections to the broker."""

from controller.mqtt.link import BusError, Delivery, Link, backoff, connect
from controller.mqtt.tls import tls_context

__all__ = ["BusError", "Delivery", "Link", "backoff", "connect", "tls_context"]
