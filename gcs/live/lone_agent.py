"""An agent that is heard without its autopilot, and so makes no vehicle."""

from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import Flight
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.payloads.setup import NO_AUTOPILOT

_SILENT_S = 4.0
_USUAL_CAUSE = "check its power, the wiring and the baud rate"  # an older agent names none


class LoneAgent:
    """The one that was heard last, and the cause that it names."""

    def __init__(self) -> None:
        self._decoder: EventDecoder | None = None
        self._since_s = self._heard_s = 0.0
        self._cause = _USUAL_CAUSE

    def hear(self, now_s: float, message: Message) -> None:
        """Any message of a system that has no vehicle."""
        if message.component != mav.MAV_COMP_ID_ONBOARD_COMPUTER:
            return
        decoder = self._decoder
        if message.name == "HEARTBEAT":
            if decoder is None or now_s - self._heard_s > _SILENT_S:
                decoder = self._decoder = EventDecoder(Flight(message.system))
                self._since_s, self._cause = now_s, _USUAL_CAUSE
            if message.system == decoder.flight.system:
                self._heard_s = now_s
        elif decoder and message.name == "STATUSTEXT" and message.system == decoder.flight.system:
            decoder.hear(now_s, message)
            for event in decoder.flight.events:
                if event.text.startswith(NO_AUTOPILOT):
                    self._cause = event.text.removeprefix(NO_AUTOPILOT)
            decoder.flight.events.clear()

    def forget(self, system: int) -> None:
        """Its autopilot has spoken."""
        if self._decoder and self._decoder.flight.system == system:
            self._decoder = None

    def problem(self, now_s: float) -> str | None:
        decoder = self._decoder
        if decoder is None or now_s - self._heard_s > _SILENT_S or now_s - self._since_s < 2.0:
            return None
        return f"The agent of vehicle {decoder.flight.system} hears no autopilot: {self._cause}"
