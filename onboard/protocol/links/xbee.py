"""An XBee in API mode 1 or 2 on a serial port."""

import time

from onboard.protocol.links.base import Link
from onboard.protocol.links.serial_port import SerialLink
from onboard.protocol.xbee.modem import Modem

_FIRST_ANSWER_S = 1.5  # the pace depends on what kind of radio it is
_BUSY_WAIT_S = 0.004


class XBeeLink(Link):
    def __init__(self, address: str) -> None:
        self._port = port = SerialLink(address)
        self.url = port.url.replace("serial", "xbee", 1)
        self._modem = Modem(port.write, port.baud / 10)
        give_up_s = time.monotonic() + _FIRST_ANSWER_S
        while self._modem.model is None and time.monotonic() < give_up_s:
            self.read(0.02)
        self.bytes_per_s = self._modem.bytes_per_s

    @property
    def problem(self) -> str | None:
        return self._port.problem or self._modem.problem

    def details(self) -> list[str]:
        return self._modem.details()

    def read(self, timeout_s: float) -> bytes:
        modem = self._modem
        data = self._port.read(min(timeout_s, _BUSY_WAIT_S) if modem.has_backlog else timeout_s)
        if self._port.problem:
            modem.forget_model()
        return modem.step(time.monotonic(), data)

    def write(self, data: bytes) -> None:
        self._modem.send(time.monotonic(), data)

    def close(self) -> None:
        while self._modem.has_backlog:  # soon sent, or else dropped as stale
            self.read(_BUSY_WAIT_S)
        self._port.close()
