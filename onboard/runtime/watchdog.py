"""Tells systemd that the loop turns. If that stops, systemd kills the agent and starts it again."""

import contextlib
import os
import socket

from onboard.common.metronome import Metronome


class Watchdog:
    """It does nothing unless the unit has WatchdogSec. It is armed only while the loop runs."""

    def __init__(self) -> None:
        address, limit_us = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._limit_us = int(limit_us) if address and limit_us.isdecimal() else 0
        self._pings = Metronome(8e6 / max(self._limit_us, 1))

    def arm(self) -> None:
        self._tell(f"READY=1\nWATCHDOG_USEC={self._limit_us}")

    def ping(self, now_s: float) -> None:
        if self._limit_us and self._pings.is_due(now_s):
            self._tell("WATCHDOG=1")

    def disarm(self) -> None:
        """For a start or an end, which may take longer than a turn may."""
        self._tell("WATCHDOG_USEC=0")

    def _tell(self, text: str) -> None:
        if not self._limit_us:
            return
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
            end.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
