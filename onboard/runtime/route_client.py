"""The loop's end of the route. It takes over a route that an earlier loop left, or starts one."""

import contextlib
import logging
import os
import socket
import subprocess
import threading
import time
from pathlib import Path

import msgspec
import psutil

from onboard.common.errors import MavdeckError
from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.runtime import route_messages as wire
from onboard.runtime.channel import Channel, start_module
from onboard.runtime.configuration import Configuration

_log = logging.getLogger(__name__)

_PATIENCE_S, _RETRY_S = 5.0, 1.0


class RouteClient:
    """If the route is lost, a thread finds or starts it again, and the loop goes on turning."""

    def __init__(self, configuration: Configuration, data: Path) -> None:
        self.report = wire.LinkReport(None, {}, 0)
        self.address = wire.RouteAddress()
        self._file = configuration.file
        self._data = data
        self._settings = wire.RouteSettings(
            str(Path(__file__).parent),
            tuple(configuration.settings.links),
            str(configuration.file.path.parent.absolute()),
            configuration.settings.system,
            configuration.controller_url,
            issubclass(configuration.controller[0], AutopilotBridge),
            getattr(configuration.controller[1], "position_from", None) == "agent",
        )
        self._popen: subprocess.Popen[bytes] | None = None
        self._closing = threading.Event()
        self._mender = threading.Thread()
        self.channel = self._connect()

    def receive(self) -> list[wire.FromController | wire.FromStations]:
        """What waited while the loop hung is dropped: the route has dealt with it."""
        if not self.channel.is_open and not self._mender.is_alive():
            self._mender = threading.Thread(target=self._mend, name="route", daemon=True)
            self._mender.start()
        arrived, oldest_s = [], time.monotonic() - wire.LOOP_SILENCE_S
        for message in map(wire.decode_for_loop, self.channel.receive()):
            if isinstance(message, wire.LinkReport):
                self.report = message
            elif message.at_s > oldest_s:
                arrived.append(message)
        return arrived

    def send(self, to_controller: bytes, to_stations: list[bytes]) -> None:
        self.channel.send(wire.encode(wire.Turn(to_controller, to_stations)))

    def end(self, is_armed: bool) -> None:
        """Unless the vehicle is armed, the ports are free when this returns."""
        self._closing.set()
        self.channel.send(wire.encode(wire.Goodbye(is_armed)))
        give_up_s = time.monotonic() + _PATIENCE_S
        while self.channel.is_open and time.monotonic() < give_up_s:
            self.channel.receive(0.1)
        if self._popen and not is_armed:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._popen.wait(_PATIENCE_S)
        self.close()

    def close(self) -> None:
        """Without `end`, the route takes the loop for dead, and stands in for it."""
        self._closing.set()
        self.channel.close()

    def _mend(self) -> None:
        _log.info("The route to the radio was lost")
        while not self._closing.is_set():
            try:
                self.channel = self._connect()
                return
            except (MavdeckError, OSError) as error:
                _log.info("%s", error)
                self._closing.wait(_RETRY_S)

    def _connect(self) -> Channel:
        path = self._data / "route.json"
        if not self.address.port:
            with contextlib.suppress(OSError, msgspec.DecodeError, UnicodeError):
                self.address = msgspec.json.decode(path.read_bytes(), type=wire.RouteAddress)
        if channel := self._greet():
            return channel
        self.address = self._start()
        if (channel := self._greet()) is None:
            raise MavdeckError("the route to the radio does not answer on 127.0.0.1")
        with contextlib.suppress(OSError):  # a full disk must not ground the vehicle
            path.unlink(missing_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.write(msgspec.json.encode(self.address))
        return channel

    def _greet(self) -> Channel | None:
        if not _lives(self.address.pid):  # its port may be another program's by now
            return None
        try:
            channel = Channel(socket.create_connection(("127.0.0.1", self.address.port), 1.0))
        except (OSError, OverflowError):
            return None
        channel.send(wire.encode(wire.Hello(self.address.token, self._settings)))
        give_up_s = time.monotonic() + _PATIENCE_S
        with contextlib.suppress(msgspec.DecodeError):
            while channel.is_open and time.monotonic() < give_up_s:
                for message in map(wire.decode_for_loop, channel.receive(0.1)):
                    if isinstance(message, wire.LinkReport):
                        self.report = message
                        return channel
        channel.close()
        return None

    def _start(self) -> wire.RouteAddress:
        """Its stderr is a file: whoever reads the loop's must not have to wait for the route."""
        with contextlib.ExitStack() as stack:
            log: object = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                self._data.mkdir(parents=True, exist_ok=True)
                log = stack.enter_context((self._data / "route.log").open("wb"))
            pipe = subprocess.PIPE
            self._popen = popen = start_module(
                "onboard.runtime.route", stdin=pipe, stdout=pipe, stderr=log, start_new_session=True
            )
        assert popen.stdin and popen.stdout
        with popen.stdin:
            popen.stdin.write(msgspec.json.encode(self._settings))
        with popen.stdout:
            line = popen.stdout.readline()
        if not line:
            raise MavdeckError(f"the route to the radio did not start: see {self._data}/route.log")
        address = msgspec.json.decode(line, type=wire.RouteAddress)
        if address.failure:
            popen.wait()
            keys = ("controller", "url") if address.blames_controller else ("links",)
            raise self._file.error(address.failure, *keys)
        return address


def _lives(pid: int) -> bool:
    try:
        return pid > 0 and "onboard.runtime.route" in psutil.Process(pid).cmdline()
    except (psutil.Error, OverflowError):
        return False
