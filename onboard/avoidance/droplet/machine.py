"""Droplet's state machine (section IV-C): fly straight, turn on a disc seen free, check, go on."""

import cmath
import math
from enum import IntEnum

import numpy as np

from onboard.avoidance.droplet.design import Design
from onboard.avoidance.droplet.detection import Detection, ObstacleCounters
from onboard.avoidance.droplet.steering import PlanarMotion, Steering
from onboard.avoidance.droplet.vertical import HeightPlanner
from onboard.geometry.rotations import wrap_angle

_SETTLED_RAD = math.radians(5)
_BIN_S = 0.1
_SEARCH_SHARE = 0.4  # of the turn rate


class DropletState(IntEnum):
    """The state machine's states: the paper's three by its numbers, and the search before them."""

    SEARCH = 0  # only at the start: turn on the spot until the droplet is free
    CRUISE = 1
    TURN = 2
    CHECK = 3


class StateMachine:
    """Decides when to fly straight and when to turn.

    Call `update` for each frame. Places are in the frame of the motions that it is given.
    """

    def __init__(self, design: Design, steering: Steering, heights: HeightPlanner) -> None:
        self.state = DropletState.SEARCH
        self.faces_free_space = False  # if known, it sets off even toward a blank wall
        self.turns = 0
        self.searched_rad = 0.0
        self.centre_m = 0j  # of the circle that is flown, or was flown last
        self._settings, self._droplet, self._side = design.settings, design.droplet, design.side
        self._steering, self._heights = steering, heights
        self._free_frames = 0
        self._begin_leg(PlanarMotion())

    @property
    def planned_centre_m(self) -> complex | None:
        if self.state is DropletState.TURN:
            return self.centre_m
        if math.isinf(self._turn_at_m):
            return None
        return self._origin_m + self._along * complex(self._turn_at_m, self._droplet.turn_radius_m)

    @property
    def turn_point_m(self) -> complex | None:
        if self.state is DropletState.TURN or math.isinf(self._turn_at_m):
            return None
        return self._origin_m + self._along * self._turn_at_m

    def update(
        self, detection: Detection, seen: PlanarMotion, now: PlanarMotion, period_s: float
    ) -> tuple[float, float]:
        """The speed and turn rate to fly. `seen` is the motion when the frame was taken."""
        settings = self._settings
        is_blocked = len(detection.penetrations_m) > settings.threshold
        is_free = not is_blocked and not detection.is_blank
        self._free_frames = self._free_frames + 1 if is_free else 0
        is_open = self._free_frames >= settings.free_frames and self._heights.is_level

        if self.state is DropletState.SEARCH:
            is_trusted = self.faces_free_space and self.searched_rad == 0.0
            if is_open or (is_trusted and not is_blocked):
                self._begin_leg(seen)
                self.state = DropletState.CRUISE
            elif is_free and self.searched_rad == 0.0:
                return 0.0, 0.0
            else:
                turn_rps = _SEARCH_SHARE * settings.turn_rate_rps
                self.searched_rad += turn_rps * period_s
                return 0.0, self._side * turn_rps
        elif self.state is DropletState.TURN and is_open:
            self._begin_leg(seen)
            self.state = DropletState.CHECK
        if self.state is not DropletState.TURN:
            self._watch_leg(detection, seen, period_s)
        if self.state is not DropletState.TURN and self._is_at_turn_point(now, period_s):
            if is_open:  # the obstacle has passed by
                self._begin_leg(seen)
                self.state = DropletState.CRUISE
            else:
                self._begin_turn(self.planned_centre_m or 0j)
        return settings.speed_mps, self._turn_rps(now, period_s)

    def _begin_leg(self, seen: PlanarMotion) -> None:
        self._origin_m, self._along = seen.position_m, seen.ahead
        self._turn_at_m = math.inf  # along the leg, as are the next two
        self._flown_m = self._free_at_m = 0.0
        self._leg_s = 0.0
        self._is_settled = False
        self._counters = ObstacleCounters(
            self._settings.speed_mps * _BIN_S, self._settings.threshold
        )

    def _begin_turn(self, centre_m: complex) -> None:
        self.state, self.centre_m = DropletState.TURN, centre_m
        self.turns += 1
        self._heights.reset()

    def _watch_leg(self, detection: Detection, seen: PlanarMotion, period_s: float) -> None:
        settings, turn_point_m = self._settings, self._droplet.turn_point_m
        self._leg_s += period_s
        if self.state is DropletState.CHECK and self._leg_s > settings.check_s:
            self.state = DropletState.CRUISE
        if not self._is_settled:
            # While the turn overshoots, the camera does not show where the vehicle will fly.
            error_rad = wrap_angle(seen.heading_rad - cmath.phase(self._along))
            is_still = abs(seen.turn_rps) < 0.5 * settings.turn_rate_rps
            self._is_settled = abs(error_rad) < _SETTLED_RAD and is_still
            if not self._is_settled and self._leg_s <= settings.check_s:
                return
        place_m = (seen.position_m - self._origin_m) / self._along
        step_m, self._flown_m = place_m.real - self._flown_m, place_m.real
        if math.isinf(self._turn_at_m):  # the leg drifts with the vehicle until a turn is planned
            self._origin_m += self._along * 1j * place_m.imag

        depths_m = detection.penetrations_m
        turn_at_m = math.inf
        if len(depths_m) > settings.threshold or detection.is_blank:
            turn_at_m = self._free_at_m + turn_point_m
        elif math.isinf(self._turn_at_m):
            self._free_at_m = self._flown_m
        if self.state is DropletState.CHECK and self._was_overlooked(detection):
            self.turns -= 1
            self._begin_turn(self.centre_m)
            return
        if settings.added_rules and len(depths_m):
            turn_at_m = min(turn_at_m, self._counters.add(self._flown_m, turn_point_m - depths_m))
        self._turn_at_m = min(self._turn_at_m, turn_at_m)
        if settings.vertical:
            self._heights.observe(detection, step_m, self._turn_at_m - self._flown_m)

    def _was_overlooked(self, detection: Detection) -> bool:
        """It lies deeper than it could have come in since the turn ended."""
        deep = detection.penetrations_m > self._flown_m + self._settings.margin_m
        return int(np.count_nonzero(deep)) > self._settings.threshold

    def _is_at_turn_point(self, now: PlanarMotion, period_s: float) -> bool:
        centre_m = self._steering.centre_m(now, self._droplet.turn_radius_m)
        reached_m = ((centre_m - self._origin_m) / self._along).real
        return reached_m + self._settings.speed_mps * period_s / 2 >= self._turn_at_m

    def _turn_rps(self, now: PlanarMotion, period_s: float) -> float:
        steering, heading_rad = self._steering, cmath.phase(self._along)
        if self.state is DropletState.TURN:
            return steering.round_circle(now, self.centre_m, self._droplet.turn_radius_m, period_s)
        if math.isinf(self._turn_at_m):
            return steering.to_heading(now, heading_rad, period_s)
        return steering.along_line(now, self._origin_m, heading_rad, period_s)
