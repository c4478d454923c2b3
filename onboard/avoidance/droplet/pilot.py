"""One spell of Droplet's flight, on the vehicle's estimate of its motion or else on time alone."""

import cmath

from onboard.avoidance.droplet.design import Design
from onboard.avoidance.droplet.detection import Detection
from onboard.avoidance.droplet.machine import DropletState, StateMachine
from onboard.avoidance.droplet.steering import PlanarMotion, Steering
from onboard.avoidance.droplet.vertical import DOWN, UP, HeightPlanner
from onboard.estimation.dead_reckoning import ReckonedState
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot


class DropletPilot:
    """Joins the state machine and the steering to the vehicle's state."""

    def __init__(self, design: Design, view_slope: float, state: NavState, may_track: bool) -> None:
        self.t_s = state.t_s
        self.is_tracking = may_track and _is_measured(state)
        self.heights = HeightPlanner(design, view_slope, -state.position_world_m[2])
        self._now, self._state = _motion(state), state
        self._steering = Steering(design.settings, self._now)
        self.machine = StateMachine(design, self._steering, self.heights)
        self._command = (0.0, 0.0)
        self._frames = self._turning_frames = 0

    def update(
        self, detection: Detection, frame_s: float, state: NavState, period_s: float
    ) -> tuple[float, float]:
        """The forward speed and turn rate to fly until the next frame."""
        steering, dt_s = self._steering, state.t_s - self.t_s
        if self.is_tracking and not _is_measured(state):
            self.is_tracking, steering.timed, steering.draft_mps = False, self._now, 0j
        steering.advance(dt_s, *self._command)
        self.heights.advance(dt_s)
        if self.is_tracking:
            self._now = self._without_jumps(state)
            steering.learn_draft(dt_s, self._now)
        else:
            self._now = steering.timed
        self.t_s, self._state = state.t_s, state
        seen = self._now.earlier(state.t_s - frame_s)
        self._command = self.machine.update(detection, seen, self._now, period_s)
        self._frames += 1
        self._turning_frames += self.machine.state is DropletState.TURN
        return self._command

    def from_body(self, place_m: complex | None) -> complex | None:
        return None if place_m is None else (place_m - self._now.position_m) / self._now.ahead

    def totals(self) -> dict[str, int]:
        return {
            "frames": self._frames,
            "turning_frames": self._turning_frames,
            "turns": self.machine.turns,
            "climbs": self.heights.changes[UP],
            "descents": self.heights.changes[DOWN],
        }

    def _without_jumps(self, state: NavState) -> PlanarMotion:
        """Add up the estimate's steps, so that a loop closure does not move the circle."""
        was, now = self._state, _motion(state)
        jump_m = rot.subtract(state.jumps_world_m, was.jumps_world_m)
        step_m = now.position_m - complex(*was.position_world_m[:2]) - complex(*jump_m[:2])
        turned_rad = rot.wrap_angle(self._now.heading_rad - rot.yaw_of(was.q_world_body))
        turned_rad -= state.jumps_yaw_rad - was.jumps_yaw_rad
        turn = cmath.rect(1.0, turned_rad)
        position_m = self._now.position_m + step_m * turn
        return PlanarMotion(
            position_m, now.velocity_mps * turn, now.heading_rad + turned_rad, now.turn_rps
        )


def _is_measured(state: NavState) -> bool:
    return state.has_position and not isinstance(state, ReckonedState)


def _motion(state: NavState) -> PlanarMotion:
    return PlanarMotion(
        complex(*state.position_world_m[:2]),
        complex(*state.velocity_world_mps[:2]),
        rot.yaw_of(state.q_world_body),
        rot.rotate(state.q_world_body, state.rate_body_rps)[2],
    )
