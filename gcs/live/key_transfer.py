"""Giving a signing key to ArduPilot or PX4 with SETUP_SIGNING, which carries it in the clear."""

import time
from collections.abc import Iterator
from contextlib import closing

from gcs.live.station import is_autopilot
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder, Message, Parser
from onboard.protocol.keys import read_key
from onboard.protocol.links import Link, open_link
from onboard.protocol.links.urls import split_url, without_options
from onboard.protocol.radio_status import is_radio_report
from onboard.protocol.signing import Signer

_LISTEN_S = 1.5
_PATIENCE_S = 6.0
_USE_USB = "the key travels in the clear: connect the autopilot by USB"


def install_key(name: str, url: str) -> int:
    """Returns the vehicle's system number, once it signs with the key. Nothing is recorded."""
    key = read_key(name)
    if not split_url(url)[0].startswith("serial"):
        raise MavdeckError(_USE_USB)
    signer = Signer(key)
    with closing(open_link(without_options(url))) as link:
        vehicle = _only_vehicle(link)
        link.write(
            Encoder(STATION_SYSTEM, STATION_COMPONENT).encode(
                "SETUP_SIGNING",
                target_system=vehicle.system,
                target_component=vehicle.component,
                secret_key=key,
                initial_timestamp=signer.stamp(),
            )
        )
        if any(signer.refusal(message.raw) is None for message in _listen(link, _PATIENCE_S)):
            return vehicle.system
    raise MavdeckError(f"system {vehicle.system} was sent the key, but does not sign with it")


def _listen(link: Link, seconds: float) -> Iterator[Message]:
    parser, end_s = Parser(), time.monotonic() + seconds
    while time.monotonic() < end_s:
        yield from parser.feed(link.read(0.05))


def _only_vehicle(link: Link) -> Message:
    first = next(filter(is_autopilot, _listen(link, _PATIENCE_S)), None)
    if first is None:
        raise MavdeckError(f"no autopilot on {link.url}")
    heard = [first, *_listen(link, _LISTEN_S)]
    beats = list(filter(is_autopilot, heard))
    if any(map(is_radio_report, heard)) or any(b.system != first.system for b in beats):
        raise MavdeckError(f"{link.url} is a radio, and {_USE_USB}")
    if any(beat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED for beat in beats):
        raise MavdeckError(f"system {first.system} is armed")
    if first["autopilot"] == mav.MAV_AUTOPILOT_GENERIC:
        raise MavdeckError("Mavdeck's agent gets its key with `mavdeck deploy`, not over a link")
    return first
