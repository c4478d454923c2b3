"""Whether a vehicle is ready to fly indoors, and if not, why."""

import math
from bisect import bisect_left
from enum import Enum, auto
from typing import NamedTuple

from gcs.firmware.steps import long_step
from gcs.live.limits import floor_down_m
from gcs.live.origin import OriginService
from gcs.live.precedence import Order, OrderKind
from gcs.live.request import Request
from gcs.live.service import Service
from gcs.live.setup import SetupClient, latest_report
from gcs.live.vehicle import Vehicle
from gcs.telemetry.flight import WARNING, EventKind
from onboard.common.errors import MavdeckError
from onboard.protocol import advice
from onboard.protocol.advice import Change, Setting, Setup
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.framing import Message
from onboard.protocol.payloads.setup import SetupReport

_WATCHED_S, _FRESH_S = 2.0, 4.0
_ASK_AGAIN_S, _ASK_SOON_S, _WORDS_FOLLOW_S = 15.0, 3.0, 1.0
_ORIGIN_EVERY_S, _ORIGIN_TRIES = 0.7, 5
_HIGH_RATIO = 0.8  # of an innovation to its gate; ArduCopter's failsafe acts here
_LOW_PCT, _EMPTY_PCT = 30, 15
_PREARM = mav.MAV_SYS_STATUS_PREARM_CHECK
# ArduPilot's report has the same bits. PX4 calls a position valid while it merely stands still.
_POSITION = mav.ESTIMATOR_POS_HORIZ_REL | mav.ESTIMATOR_PRED_POS_HORIZ_REL
_ESTIMATES = {
    "attitude": mav.ESTIMATOR_ATTITUDE,
    "height": mav.ESTIMATOR_POS_VERT_ABS,
    "velocity": mav.ESTIMATOR_VELOCITY_HORIZ,
    "position": _POSITION,
}
_NO_ORIGIN = "The estimator has no origin: without GPS it needs one to take off, hold or go to"


class Weight(Enum):
    BLOCKS = auto()
    UNKNOWN = auto()  # not yet heard, so not ready either
    CAUTION = auto()


class Finding(NamedTuple):
    """One reason not to fly. That of a wrong setting has its `change`."""

    text: str
    weight: Weight = Weight.BLOCKS
    change: Change | None = None


class Assessment(NamedTuple):
    """The findings, the gravest first, and what Apply would do about them."""

    findings: list[Finding]
    estimator: str = ""
    needs_reboot: bool = False
    needs_origin: bool = False

    @property
    def is_ready(self) -> bool:
        return all(finding.weight is Weight.CAUTION for finding in self.findings)

    @property
    def is_complete(self) -> bool:
        return all(finding.weight is not Weight.UNKNOWN for finding in self.findings)

    @property
    def changes(self) -> list[Change]:
        return [finding.change for finding in self.findings if finding.change]

    @property
    def can_apply(self) -> bool:
        return bool(self.changes) or self.needs_reboot or self.needs_origin


class Readiness(Service):
    """It uses the radio only while someone watches. Any thread may call the public methods."""

    messages = frozenset()
    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._watched_s = self._asked_s = self._origin_asked_s = -math.inf
        self._origin_asks = 0
        self._is_watching = self._has_warned = False
        self._asking: Request | None = None
        self._answered_s = math.inf
        self._asked_about: object = None
        self._complaints: list[str] | None = None
        self._at_boot: dict[str, float] | None = None

    def watch(self) -> None:
        """Call it at least once a second."""
        self._watched_s = self.vehicle.now_s

    def assess(self) -> Assessment:
        vehicle = self.vehicle
        with vehicle.lock:
            if not vehicle.alive:
                return Assessment([Finding("Nothing is heard from the vehicle", Weight.UNKNOWN)])
            report = self._report()
            estimator, of_estimator = self._estimator()
            of_settings, unbooted = self._settings(), self._unbooted()
            changes = [finding.change for finding in of_settings or () if finding.change]
            found = [
                *([Finding(vehicle.ambiguity.capitalize())] if vehicle.ambiguity else []),
                *([Finding(f"Reboot it, for {', '.join(unbooted)} to act")] if unbooted else []),
                *self._arming_checks(),
                *of_estimator,
                *self._agent(report, [change.name for change in changes]),
                *self._origin(),
                *self._floor(),
                *(of_settings or ()),
                *self._battery(),
            ]
            found.sort(key=lambda finding: finding.weight.value)
            if of_settings is None or not vehicle.parameters.complete:
                return Assessment(found, estimator)  # too little is known to do anything
            needs_reboot = bool(unbooted) or any(each.setting.reboots for each in changes)
            is_lost = needs_reboot or Finding(_NO_ORIGIN) in found  # a reboot forgets it
            return Assessment(found, estimator, needs_reboot, is_lost and self.wants_origin)

    @property
    def wants_origin(self) -> bool:
        """Whether it takes one, and from a station."""
        return self.vehicle.flight.firmware.needs_origin and not self._setup().gives_origin

    def settings(self) -> list[Setting]:
        return self.vehicle.flight.firmware.indoor_settings(self._setup())

    def tick(self, now_s: float) -> None:
        vehicle = self.vehicle
        if self._at_boot is None and vehicle.parameters.complete:
            self._at_boot = vehicle.flight.parameters.copy()
            self._warn()
        is_watching = now_s - self._watched_s < _WATCHED_S and vehicle.alive
        if is_watching != self._is_watching:
            self._is_watching, self._complaints, self._asked_s = is_watching, None, -math.inf
            firmware = vehicle.flight.firmware
            names = ("SYS_STATUS", firmware.estimator_message, *firmware.state_messages)
            rates_hz = {name: 1.0 for name in names if name and is_watching}
            vehicle.streams.request("readiness", rates_hz)
        if is_watching:
            if vehicle.companion.modes():
                vehicle.service(SetupClient).watch()
            self._follow_checks(now_s)
            self._follow_origin(now_s)

    def on_reboot(self, now_s: float) -> None:
        self._at_boot = self._complaints = self._asking = None
        self._asked_s, self._origin_asks = -math.inf, 0

    def _warn(self) -> None:
        """Once, for an operator who has not looked. An agent says so itself."""
        vehicle = self.vehicle
        if vehicle.automatic and not (self._has_warned or vehicle.companion.modes()):
            self._has_warned = True
            if count := len(advice.changes(self.settings(), vehicle.flight.parameters)):
                text = f"Settings that are wrong indoors: {count}. See the tab 'Ready to fly?'"
                vehicle.note(EventKind.LINK, text, WARNING)

    def _follow_checks(self, now_s: float) -> None:
        """Each asking repeats the complaints in Messages, so it asks when they may have changed."""
        vehicle = self.vehicle
        if self._asking:
            if not self._asking.pending:
                self._answered_s = min(self._answered_s, now_s)
            if now_s - self._answered_s > _WORDS_FOLLOW_S:
                self._asking, self._complaints = None, self._complaints_since(self._asked_s)
            return
        status, estimate = vehicle.latest("SYS_STATUS"), self._estimate()
        about = (
            status and status["onboard_control_sensors_health"],
            estimate and estimate["flags"],
            len(vehicle.flight.parameter_changes),
        )
        is_known = about == self._asked_about and (self._complaints or self._passes() is not False)
        is_due = now_s - self._asked_s > (_ASK_AGAIN_S if is_known else _ASK_SOON_S)
        if not is_due or vehicle.commands.armed:
            return
        self._asked_s, self._asked_about, self._answered_s = now_s, about, math.inf
        if vehicle.flight.firmware.has_component_metadata:
            wants_words = not vehicle.flight.coded_events.has_report
        else:
            wants_words = self._passes() is False
        if wants_words:
            order = Order(OrderKind.HOUSEKEEPING, [long_step(mav.MAV_CMD_RUN_PREARM_CHECKS)])
            self._asking = vehicle.commands.submit("Arming checks", order)
        else:
            self._complaints = None

    def _follow_origin(self, now_s: float) -> None:
        """One that it lacks shows only by its silence."""
        vehicle = self.vehicle
        if not vehicle.flight.firmware.needs_origin or vehicle.service(OriginService).origin:
            return
        if now_s - self._origin_asked_s > _ORIGIN_EVERY_S:
            self._origin_asked_s, self._origin_asks = now_s, self._origin_asks + 1
            vehicle.service(OriginService).ask()

    def _complaints_since(self, since_s: float) -> list[str]:
        events, prefix = self.vehicle.flight.events, "PreArm: "
        recent = events[bisect_left(events, since_s, key=lambda event: event.t_s) :]
        texts = (event.text for event in recent if event.kind is EventKind.MESSAGE)
        return list(dict.fromkeys(t.removeprefix(prefix) for t in texts if t.startswith(prefix)))

    def _passes(self) -> bool | None:
        """None where it does not say."""
        status = self.vehicle.latest("SYS_STATUS", _FRESH_S)
        if status is None or not status["onboard_control_sensors_enabled"] & _PREARM:
            return None
        return bool(status["onboard_control_sensors_health"] & _PREARM)

    def _arming_checks(self) -> list[Finding]:
        vehicle = self.vehicle
        if vehicle.commands.armed:
            return []
        if vehicle.flight.firmware.has_component_metadata:
            return self._coded_checks()
        status, passes = vehicle.latest("SYS_STATUS", _FRESH_S), self._passes()
        if status is None or (passes is False and self._complaints is None):
            return [Finding("Waiting for the vehicle's arming checks", Weight.UNKNOWN)]
        if passes is None:
            return [Finding("The vehicle reports no arming checks", Weight.CAUTION)]
        unsaid = _unhealthy(status) or ["it fails, and the vehicle has not said why"]
        return [] if passes else [Finding(f"Arming check: {t}") for t in self._complaints or unsaid]

    def _coded_checks(self) -> list[Finding]:
        """Of the modes that a flight begins in: the one to arm in, Take off and Hold."""
        flight = self.vehicle.flight
        coded, modes = flight.coded_events, flight.modes()
        if not coded.has_report:
            return [Finding("Waiting for the vehicle's arming checks", Weight.UNKNOWN)]
        heartbeat, firmware = self.vehicle.latest("HEARTBEAT"), flight.firmware
        mode = flight.mode_name(heartbeat["custom_mode"]) if heartbeat else ""
        mode = firmware.mode_to_arm_in(mode, flight.parameters) or mode
        names = (mode, "TAKEOFF", firmware.hold_mode or "")
        groups = (coded.table.mode_group(modes.get(name, -1)) for name in names)
        checks = {check.text: check for group in groups for check in coded.failed_checks(group)}
        # Where no mode can be armed in, a mere remark looks like a reason too.
        blocking = [check for check in checks.values() if check.blocks]
        blocking = [check for check in blocking if check.severity <= WARNING] or blocking
        return [
            Finding(f"Arming check: {text}", Weight.BLOCKS if check in blocking else Weight.CAUTION)
            for text, check in checks.items()
        ]

    def _estimate(self) -> Message | None:
        name = self.vehicle.flight.firmware.estimator_message
        return self.vehicle.latest(name, _FRESH_S) if name else None

    def _estimator(self) -> tuple[str, list[Finding]]:
        """What it has, in words, and what it lacks."""
        firmware, estimate = self.vehicle.flight.firmware, self._estimate()
        if firmware.estimator_message is None:
            return "", []
        if estimate is None:
            return "", [Finding("Waiting for the estimator's status", Weight.UNKNOWN)]
        has = [name for name, bits in _ESTIMATES.items() if estimate["flags"] & bits == bits]
        found = [
            Finding(f"The estimator disagrees with its {name}: {estimate[field]:.1f} of the limit")
            for field, name in firmware.estimator_ratios.items()
            if estimate[field] >= _HIGH_RATIO
        ]
        if lacks := [name for name in _ESTIMATES if name not in has]:
            why = "it is starting, or its source of position is silent or not chosen"
            found.insert(0, Finding(f"The estimator has no {_listed(lacks, 'or')}: {why}"))
        return f"The estimator has {_listed(has, 'and') or 'nothing yet'}", found

    def _origin(self) -> list[Finding]:
        vehicle = self.vehicle
        if not vehicle.flight.firmware.needs_origin:
            return []
        origins = vehicle.service(OriginService)
        if origins.origin or vehicle.commands.armed:
            return []
        if self._origin_asks <= _ORIGIN_TRIES:
            return [Finding("Waiting for the estimator's origin", Weight.UNKNOWN)]
        return [Finding(_NO_ORIGIN)]

    def _floor(self) -> list[Finding]:
        """A take-off would be refused for it."""
        vehicle = self.vehicle
        if vehicle.flight.firmware.needs_origin and vehicle.latest("LOCAL_POSITION_NED", _FRESH_S):
            try:
                floor_down_m(vehicle)
            except MavdeckError as error:
                return [Finding(str(error).capitalize())]
        return []

    def _report(self) -> SetupReport | None:
        try:
            return latest_report(self.vehicle.flight, self.vehicle.now_s)
        except MavdeckError:  # the Vehicle panel tells of it
            return None

    def _setup(self) -> Setup:
        """An older agent does not tell its own."""
        report = self._report()
        return (report and report.setup) or Setup(has_agent=bool(self.vehicle.companion.modes()))

    def _agent(self, report: SetupReport | None, named: list[str]) -> list[Finding]:
        """`named` are the settings that have findings already."""
        if report is None:
            waiting = Finding("Waiting for the agent's report", Weight.UNKNOWN)
            return [waiting] if self.vehicle.companion.modes() else []
        texts = [f"Sensor {each.name}: {each.fault}" for each in report.sensors if each.fault]
        own = [report.problem] if report.problem and self.vehicle.companion.modes() else []
        if report.setup is None:
            own += [line for line in report.advice if not line.startswith("this firmware has no")]
        texts += [f"The agent: {line}" for line in own if line.partition(" ")[0] not in named]
        return [Finding(text) for text in dict.fromkeys(texts)]

    def _settings(self) -> list[Finding] | None:
        """None without the agent's report, on which they depend.

        Only a whole list shows that a parameter is not there.
        """
        vehicle, rows = self.vehicle, self.settings()
        if rows and not vehicle.parameters.complete:
            have, total = vehicle.parameters.progress
            text = "Reading the parameters" + f": {have} of {total}" * bool(total)
            return [Finding(text, Weight.UNKNOWN)]
        if vehicle.companion.modes() and self._report() is None:
            return None
        values = vehicle.flight.parameters
        return [
            *(Finding(change.text, change=change) for change in advice.changes(rows, values)),
            *(
                Finding(f"This firmware has no {row.name}: {row.why}", Weight.CAUTION)
                for row in advice.unseen(rows, values)
            ),
        ]

    def _unbooted(self) -> list[str]:
        """The settings that have changed since it started, and act only when it next does."""
        values, before = self.vehicle.flight.parameters, self._at_boot or {}
        names = (row.name_in(before) for row in self.settings() if row.reboots)
        return [name for name in names if name and values.get(name, before[name]) != before[name]]

    def _battery(self) -> list[Finding]:
        status = self.vehicle.latest("SYS_STATUS", _FRESH_S)
        if status is None:
            return []
        if status["voltage_battery"] in (0, 0xFFFF):
            return [
                Finding("It reports no battery, so it cannot land on a low one", Weight.CAUTION)
            ]
        if not 0 <= (percent := status["battery_remaining"]) <= _LOW_PCT:
            return []
        weight = Weight.BLOCKS if percent <= _EMPTY_PCT else Weight.CAUTION
        return [Finding(f"The battery is at {percent} %", weight)]


def _unhealthy(status: Message) -> list[str]:
    bits = status["onboard_control_sensors_enabled"] & ~status["onboard_control_sensors_health"]
    sensors = (1 << n for n in range(32) if (bits & ~_PREARM) >> n & 1)
    names = (enum_label("MAV_SYS_STATUS_SENSOR", sensor) for sensor in sensors)
    return [f"{name.lower().replace('_', ' ')} is unhealthy" for name in names]


def _listed(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def attach(vehicle: Vehicle) -> None:
    """From the start, so that it knows what was changed since the last reboot."""
    vehicle.service(Readiness)
