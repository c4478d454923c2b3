"""Reading and changing an XBee's settings, in whatever mode and at whatever baud rate it is."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.common.terminal import printable
from onboard.protocol.links.serial_port import SerialLink, device_and_baud
from onboard.protocol.links.urls import split_url
from onboard.protocol.links.xbee_console import ApiConsole, Console, TextConsole, Value

LABELS = {
    "NI": "Name",
    "ID": "Network (PAN) id",
    "CH": "Channel",
    "SC": "Channels to scan",
    "CE": "Coordinator (0 or 1)",
    "MY": "Short address",
    "DH": "Destination, high half",
    "DL": "Destination, low half",
    "BD": "Baud rate",
    "AP": "API mode (0 is transparent)",
    "PL": "Power level",
    "RR": "Retries",
    "RO": "Silence that ends a packet",
    "EE": "Encryption (0 or 1)",
    "KY": "Encryption key",
    "SH": "Serial number, high half",
    "SL": "Serial number, low half",
    "VR": "Firmware",
    "HV": "Hardware",
    "NP": "Largest payload",
    "AI": "Association (0 is joined)",
}
READ_ONLY = frozenset(("SH", "SL", "VR", "HV", "NP", "AI"))
SECRET = "KY"

_BAUDS = (1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400)  # by their BD
_LIKELY_BAUDS = (9600, 57_600, 115_200, 38_400, 19_200)  # a new radio has the first
_KEY_BYTES = 16


class XBeeSettings(NamedTuple):
    url: str  # by which to connect through this radio
    values: dict[str, str]  # in hexadecimal, as Digi writes them, except NI and BD


def read_settings(url: str) -> XBeeSettings:
    with _console(url) as console:
        values = read_values(console)
    scheme = "xbee" if values.get("AP") in ("1", "2") else "serial"
    return XBeeSettings(f"{scheme}:{console.port.device}:{console.port.baud}", values)


def read_values(console: Console) -> dict[str, str]:
    found = {name: console.get(name, name == "NI") for name in LABELS if name != SECRET}
    return {name: _text(name, value) for name, value in found.items() if value is not None}


def change_settings(url: str, changes: Mapping[str, str]) -> XBeeSettings:
    """All of them or none. They are stored in the radio, and then read back."""
    wanted = {name.upper(): _value(name.upper(), text) for name, text in changes.items()}
    with _console(url) as console:
        _put_all(console, wanted)
    baud = _text("BD", wanted["BD"]) if "BD" in wanted else console.port.baud
    settings = read_settings(f"serial:{console.port.device}:{baud}")
    for name, value in wanted.items():
        if name != SECRET and settings.values.get(name) != _text(name, value):
            raise MavdeckError(f"the radio took {name}, but now has {settings.values.get(name)}")
    return settings


def _put_all(console: Console, wanted: Mapping[str, Value]) -> None:
    before = {name: console.get(name, name == "NI") for name in wanted if name != SECRET}
    try:
        for name in sorted(wanted, key=lambda name: name == SECRET):  # a key cannot be put back
            if not console.put(name, wanted[name], _KEY_BYTES if name == SECRET else 0):
                shown = "the key" if name == SECRET else f"{name}={_text(name, wanted[name])}"
                raise MavdeckError(f"the radio refuses {shown}; nothing was changed")
        if not console.put("WR"):
            raise MavdeckError("the radio could not store its settings")
    except (MavdeckError, KeyboardInterrupt):
        with suppress(MavdeckError):  # leaving the console would put half of them into effect
            for name, value in before.items():
                if value is not None:
                    console.put(name, value)
        raise


@contextmanager
def _console(url: str) -> Iterator[Console]:
    scheme, address = split_url(url)
    if scheme.startswith(("udp", "tcp")):
        raise MavdeckError(f"a radio is set up on its serial port, not on {url}")
    device, first_baud = device_and_baud(address)
    bauds = list(dict.fromkeys((first_baud, *_LIKELY_BAUDS)))
    for baud in bauds:
        with closing(SerialLink(f"{device}:{baud}")) as port:
            for console in (ApiConsole(port), TextConsole(port)):
                if console.enter():
                    _require_xbee(console)
                    try:
                        yield console
                    finally:
                        console.leave()
                    return
    raise MavdeckError(f"no XBee answers on {device} at {', '.join(map(str, bauds))} baud")


def _require_xbee(console: Console) -> None:
    """SiK radios and modems answer +++ too."""
    if console.get("VR") is None:
        console.port.write(b"ATO\r")  # their way back to passing data
        raise MavdeckError(f"the radio on {console.port.device} is not an XBee")


def _text(name: str, value: Value) -> str:
    if isinstance(value, str):
        return printable(value).strip()
    if name == "BD":
        return str(_BAUDS[value] if value < len(_BAUDS) else value)
    return f"{value:X}"


def _value(name: str, text: str) -> Value:
    text = text.strip()
    if name not in LABELS or name in READ_ONLY:
        choices = ", ".join(each for each in LABELS if each not in READ_ONLY)
        raise MavdeckError(f"cannot set '{name}': choose from {choices}")
    if name == "NI":
        # In command mode, a comma or a line end would begin another command.
        if not re.fullmatch(r"[ -+\--~]{1,20}", text):
            raise MavdeckError("NI takes 1 to 20 ASCII characters, and no comma")
        return text
    if name == "BD":
        if text not in map(str, _BAUDS):
            raise MavdeckError(f"BD takes one of {', '.join(map(str, _BAUDS))}")
        return _BAUDS.index(int(text))
    if name == "AP" and text not in ("0", "1", "2"):
        raise MavdeckError("AP takes 0, 1 or 2")
    digits = "{32}" if name == SECRET else "{1,16}"
    if not re.fullmatch(f"(0[xX])?[0-9a-fA-F]{digits}", text):
        what = "32 hexadecimal digits" if name == SECRET else f"a hexadecimal number, not '{text}'"
        raise MavdeckError(f"{name} takes {what}")
    return int(text, 16)
