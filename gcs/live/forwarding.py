"""A second station, such as QGroundControl, that sees the vehicles through this one."""

from onboard.common.errors import MavdeckError
from onboard.protocol.deframer import Deframer
from onboard.protocol.dialect import mav
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Message
from onboard.protocol.links import open_link
from onboard.protocol.links.urls import split_url
from onboard.protocol.signing import holds_key

_QUESTIONS = frozenset((
    "PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "AUTOPILOT_VERSION_REQUEST", "PING",
    "MISSION_REQUEST_LIST", "MISSION_REQUEST", "MISSION_REQUEST_INT", "MISSION_ACK",
    "REQUEST_EVENT",
))  # fmt: skip
_ASKING_COMMANDS = (
    mav.MAV_CMD_REQUEST_MESSAGE,
    mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
    mav.MAV_CMD_REQUEST_PROTOCOL_VERSION,
)
_THIS_COMPUTER = ("127.0.0.1", "0.0.0.0", "[::1]", "[::]")


def _only_asks(message: Message) -> bool:
    if message.name in ("COMMAND_LONG", "COMMAND_INT"):
        return message["command"] in _ASKING_COMMANDS
    return message.name in _QUESTIONS


def _local_port(url: str) -> tuple[str, str] | None:
    scheme, address = split_url(url)
    host, _, port = address.rpartition(":")
    return (scheme[:3], port) if host in _THIS_COMPUTER else None


class Forward:
    """Unless it `may_command`, only the second station's questions reach the vehicles."""

    def __init__(self, url: str, may_command: bool, source_url: str) -> None:
        self.link = open_link(url)
        self.may_command = may_command
        self.passed = self.withheld = 0
        self._deframer, self._parser = Deframer(), RoutingParser()
        if (port := _local_port(source_url)) and port == _local_port(self.link.url):
            self.link.close()
            raise MavdeckError(f"{url} leads back to {source_url}: forward to another port")

    def exchange(self, from_vehicles: bytes) -> list[Message]:
        """Returns what is to go to the vehicles."""
        frames = self._deframer.feed(from_vehicles) if from_vehicles else []
        self.link.write(b"".join(frame.raw for frame in frames if not holds_key(frame)))
        heard = self._parser.feed(self.link.read(0.0))
        passed = [m for m in heard if not holds_key(m) and (self.may_command or _only_asks(m))]
        self.passed += len(passed)
        self.withheld += len(heard) - len(passed)
        return passed

    def __str__(self) -> str:
        rights = "may command" if self.may_command else "may only watch and ask"
        counts = f"{self.passed} of its messages passed, {self.withheld} withheld"
        return f"Forwarding to {self.link.url}, which {rights}: {self.link.problem or counts}"
