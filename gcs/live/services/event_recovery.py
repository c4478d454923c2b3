"""Keeps an autopilot's coded events whole: asks for lost ones, and for a report of its checks."""

from gcs.firmware.steps import long_step
from gcs.live.precedence import Order, OrderKind
from gcs.live.service import Service
from gcs.live.vehicle import Vehicle
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

_KEPT_BY_AUTOPILOT = 20
_EVERY_S, _TRIES = 0.15, 8
_REPORT_EVERY_S, _REPORT_TRIES = 2.0, 5
_RESET = 1  # of CURRENT_EVENT_SEQUENCE's flags


class EventRecovery(Service):
    """A report is sent only when it changes, so a station that comes later has to ask for one."""

    messages = frozenset(("EVENT", "CURRENT_EVENT_SEQUENCE", "RESPONSE_EVENT_ERROR"))
    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._newest: int | None = None
        self._missing: dict[int, int] = {}  # the tries left, by sequence, the oldest first
        self._ask_at_s = self._report_at_s = 0.0
        self._report_tries = _REPORT_TRIES

    def on_message(self, now_s: float, message: Message) -> None:
        if message.component != self.vehicle.component:
            return
        sequence = message["sequence"]
        if message.name == "CURRENT_EVENT_SEQUENCE" and message["flags"] & _RESET:
            self._newest, self._missing = sequence, {}
        elif message.name != "RESPONSE_EVENT_ERROR":
            self._follow(now_s, sequence)
        if message.name != "CURRENT_EVENT_SEQUENCE":
            self._missing.pop(sequence, None)

    def tick(self, now_s: float) -> None:
        vehicle = self.vehicle
        if self._missing and now_s >= self._ask_at_s:
            self._ask_at_s = now_s + _EVERY_S
            self._ask_for_missing()
        if vehicle.flight.coded_events.has_report:
            self._report_tries, self._report_at_s = _REPORT_TRIES, now_s + _REPORT_EVERY_S
        elif vehicle.alive and self._report_tries and now_s >= self._report_at_s:
            self._report_tries, self._report_at_s = self._report_tries - 1, now_s + _REPORT_EVERY_S
            step = long_step(mav.MAV_CMD_RUN_PREARM_CHECKS)
            vehicle.commands.submit("Arming checks", Order(OrderKind.HOUSEKEEPING, [step]))

    def on_reboot(self, now_s: float) -> None:
        self._newest, self._missing, self._report_tries = None, {}, _REPORT_TRIES
        self.vehicle.flight.coded_events.forget()

    def _follow(self, now_s: float, sequence: int) -> None:
        ahead = 0 if self._newest is None else (sequence - self._newest) & 0xFFFF
        if ahead >= 0x10000 - 2 * _KEPT_BY_AUTOPILOT:
            return  # a late one
        if ahead > _KEPT_BY_AUTOPILOT:  # so a report may have come and gone
            self.vehicle.flight.coded_events.forget()
        for behind in reversed(range(min(ahead, _KEPT_BY_AUTOPILOT))):
            self._missing[(sequence - behind) & 0xFFFF] = _TRIES
        self._missing = dict(list(self._missing.items())[-_KEPT_BY_AUTOPILOT:])
        self._newest = sequence

    def _ask_for_missing(self) -> None:
        runs: list[list[int]] = []
        for sequence in self._missing:
            if runs and runs[-1][1] + 1 == sequence:
                runs[-1][1] = sequence
            else:
                runs.append([sequence, sequence])
        for first, last in runs:
            self.vehicle.send("REQUEST_EVENT", first_sequence=first, last_sequence=last)
        self._missing = {each: tries - 1 for each, tries in self._missing.items() if tries > 1}


def attach(vehicle: Vehicle) -> None:
    if vehicle.flight.firmware.has_component_metadata:
        vehicle.service(EventRecovery)
