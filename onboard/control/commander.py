"""Arming and flight modes. A request that cannot be met raises `Refused`, with the reason."""

import math
from collections.abc import Callable
from enum import Enum, auto

from onboard.common.errors import MavdeckError
from onboard.control.guidance import Goal, Guidance, Lean
from onboard.control.manoeuvres import ARRIVAL, LAND_SPEED, MAX_HEIGHT, Manoeuvres
from onboard.control.reference import Reference
from onboard.control.setpoint import Setpoint
from onboard.control.touchdown import TouchdownDetector
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import ZERO
from onboard.notices import Notify, Severity
from onboard.parameters import Parameter, Parameters

TAKEOFF_HEIGHT = Parameter("NAV_TAKEOFF_H", 1.0, 0.3, 20, "m", "Take-off height if none is given")
IDLE_DISARM = Parameter("FS_IDLE_DISARM", 30, 2, 600, "s", "Disarm after this long on the ground")

_SPOOL_S = 0.8
_SPOOL_THRUST = 0.9
_MIN_GOAL_HEIGHT_M = 0.1  # above where the vehicle stood
_UNGUIDED_S = 1.0
_MAX_GOAL_DISTANCE_M = 200.0


class Refused(MavdeckError):
    """A request that the vehicle will not follow, with the reason."""


class Mode(Enum):
    """The agent's flight modes."""

    STANDBY = auto()  # on the ground
    TAKEOFF = auto()
    HOLD = auto()
    GOTO = auto()
    LAND = auto()
    RIG = auto()  # attitude control, at hover thrust
    AUTO = auto()  # a stage guides
    MANUAL = auto()  # a pilot or a program sends velocities


class Commander:
    """The state machine of arming and modes, which gives each step's setpoint."""

    last_resort = "motors stopped"  # what `stop_motors` comes to, in words

    def __init__(self, parameters: Parameters, dt_s: float, notify: Notify, on_rig: bool) -> None:
        parameters.declare((TAKEOFF_HEIGHT, MAX_HEIGHT, LAND_SPEED, ARRIVAL, IDLE_DISARM))
        self.on_rig = on_rig
        self.armed = False
        self.mode = Mode.STANDBY
        self.goal: Goal | None = None
        self.is_piloted = False  # a pilot's sticks have it, and no program may take it back
        self.piloted_s = -math.inf
        self.takeoff_world_m = ZERO
        self.reference = Reference(parameters, dt_s)
        self.has_guide = False  # a stage can fly AUTO
        self.has_router = False  # a stage finds the way to a goal; else the way is straight
        # Each gives the reason why the vehicle must not arm, or not fly to a goal, or None.
        self.arming_checks: list[Callable[[], str | None]] = []
        self.goal_checks: list[Callable[[Goal], str | None]] = []
        self._parameters = parameters
        self._notify = notify
        self._flying = Manoeuvres(parameters, self.reference)
        self._touchdown = TouchdownDetector(dt_s)
        self._state = NavState()
        self._now_s = self._mode_since_s = self._located_s = 0.0
        self._guidance: Guidance | None = None
        self._guidance_lapsed = self._stays_off_floor = False
        self._lean: Lean | None = None

    @property
    def is_flying(self) -> bool:
        return self.mode is not Mode.STANDBY

    @property
    def has_control(self) -> bool:
        """Behind a flight controller, someone else may be flying."""
        return True

    def arming_problem(self) -> str | None:
        state = self._state
        if not state.has_attitude:
            return "the IMU is not aligned; keep it still"
        if not self.on_rig and not state.has_position:
            return "no position estimate"
        if not self.on_rig and rot.tilt_cosine(state.q_world_body) < math.cos(math.radians(12)):
            return "the vehicle is not level"
        return next(filter(None, (check() for check in self.arming_checks)), None)

    def arm(self) -> None:
        if self.armed:
            return
        if problem := self.arming_problem():
            raise Refused(problem)
        self.armed = True
        self._enter(Mode.STANDBY)

    def disarm(self) -> None:
        if self.is_flying and not self.on_rig:
            raise Refused("in flight; land, or use the emergency stop")
        self.stop_motors()

    def stop_motors(self) -> None:
        self.armed = False
        self._enter(Mode.STANDBY)

    def take_off(self, height_m: float | None = None) -> None:
        if not self.armed:
            raise Refused("not armed")
        if self.mode in (Mode.TAKEOFF, Mode.RIG):
            return  # the command was repeated
        if self.is_flying:
            raise Refused("already flying")
        if problem := self.arming_problem():
            raise Refused(problem)
        self.reference.reset(self._state)
        if self.on_rig:
            self._enter(Mode.RIG)
            return
        self.takeoff_world_m = north_m, east_m, _ = self._state.position_world_m
        height_m = self._parameters[TAKEOFF_HEIGHT] if height_m is None else height_m
        goal = Goal((north_m, east_m, -height_m))
        self.check_height(-height_m)
        self.check_place(goal)
        self._enter(Mode.TAKEOFF, goal)

    def hold(self) -> None:
        if self.mode is not Mode.RIG and not self._is_spooling():
            self._require_free_flight()
        self.stop()

    def stop(self) -> None:
        """Hold, as far as that is possible. Never refused, so failsafes can use it."""
        if self.mode is Mode.RIG:
            self._lean = None
        elif self._is_spooling():
            self._enter(Mode.STANDBY)
        elif self.is_flying:
            self._enter(Mode.HOLD if self._state.has_position else Mode.LAND)

    def go_to(self, goal: Goal) -> None:
        self.require_autonomy()
        self.check_height(goal.position_world_m[2])
        self.check_place(goal)
        guidance = self._guidance if self.mode is Mode.GOTO else None
        self._enter(Mode.GOTO, goal)
        self._guidance = guidance  # a stream of goals must not keep stopping the vehicle

    def start_auto(self) -> None:
        if not self.has_guide:
            raise Refused("nothing on board can guide the vehicle")
        self.require_autonomy()
        if self.mode is not Mode.AUTO:
            self._enter(Mode.AUTO)

    def steer(self, guidance: Guidance, by_pilot: bool = False) -> None:
        """From a pilot or a program. When it lapses the vehicle holds."""
        (self._require_free_flight if by_pilot else self.require_autonomy)()
        if self.mode is not Mode.MANUAL:
            self._enter(Mode.MANUAL)
        self._guidance, self.is_piloted = guidance, by_pilot
        if by_pilot:
            self.piloted_s = self._now_s

    def guide(self, guidance: Guidance, stays_off_floor: bool = False) -> None:
        """From a stage. It counts only in the modes that stages fly."""
        numbers = (*guidance.velocity_mps, guidance.yaw_rate_rps, guidance.down_m or 0.0)
        if not math.isfinite(sum(numbers) + guidance.t_s):
            return  # the last one lapses, and the vehicle stops
        if self.mode is Mode.AUTO or (self.mode is Mode.GOTO and self.has_router):
            self._guidance, self._stays_off_floor = guidance, stays_off_floor

    def lean(self, lean: Lean) -> None:
        if self.mode is not Mode.RIG:
            raise Refused("attitude commands are for the running rig")
        self._lean = lean

    def land(self) -> None:
        if self.on_rig or not self.is_flying or self._is_spooling():
            self.stop_motors()
        elif self.mode is not Mode.LAND:
            self._enter(Mode.LAND)

    def require_autonomy(self) -> None:
        self._require_free_flight()
        if self.is_piloted:
            raise Refused("a pilot has the controls")

    def check_height(self, down_m: float) -> None:
        lowest_m = _MIN_GOAL_HEIGHT_M - self.takeoff_world_m[2]
        if not lowest_m <= -down_m <= self._parameters[MAX_HEIGHT]:
            raise Refused(f"height must be {lowest_m:.2f} to {self._parameters[MAX_HEIGHT]:g} m")

    def check_place(self, goal: Goal) -> None:
        distance_m = math.dist(goal.position_world_m, self._state.position_world_m)
        if not distance_m < _MAX_GOAL_DISTANCE_M:
            raise Refused(f"the goal is not within {_MAX_GOAL_DISTANCE_M:g} m")
        if problem := next(filter(None, (check(goal) for check in self.goal_checks)), None):
            raise Refused(problem)

    def update(self, now_s: float, state: NavState, thrust: float) -> Setpoint | None:
        """`thrust` is what the controller last asked for, as a share of the weight."""
        self._now_s, self._state = now_s, state
        if state.has_position:
            self._located_s = now_s
        if not self.armed:
            return None
        in_mode_s = now_s - self._mode_since_s
        if self.mode is Mode.STANDBY and in_mode_s > self._parameters[IDLE_DISARM]:
            self._notify(Severity.NOTICE, "Disarmed: idle on the ground")
            self.stop_motors()
            return None
        if self.mode is Mode.STANDBY or self._is_spooling():
            self.reference.reset(state)
            spool = _SPOOL_THRUST if self.is_flying else 0.0
            return Setpoint(state.position_world_m, thrust=spool, on_ground=True)
        if self.mode is Mode.RIG:
            return self._flying.on_rig(self._lean, now_s, state)
        if self.mode is Mode.LAND:
            return self._descend(state, thrust)
        self._touchdown.note_flight(thrust)
        if self.goal and self.mode is not Mode.HOLD and self._flying.has_arrived(self.goal, state):
            self._enter(Mode.HOLD, self.goal)
        if self.mode in (Mode.AUTO, Mode.MANUAL) or (self.mode is Mode.GOTO and self.has_router):
            return self._follow_guidance(state)
        return self._flying.toward(self.goal, state)

    def _enter(self, mode: Mode, goal: Goal | None = None) -> None:
        self.mode, self.goal = mode, goal
        self._mode_since_s = self._now_s
        self._guidance = self._lean = None
        self._guidance_lapsed = self.is_piloted = False

    def _is_spooling(self) -> bool:
        return self.mode is Mode.TAKEOFF and self._now_s - self._mode_since_s < _SPOOL_S

    def _require_free_flight(self) -> None:
        if self.on_rig:
            raise Refused("the vehicle is on the rig")
        if not self.is_flying or self._is_spooling():
            raise Refused("not flying")
        if not self._state.has_position:
            raise Refused("no position estimate")

    def _descend(self, state: NavState, thrust: float) -> Setpoint | None:
        setpoint = self._flying.descend(state, self._now_s - self._located_s)
        if self._touchdown.is_down(state, setpoint.position_world_m[2], thrust):
            self._notify(Severity.INFO, "Landed")
            self.stop_motors()
            return None
        return setpoint

    def _follow_guidance(self, state: NavState) -> Setpoint:
        guidance = self._guidance
        if guidance is None or self._now_s > guidance.t_s + guidance.valid_s:
            is_late = self.mode is Mode.GOTO and self._now_s - self._mode_since_s > _UNGUIDED_S
            if self.mode is Mode.MANUAL:
                self._enter(Mode.HOLD)
            elif (guidance is not None or is_late) and not self._guidance_lapsed:
                self._guidance_lapsed = True
                self._notify(Severity.WARNING, "Guidance is stale: stopping")
            return self._flying.toward(None, state)
        self._guidance_lapsed = False
        stays_off = self.mode is Mode.MANUAL or self._stays_off_floor
        return self._flying.follow(guidance, state, self.takeoff_world_m[2] if stays_off else None)
