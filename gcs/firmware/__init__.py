"""All that differs between the firmwares that a vehicle may run, in one class for each.

The rest of the station asks `flight.firmware` what to send and what to expect, never which it is.
"""

from gcs.firmware.agent import AgentFirmware
from gcs.firmware.ardupilot import ArduCopterFirmware, ArduPilotFirmware
from gcs.firmware.generic import Firmware, LiveState
from gcs.firmware.px4 import Px4Firmware
from onboard.protocol.framing import Message
from onboard.protocol.modes import Autopilot, identify

AGENT = AgentFirmware()  # which may also fly behind any of the others

_ALL = {
    each.autopilot: each
    for each in (AGENT, ArduCopterFirmware(), ArduPilotFirmware(), Px4Firmware(), Firmware())
}


def firmware_of(autopilot: Autopilot) -> Firmware:
    return _ALL[autopilot]


def is_agents_heartbeat(message: Message) -> bool:
    if message.name != "HEARTBEAT":
        return False
    kind = identify(message["autopilot"], message["type"], message["custom_mode"])
    return kind is AGENT.autopilot


__all__ = ["AGENT", "Firmware", "LiveState", "firmware_of", "is_agents_heartbeat"]
