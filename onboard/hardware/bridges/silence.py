"""Why the agent hears no autopilot. Without its heartbeat a station has no vehicle to show."""

import math

from onboard.agent.core import Agent
from onboard.common.metronome import Metronome
from onboard.notices import Severity
from onboard.protocol.payloads.setup import NO_AUTOPILOT

_RECENT_S = 3.0


class SilenceReport:
    """It is repeated, since a station may connect at any time."""

    def __init__(self, agent: Agent, url: str) -> None:
        self._agent = agent
        self._port = url.partition("?")[0]
        self._bytes_s = self._frames_s = -math.inf
        self._said: str | None = None
        self._repeating = Metronome(1 / _RECENT_S)

    def hear(self, now_s: float, has_frames: bool) -> None:
        """Bytes have arrived."""
        self._bytes_s = now_s
        self._frames_s = now_s if has_frames else self._frames_s

    def cause(self) -> str:
        now_s, port = self._agent.now_s, self._port
        if now_s - self._frames_s < _RECENT_S:
            return f"MAVLink arrives on {port}, but no autopilot's heartbeat"
        if now_s - self._bytes_s < _RECENT_S:
            return f"what arrives on {port} is not MAVLink; is the baud rate right?"
        return f"nothing arrives on {port}; check its power, the wiring and its port's protocol"

    def tell(self, mismatch: str | None) -> None:
        """Call while it is silent. `mismatch` is what is wrong with one that is heard."""
        if self._agent.now_s > _RECENT_S and self._repeating.is_due(self._agent.now_s):
            text = NO_AUTOPILOT + (mismatch or self.cause())
            tell = self._agent.endpoint.say if text == self._said else self._agent.notify
            tell(Severity.ERROR, text)
            self._said = text
