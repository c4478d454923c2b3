"""From what the user types to an open link."""

import re
from collections.abc import Callable
from functools import partial

from onboard.common.errors import MavdeckError
from onboard.protocol.links.base import Link, cause_of
from onboard.protocol.links.serial_port import SerialLink
from onboard.protocol.links.tcp import TcpClient, TcpServer
from onboard.protocol.links.udp import UdpIn, UdpOut

# Each opener takes what follows the scheme.
SCHEMES: dict[str, Callable[[str], Link]] = {
    "serial": SerialLink,
    "serial_flowcontrol": partial(SerialLink, flow_control=True),
    "udpin": UdpIn,
    "udpout": UdpOut,
    "udpbcast": partial(UdpOut, broadcast=True),
    "tcp": TcpClient,
    "tcpin": TcpServer,
}
_DEVICE = re.compile(r"/|\.{1,2}/|\\\\\.\\|com\d+($|[:,])", re.IGNORECASE)
_BARE_ADDRESS = re.compile(r"(localhost|[\w-]+\.[\w.-]+|\[.+\]|):\d+")
_ANY_HOST = re.compile(r"(0\.0\.0\.0|\[::\]|):\d+")


def split_url(url: str) -> tuple[str, str]:
    """The scheme and the address, also from MAVProxy's and MAVSDK's spellings."""
    text = url.strip()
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


def open_link(url: str) -> Link:
    """Port 0 of udpin and tcpin lets the system choose; the link's `url` then tells which."""
    scheme, address = split_url(url)
    try:
        return SCHEMES[scheme](address)
    except OSError as error:
        raise MavdeckError(f"cannot open {url}: {cause_of(error)}") from error
