"""Serial ports, found again by their USB identity when they come back under another name."""

import contextlib
import errno
import os
import re
import select
import sys
from typing import Any, NamedTuple

import serial
from serial.tools import list_ports

from onboard.common.errors import MavdeckError
from onboard.protocol.links.base import ReconnectingLink, cause_of

DEFAULT_BAUD = 57_600
_MAX_BAUD = 20_000_000
_READ_BYTES = 65_536
_DEVICE_BAUD = re.compile(r"(.*)[:,]\s*([0-9]{1,12})")
_ADVICE = {
    errno.ENOENT: "no such device",
    errno.EACCES: "permission denied (on Linux, join the dialout group)",
    errno.EAGAIN: "another program is using it",
    errno.EBUSY: "another program is using it",
}


class SerialPort(NamedTuple):
    device: str
    description: str
    usb_identity: str | None  # the same wherever the system puts the device

    def url(self, baud: int = DEFAULT_BAUD) -> str:
        return f"serial:{self.device}:{baud}"


def _usb_identity(port: Any) -> str | None:
    """Cheap adapters have no serial number; the socket that they sit in then stands for it."""
    if port.vid is None:
        return None
    location = port.location or ""
    interface = location.partition(":")[2]
    unit = f"{port.serial_number}:{interface}" if port.serial_number else location
    return f"{port.vid:04x}:{port.pid or 0:04x}:{unit}"


def list_serial_ports() -> list[SerialPort]:
    """USB devices first."""
    ports = [
        SerialPort(p.device, "" if p.description == "n/a" else p.description, _usb_identity(p))
        for p in list_ports.comports()
    ]
    return sorted(ports, key=lambda p: (p.usb_identity is None, len(p.device), p.device))


def device_and_baud(address: str) -> tuple[str, int]:
    """From `DEVICE:BAUD`, `DEVICE,BAUD` or `DEVICE`."""
    match = _DEVICE_BAUD.fullmatch(address)
    device, baud = (match[1], int(match[2])) if match else (address, DEFAULT_BAUD)
    if not device or "\0" in device:
        raise MavdeckError(f"expected DEVICE:BAUD, not '{address}'")
    if not 0 < baud <= _MAX_BAUD:
        raise MavdeckError(f"{baud} is not a usable baud rate")
    return device, baud


class SerialLink(ReconnectingLink):
    def __init__(self, address: str, flow_control: bool = False) -> None:
        self.device, self.baud = device_and_baud(address)
        super().__init__(f"serial:{self.device}:{self.baud}", self.device)
        self.bytes_per_s = self.baud / 10
        self._flow_control = flow_control
        self._port: Any = None
        self._identity: str | None = None
        try:
            self._try_connect(0.0)
        except OSError as error:
            usb = ", ".join(p.device for p in list_serial_ports() if p.usb_identity)
            hint = f"; USB ports here: {usb}" if usb and error.errno == errno.ENOENT else ""
            raise MavdeckError(f"cannot open {self.device}: {cause_of(error)}{hint}") from error
        name = os.path.realpath(self.device).lower()
        for port in list_serial_ports():
            if os.path.realpath(port.device).lower() == name:
                self._identity = port.usb_identity

    def descriptor(self) -> int | None:
        return self._port.fileno() if self._port and sys.platform != "win32" else None

    def _find_device(self) -> str:
        """Never another radio that has taken over the old name."""
        if self._identity is None:
            return self.device
        devices = [p.device for p in list_serial_ports() if p.usb_identity == self._identity]
        if not devices:
            raise OSError("unplugged")
        return self.device if self.device in devices else devices[0]

    def _connect(self, timeout_s: float) -> bool:
        try:
            self._port = serial.Serial(
                self._find_device(),
                self.baud,
                timeout=0,
                write_timeout=0.05,
                rtscts=self._flow_control,
                exclusive=True,
            )
        except Exception as error:  # pyserial also lets ValueError and termios.error through
            code = getattr(error, "errno", None) or 0
            cause = "not a serial port" if "ioctl" in str(error) else cause_of(error)
            raise OSError(code, _ADVICE.get(code, cause)) from error
        return True

    def _receive(self, timeout_s: float) -> bytes:
        if sys.platform == "win32":
            # Each new time-out reconfigures the port, so it is rounded to change seldom.
            if self._port.timeout != (rounded_s := round(max(timeout_s, 0.001), 3)):
                self._port.timeout = rounded_s
            return self._port.read(self._port.in_waiting or 1)
        if not select.select([self._port], [], [], max(timeout_s, 0.0))[0]:
            return b""
        try:
            return self._port.read(_READ_BYTES)
        except serial.SerialException as error:
            raise OSError("unplugged") from error

    def _send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            # The port is stalled, and what it holds would go out late.
            with contextlib.suppress(Exception):
                self._port.reset_output_buffer()

    def _disconnect(self) -> None:
        if self._port:
            with contextlib.suppress(OSError):
                self._port.close()
            self._port = None
