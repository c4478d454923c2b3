"""What the UDP and TCP links share."""

import re
import select
import socket
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from onboard.common.errors import MavdeckError
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.links.base import Link, cause_of

MAX_PEERS = 32
READ_BYTES = 65_536

_HOST_PORT = re.compile(r"(?:(?:\[(.+)\]|([^:\[\]]*)):)?([0-9]{1,5})/?")


class SocketEndpoint(NamedTuple):
    family: socket.AddressFamily
    address: Any

    def __str__(self) -> str:
        host, port = self.address[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def resolve(text: str, listening: bool = False) -> SocketEndpoint:
    """`HOST:PORT`. Without a host it means loopback, never every interface."""
    match = _HOST_PORT.fullmatch(text)
    if not match:
        raise MavdeckError(f"expected HOST:PORT, not '{text}'")
    host, port = match[1] or match[2] or "127.0.0.1", int(match[3])
    if port > 65_535 or (port == 0 and not listening):
        raise MavdeckError(f"the port must be from 1 to 65535, not {port}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        raise MavdeckError(f"cannot find host '{host}': {cause_of(error)}") from error
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return SocketEndpoint(family, address)


def _bound_socket(endpoint: SocketEndpoint, kind: socket.SocketKind) -> socket.socket:
    sock = socket.socket(endpoint.family, kind)
    try:
        # For UDP, and on Windows, this option would let two programs share the port.
        if kind == socket.SOCK_STREAM and sys.platform != "win32":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(endpoint.address)
        if kind == socket.SOCK_STREAM:
            sock.listen()
    except OSError as error:
        sock.close()
        raise MavdeckError(f"cannot listen on {endpoint}: {cause_of(error)}") from error
    sock.setblocking(False)
    return sock


def readable(sockets: Sequence[socket.socket], timeout_s: float) -> list[socket.socket]:
    return select.select(sockets, [], [], max(timeout_s, 0.0))[0]


class Listener(Link):
    """A link for any number of peers."""

    def __init__(self, scheme: str, address: str, kind: socket.SocketKind) -> None:
        endpoint = resolve(address, listening=True)
        self._socket = _bound_socket(endpoint, kind)
        self._endpoint = SocketEndpoint(endpoint.family, self._socket.getsockname())
        self.url = f"{scheme}:{self._endpoint}"
        self._parsers: dict[Any, RoutingParser] = {}  # by peer

    def _mergeable(self, peer: Any, data: bytes) -> bytes:
        """Several peers' bytes can be merged only between frames."""
        if len(self._parsers) == 1:
            return data
        return b"".join(message.raw for message in self._parsers[peer].feed(data))
