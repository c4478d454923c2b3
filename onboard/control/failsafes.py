"""What the vehicle does by itself when something fails. Each response tells the operator why."""

import math
from collections.abc import Callable

from onboard.control.commander import Commander, Mode
from onboard.estimation.state import NavState
from onboard.geometry.rotations import tilt_cosine
from onboard.notices import Notify, Severity
from onboard.parameters import Parameter, Parameters
from onboard.samples import BatterySample

LINK_HOLD = Parameter("FS_LINK_HOLD", 3, 1, 60, "s", "Hold after this long without a station")
LINK_LAND = Parameter("FS_LINK_LAND", 5, 0, 600, "s", "Land after holding this long without one")
BATTERY_WARN = Parameter("FS_BATT_WARN", 30, 0, 90, "%", "Warn at this charge")
BATTERY_LAND = Parameter("FS_BATT_LAND", 15, 0, 90, "%", "Land, and refuse to arm, at this charge")
STAGE_LATE = Parameter("FS_STAGE_LATE", 1, 0.1, 10, "s", "A stage this far behind counts as late")

_GUIDED_MODES = (Mode.AUTO, Mode.GOTO, Mode.MANUAL)
_UPSET_COSINE = math.cos(math.radians(80))
_UPSET_S = 0.5


class Failsafes:
    """Watches for failures, and has the commander respond to each.

    `interrupt` ends whatever is commanding the vehicle, such as a flight plan.
    """

    def __init__(
        self,
        parameters: Parameters,
        commander: Commander,
        notify: Notify,
        interrupt: Callable[[], None],
    ) -> None:
        parameters.declare((LINK_HOLD, LINK_LAND, BATTERY_WARN, BATTERY_LAND, STAGE_LATE))
        commander.arming_checks.append(lambda: "the battery is low" if self._is_flat else None)
        self.active: set[str] = set()
        self._faults: dict[str, str] = {}
        self._noted: dict[str, str] = {}  # those that do not stop a flight
        commander.arming_checks.append(self.fault)
        commander.goal_checks.append(lambda _: self.fault())
        self._parameters = parameters
        self._commander = commander
        self._notify = notify
        self._interrupt = interrupt
        self._is_flat = False
        self._upright_s = 0.0

    def check(
        self, now_s: float, state: NavState, battery: BatterySample | None, heard_s: float | None
    ) -> None:
        """`heard_s` is when a station last spoke: None if the vehicle has never had one."""
        values, commander = self._parameters, self._commander
        charge_pct = 100.0 * battery.remaining_fraction if battery else math.nan
        self._is_flat = charge_pct <= values[BATTERY_LAND]
        if tilt_cosine(state.q_world_body) > _UPSET_COSINE:
            self._upright_s = now_s
        if not commander.armed:
            self.active.clear()
            return

        is_upset = now_s - self._upright_s > _UPSET_S
        if self.begins("upset", is_upset):
            self.respond(f"Upset: {commander.last_resort}", commander.stop_motors)
        if self.begins("imu", not state.has_attitude):
            self.respond(f"No IMU data: {commander.last_resort}", commander.stop_motors)
        lost = commander.is_flying and not commander.on_rig and not state.has_position
        if self.begins("position", lost) and state.has_attitude:
            self.respond("Position lost: landing", commander.land)
        if self.begins("battery", self._is_flat):
            self.respond(f"Battery at {charge_pct:.0f} %: landing", commander.land)
        if "battery warning" not in self.active and charge_pct <= values[BATTERY_WARN]:
            self.active.add("battery warning")
            self._notify(Severity.WARNING, f"Battery at {charge_pct:.0f} %")
        if heard_s is not None:
            self._check_link(now_s - heard_s)

    def fault(self) -> str | None:
        return next(iter(self._faults.values()), None)

    def begins(self, name: str, is_failing: bool) -> bool:
        """True once for each spell of a failure, so that the operator can overrule the response."""
        was_failing = name in self.active
        (self.active.add if is_failing else self.active.discard)(name)
        return is_failing and not was_failing

    def respond(self, why: str, action: Callable[[], None]) -> None:
        """`why` reads "Cause: response"."""
        if not self._commander.has_control:
            cause = why.rpartition(": ")[0] or why
            self._notify(Severity.WARNING, f"{cause} (the agent is not flying)")
            return
        self._interrupt()
        action()
        self._notify(Severity.CRITICAL, why)

    def watch(self, name: str, fault: str | None, is_vital: bool) -> None:
        """Of a sensor or stage. While a vital one has a fault, only a pilot may move on."""
        commander, key = self._commander, f"{name} fault"
        before = self._faults.pop(key, None) or self._noted.pop(key, None)
        if fault is None:
            self.active.discard(key)
            if before is not None:
                self._notify(Severity.NOTICE, f"{name} works again")
            return
        (self._faults if is_vital else self._noted)[key] = fault
        if is_vital and commander.is_flying and commander.has_control:
            self.active.add(key)
            if commander.mode in _GUIDED_MODES and not commander.is_piloted:
                self.respond(f"{fault}: holding", commander.stop)
                return
        if before is None:
            self._notify(Severity.ERROR if is_vital else Severity.WARNING, fault)

    def _check_link(self, silence_s: float) -> None:
        commander, hold_s = self._commander, self._parameters[LINK_HOLD]
        if "link" in self.active and silence_s <= hold_s:
            self._notify(Severity.NOTICE, "Link regained")
        if self.begins("link", silence_s > hold_s):
            if not commander.is_flying:
                self.respond("Link lost: disarmed", commander.stop_motors)
            elif commander.mode is not Mode.LAND:
                self.respond("Link lost: holding", commander.stop)
        gone = silence_s > hold_s + self._parameters[LINK_LAND]
        if self.begins("link gone", gone) and commander.armed:
            self.respond("Link lost: landing", commander.land)
