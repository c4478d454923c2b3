"""UDP: listening for any number of peers, or sending to one."""

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import Any

from onboard.protocol.foreign import RoutingParser
from onboard.protocol.links.base import ReconnectingLink
from onboard.protocol.links.sockets import MAX_PEERS, READ_BYTES, Listener, readable, resolve

_BUFFER_BYTES = 4 << 20  # rides out a reader that is held up for seconds
_DATAGRAM_BYTES = 1200  # under any network's packet size
_DATAGRAM_COST_BYTES = 64  # even of an empty one
_FORGET_PEER_S = 60.0


def _enlarge_buffer(sock: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)


def _receive_all(sock: socket.socket, timeout_s: float) -> Iterator[tuple[bytes, Any]]:
    """Little at a time, so that a flood leaves its reader time for other work."""
    room = READ_BYTES if readable([sock], timeout_s) else 0
    while room > 0:
        room -= _DATAGRAM_COST_BYTES
        try:
            data, peer = sock.recvfrom(READ_BYTES)
        except ConnectionError:
            continue  # reports an earlier datagram that nobody took
        except OSError:
            return
        room -= len(data)
        yield data, peer


def _datagrams(data: bytes) -> Iterator[bytes]:
    """Long writes are cut between frames, since some receivers parse each datagram alone."""
    if len(data) <= _DATAGRAM_BYTES:
        yield data
        return
    frames = [message.raw for message in RoutingParser().feed(data)]
    if sum(map(len, frames)) != len(data):
        frames = [data[at : at + _DATAGRAM_BYTES] for at in range(0, len(data), _DATAGRAM_BYTES)]
    datagram = b""
    for frame in frames:
        if len(datagram) + len(frame) > _DATAGRAM_BYTES:
            yield datagram
            datagram = b""
        datagram += frame
    yield datagram


class UdpIn(Listener):
    """Answers everyone who has sent something lately."""

    def __init__(self, address: str) -> None:
        super().__init__("udpin", address, socket.SOCK_DGRAM)
        _enlarge_buffer(self._socket)
        self._peers: dict[Any, float] = {}  # when each was heard; the longest silent comes first

    @property
    def problem(self) -> str | None:
        return None if self._peers else f"nothing has arrived on {self._endpoint}"

    def read(self, timeout_s: float) -> bytes:
        parts = []
        for data, peer in _receive_all(self._socket, timeout_s):
            if self._peers.pop(peer, None) is None:
                self._parsers[peer] = RoutingParser()
            self._peers[peer] = time.monotonic()
            self._forget_peers()
            parts.append(self._mergeable(peer, data))
        return b"".join(parts)

    def write(self, data: bytes) -> None:
        for datagram in _datagrams(data) if data else ():
            for peer in self._peers:
                with contextlib.suppress(OSError):
                    self._socket.sendto(datagram, peer)

    def close(self) -> None:
        self._socket.close()

    def _forget_peers(self) -> None:
        oldest, heard_s = next(iter(self._peers.items()))
        if len(self._peers) > MAX_PEERS or time.monotonic() - heard_s > _FORGET_PEER_S:
            del self._peers[oldest], self._parsers[oldest]


class UdpOut(ReconnectingLink):
    """Hears only the peer that it sends to, unless that is a broadcast address."""

    def __init__(self, address: str, broadcast: bool = False) -> None:
        self._endpoint = resolve(address)
        scheme = "udpbcast" if broadcast else "udpout"
        super().__init__(f"{scheme}:{self._endpoint}", str(self._endpoint))
        self._broadcast = broadcast
        self._socket: socket.socket | None = None
        self.read(0.0)

    def _connect(self, timeout_s: float) -> bool:
        self._socket = socket.socket(self._endpoint.family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        _enlarge_buffer(self._socket)
        if self._broadcast:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            self._socket.bind(("", 0))
        else:
            self._socket.connect(self._endpoint.address)
        return True

    def _receive(self, timeout_s: float) -> bytes:
        assert self._socket
        return b"".join(data for data, _ in _receive_all(self._socket, timeout_s))

    def _send(self, data: bytes) -> None:
        for datagram in _datagrams(data):
            # The first try may only report that an earlier datagram found nobody.
            if not self._send_datagram(datagram):
                self._send_datagram(datagram)

    def _send_datagram(self, datagram: bytes) -> bool:
        assert self._socket
        try:
            if self._broadcast:
                self._socket.sendto(datagram, self._endpoint.address)
            else:
                self._socket.send(datagram)
        except (ConnectionError, BlockingIOError):
            return False
        return True

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
