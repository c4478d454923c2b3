"""From what the user types to an open link."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.protocol.keys import Keyring
from onboard.protocol.links.base import Link, cause_of
from onboard.protocol.links.serial_port import SerialLink
from onboard.protocol.links.signed import SignedLink
from onboard.protocol.links.tcp import TcpClient, TcpServer
from onboard.protocol.links.udp import UdpIn, UdpOut
from onboard.protocol.links.xbee import XBeeLink

# Each opener takes what follows the scheme.
SCHEMES: dict[str, Callable[[str], Link]] = {
    "serial": SerialLink,
    "serial_flowcontrol": partial(SerialLink, flow_control=True),
    "xbee": XBeeLink,
    "udpin": UdpIn,
    "udpout": UdpOut,
    "udpbcast": partial(UdpOut, broadcast=True),
    "tcp": TcpClient,
    "tcpin": TcpServer,
}
_DEVICE = re.compile(r"/|\.{1,2}/|\\\\\.\\|com\d+($|[:,])", re.IGNORECASE)
_BARE_ADDRESS = re.compile(r"(localhost|[\w-]+\.[\w.-]+|\[.+\]|):\d+")
_ANY_HOST = re.compile(r"(0\.0\.0\.0|\[::\]|):\d+")
_OPTIONS = re.compile(r"\?(?!\\)")  # but for Windows' \\?\ before a device


class LinkOptions(NamedTuple):
    key: str | None = None  # the name of the key that signs
    bytes_per_s: int | None = None


def without_options(url: str) -> str:
    return _OPTIONS.split(url, maxsplit=1)[0].strip()


def link_options(url: str) -> LinkOptions:
    """From `?key=NAME&rate=BYTES_PER_S`. A misspelling must not leave a link unsigned."""
    options = LinkOptions()
    for query in _OPTIONS.split(url.strip(), maxsplit=1)[1:]:
        for name, _, value in (part.partition("=") for part in query.split("&")):
            if name == "key" and value:
                options = options._replace(key=value)
            elif name == "rate" and re.fullmatch(r"[1-9][0-9]{2,8}", value):
                options = options._replace(bytes_per_s=int(value))
            else:
                raise MavdeckError(
                    f"bad option '{name}': after ? come key=NAME and rate=BYTES_PER_S (100 or more)"
                )
    return options


def with_key(url: str, key: str | None) -> str:
    """In place of any key that it has."""
    address, *query = _OPTIONS.split(url.strip(), maxsplit=1)
    others = [part for part in "".join(query).split("&") if part and not part.startswith("key=")]
    options = "&".join([f"key={key}", *others] if key else others)
    return f"{address}?{options}" if options else address


def split_url(url: str) -> tuple[str, str]:
    """The scheme and the address, also from MAVProxy's and MAVSDK's spellings."""
    text = without_options(url)
    if _DEVICE.match(text):
        return "serial", text
    if _BARE_ADDRESS.fullmatch(text):
        return "udpin", text
    scheme, _, rest = text.partition(":")
    scheme, address = scheme.lower(), rest.removeprefix("//")
    if scheme == "udp":
        # MAVProxy's udp: always listens; MAVSDK's udp:// sends if it names a host.
        sends = rest.startswith("//") and not _ANY_HOST.fullmatch(address)
        scheme = "udpout" if sends else "udpin"
    elif scheme == "tcpout":
        scheme = "tcp"
    if scheme not in SCHEMES:
        raise MavdeckError(
            f"'{text}' is not a link: write serial:DEVICE:BAUD or udpin:HOST:PORT, "
            f"or start with one of {', '.join(SCHEMES)}"
        )
    return scheme, address


def open_link(url: str, keyring: Keyring | None = None) -> Link:
    """Port 0 of udpin and tcpin lets the system choose; the link's `url` then tells which."""
    scheme, address = split_url(url)
    key, limit = link_options(url)
    keyring = keyring or Keyring()
    if key:
        keyring.signer(key)  # a missing key is named before the port is taken
    try:
        link = SCHEMES[scheme](address)
    except OSError as error:
        raise MavdeckError(f"cannot open {url}: {cause_of(error)}") from error
    if limit:
        link.bytes_per_s = min(link.bytes_per_s or limit, limit)
    return SignedLink(link, keyring, key) if key else link
