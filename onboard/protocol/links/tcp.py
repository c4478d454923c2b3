"""TCP, as a client or as a server for any number of clients."""

import contextlib
import errno
import os
import select
import socket
import time

from onboard.protocol.foreign import RoutingParser
from onboard.protocol.links.base import ReconnectingLink
from onboard.protocol.links.sockets import MAX_PEERS, READ_BYTES, Listener, readable, resolve

_CONNECT_S = 3.0
_FIRST_WAIT_S = 0.2
# Notice a peer that vanished, rather than deliver old commands when it returns.
_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 2,
    "TCP_KEEPINTVL": 1,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 5000,
}


class _TcpStream:
    """One connection. Both calls raise OSError once it has ended."""

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self._unsent = b""
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _OPTIONS.items():
                if hasattr(socket, name):
                    sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def receive(self) -> bytes:
        try:
            data = self.socket.recv(READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionError("the other end hung up")
        return data

    def send(self, data: bytes) -> None:
        """A peer that does not read loses whole writes, and holds nobody up."""
        self._flush()
        if not self._unsent:
            self._unsent = data
            self._flush()

    def _flush(self) -> None:
        if self._unsent:
            with contextlib.suppress(BlockingIOError):
                self._unsent = self._unsent[self.socket.send(self._unsent) :]


class TcpClient(ReconnectingLink):
    def __init__(self, address: str) -> None:
        self._endpoint = resolve(address)
        super().__init__(f"tcp:{self._endpoint}", str(self._endpoint))
        self._stream: _TcpStream | None = None
        self._give_up_s = 0.0
        self.read(_FIRST_WAIT_S)

    def _connect(self, timeout_s: float) -> bool:
        if self._stream is None:
            self._stream = _TcpStream(socket.socket(self._endpoint.family, socket.SOCK_STREAM))
            self._give_up_s = time.monotonic() + _CONNECT_S
            with contextlib.suppress(BlockingIOError):
                self._stream.socket.connect(self._endpoint.address)
        sock = self._stream.socket
        if not any(select.select([], [sock], [sock], max(timeout_s, 0.0))):
            if time.monotonic() > self._give_up_s:
                raise TimeoutError("no answer")
            return False
        code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if not code and sock.getsockname() == sock.getpeername():
            code = errno.ECONNREFUSED  # the system chose the very port that we are waiting for
        if code:
            raise OSError(code, os.strerror(code))
        return True

    def _receive(self, timeout_s: float) -> bytes:
        assert self._stream
        return self._stream.receive() if readable([self._stream.socket], timeout_s) else b""

    def _send(self, data: bytes) -> None:
        assert self._stream
        self._stream.send(data)

    def _disconnect(self) -> None:
        if self._stream:
            self._stream.socket.close()
            self._stream = None


class TcpServer(Listener):
    def __init__(self, address: str) -> None:
        super().__init__("tcpin", address, socket.SOCK_STREAM)
        self._clients: dict[socket.socket, _TcpStream] = {}

    @property
    def problem(self) -> str | None:
        return None if self._clients else f"nobody is connected to {self._endpoint}"

    def read(self, timeout_s: float) -> bytes:
        parts = []
        for sock in readable([*self._clients, self._socket], timeout_s):
            if sock is self._socket:
                self._accept()
                continue
            client = self._clients[sock]
            try:
                data = client.receive()
            except OSError:
                self._drop(sock)
                continue
            parts.append(self._mergeable(sock, data))
        return b"".join(parts)

    def write(self, data: bytes) -> None:
        for sock, client in list(self._clients.items()):
            try:
                client.send(data)
            except OSError:
                self._drop(sock)

    def close(self) -> None:
        for sock in list(self._clients):
            self._drop(sock)
        self._socket.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            sock, _ = self._socket.accept()
            if len(self._clients) < MAX_PEERS:
                self._clients[sock], self._parsers[sock] = _TcpStream(sock), RoutingParser()
            else:
                sock.close()

    def _drop(self, sock: socket.socket) -> None:
        del self._clients[sock], self._parsers[sock]
        sock.close()
