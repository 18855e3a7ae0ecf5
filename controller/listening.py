"""Opens the sockets that servers listen on."""

import ipaddress
import socket


def is_every_address(host: str) -> bool:
    """Whether it is `::`, by which people mean IPv4 too. Python's servers would take IPv6 alone."""
    try:
        return ipaddress.IPv6Address(host).is_unspecified
    except ValueError:
        return False


def listening_socket(host: str, port: int) -> socket.socket:
    family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
    both = is_every_address(host) and socket.has_dualstack_ipv6()
    return socket.create_server((host, port), family=family, backlog=1024, dualstack_ipv6=both)
