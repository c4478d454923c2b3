"""The process that holds the radio and the flight controller's port, and outlives the loop.

While the loop turns, all bytes pass through it. When the loop dies or hangs, the route joins the
stations to the autopilot by itself, until a loop comes back or the vehicle has long been disarmed.
"""

import contextlib
import hmac
import os
import secrets
import select
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

import msgspec

from onboard.common.cli import stop_event
from onboard.common.errors import MavdeckError
from onboard.hardware.bridges.standby import StandbyRouter
from onboard.protocol.framing import Message
from onboard.protocol.links import Link, open_link
from onboard.runtime import route_messages as wire
from onboard.runtime.channel import Channel
from onboard.runtime.ground_links import GroundLinks

LINGER_S = 30.0  # without a loop and with the autopilot disarmed or silent

_TICK_S, _POLL_S, _REPORT_S, _GREETING_S = 0.01, 0.001, 0.2, 2.0
_FIRST_TURN_S = 60.0  # a loop that has just said hello is still starting its sensors


class Route:
    """The ground links' threads and the main one take turns under one lock."""

    def __init__(self, settings: wire.RouteSettings, address: wire.RouteAddress) -> None:
        self._settings = settings
        self._lock = threading.RLock()
        self._loop: Channel | None = None
        self._standby: StandbyRouter | None = None
        self._is_standing_in = False
        self._deadline_s = self._report_s = 0.0
        self._needed_s, self._linger_s = time.monotonic(), _FIRST_TURN_S
        self._callers: dict[Channel, float] = {}
        with contextlib.ExitStack() as stack, self._lock:
            links = GroundLinks(settings.links, Path(settings.keys), self._from_stations)
            self._ground = stack.enter_context(contextlib.closing(links))
            address.blames_controller = True
            self._controller: Link | None = None
            if settings.controller:
                link = open_link(settings.controller)
                self._controller = stack.enter_context(contextlib.closing(link))
            if settings.is_autopilot:
                self._standby = StandbyRouter(
                    settings.system, links.bytes_per_s, settings.gives_position
                )
            self._server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self._closers = stack.pop_all()
        self._token = address.token = secrets.token_hex(16)
        address.pid, address.port = os.getpid(), self._server.getsockname()[1]

    def run(self, stop: threading.Event) -> None:
        with self._closers:
            while not stop.is_set() and self._is_needed():
                self._wait()
                with self._lock:
                    self._serve(time.monotonic())

    def _wait(self) -> None:
        """Waiting on the controller's port stamps its bytes as they arrive."""
        ends: list[Any] = [self._server, *(c for c in (self._loop, *self._callers) if c)]
        timeout_s = _TICK_S
        if self._controller and (descriptor := self._controller.descriptor()) is not None:
            ends.append(descriptor)
        elif self._controller:
            timeout_s = _POLL_S
        with contextlib.suppress(OSError, ValueError):  # a link's thread has just closed one
            if self._server in select.select(ends, [], [], timeout_s)[0]:
                self._callers[Channel(self._server.accept()[0])] = time.monotonic()

    def _is_needed(self) -> bool:
        now_s = time.monotonic()
        if self._loop or (self._is_standing_in and self._standby and self._standby.is_armed(now_s)):
            self._needed_s = now_s
        return now_s - self._needed_s <= self._linger_s

    def _serve(self, now_s: float) -> None:
        if self._controller:
            self._read(self._controller)
        if self._loop:
            self._hear_loop(self._loop, now_s)
        for caller, since_s in list(self._callers.items()):
            messages = caller.receive()
            if messages or not caller.is_open or now_s - since_s > _GREETING_S:
                del self._callers[caller]
                if not (messages and self._admits(caller, messages[0], now_s)):
                    caller.close()
        if self._is_standing_in and self._standby:
            self._write(*self._standby.pump(now_s))

    def _admits(self, caller: Channel, data: bytes, now_s: float) -> bool:
        try:
            hello = wire.decode_for_route(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return False
        if self._loop or not isinstance(hello, wire.Hello):
            return False
        if not hmac.compare_digest(hello.token.encode(), self._token.encode()):
            return False
        if hello.settings != self._settings:  # it starts its own, once our ports are free
            self._end(caller)
            return True
        self._loop, self._deadline_s = caller, now_s + _FIRST_TURN_S
        self._ground.heartbeats = 0
        self._report(caller, now_s)
        return True

    def _hear_loop(self, loop: Channel, now_s: float) -> None:
        for message in map(wire.decode_for_route, loop.receive()):
            if isinstance(message, wire.Turn):
                self._is_standing_in, self._deadline_s = False, now_s + wire.LOOP_SILENCE_S
                self._write(message.to_controller, message.to_stations)
            elif isinstance(message, wire.Goodbye):
                self._lose_loop(loop, now_s, "has ended", message.is_armed, linger_s=0.0)
                return
        # With no autopilot to stand in for, a loop that hangs is waited for.
        if not loop.is_open or (self._standby and now_s > self._deadline_s):
            self._lose_loop(loop, now_s, "hangs" if loop.is_open else "has died", True, LINGER_S)
        elif now_s >= self._report_s:
            self._report(loop, now_s)

    def _lose_loop(
        self, loop: Channel, now_s: float, how: str, stands_in: bool, linger_s: float
    ) -> None:
        if self._standby and stands_in:
            self._loop, self._is_standing_in, self._linger_s = None, True, linger_s
            self._standby.take_over(now_s, how)
            loop.close()
        else:
            self._end(loop)

    def _end(self, last: Channel) -> None:
        """`last` stays open until the process is gone, which shows that the ports are free."""
        self._last, self._loop, self._linger_s = last, None, -1.0

    def _report(self, loop: Channel, now_s: float) -> None:
        ground, self._report_s = self._ground, now_s + _REPORT_S
        problems = {link.url: link.problem for link in ground.links}
        url = self._controller.url if self._controller else None
        report = wire.LinkReport(ground.bytes_per_s, problems, ground.heartbeats, url)
        loop.send(wire.encode(report))

    def _write(self, to_controller: bytes, to_stations: list[bytes]) -> None:
        if to_controller and self._controller:
            self._controller.write(to_controller)
        self._ground.send(to_stations)

    def _from_stations(self, messages: list[Message]) -> None:
        with self._lock:
            now_s = time.monotonic()
            if self._standby:
                for message in messages:
                    self._standby.from_station(now_s, message, self._is_standing_in)
            if self._loop and not self._is_standing_in:
                data = b"".join(message.raw for message in messages)
                self._loop.send(wire.encode(wire.FromStations(now_s, data)))

    def _read(self, controller: Link) -> None:
        data, now_s = controller.read(0.0), time.monotonic()
        if data and self._is_standing_in and self._standby:
            self._standby.from_autopilot(now_s, data)
        elif data and self._loop:
            self._loop.send(wire.encode(wire.FromController(now_s, data)))


def main() -> None:
    """Its settings come on stdin, and its address leaves on stdout."""
    settings = msgspec.json.decode(sys.stdin.buffer.read(), type=wire.RouteSettings)
    stop, address, route = stop_event(), wire.RouteAddress(), None
    try:
        route = Route(settings, address)
    except (MavdeckError, OSError) as error:
        address.failure = str(error)
    print(msgspec.json.encode(address).decode(), flush=True)
    if route:
        route.run(stop)


if __name__ == "__main__":
    main()
