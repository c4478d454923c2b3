"""Knowing that the vehicle is down. A false answer stops the motors in the air."""

from onboard.estimation.state import NavState

_HOVER_AVERAGE_S = 3.0
_MIN_LAG_M = 0.2
_MAX_SPEED_MPS = 0.2
_RESTING_THRUST, _UNLOADED_THRUST = 0.8, 0.4  # of what it took to hover
_CONFIRM_S = 0.4


class TouchdownDetector:
    """The land detector.

    Down means: told to sink, not sinking, and on less thrust than could hold it up.
    """

    def __init__(self, dt_s: float) -> None:
        self._dt_s = dt_s
        self._hover_thrust = 1.0
        self._resting_s = 0.0

    def note_flight(self, thrust: float) -> None:
        self._hover_thrust += (thrust - self._hover_thrust) * self._dt_s / _HOVER_AVERAGE_S
        self._resting_s = 0.0

    def is_down(self, state: NavState, target_down_m: float, thrust: float) -> bool:
        load = thrust / self._hover_thrust
        is_still = abs(state.velocity_world_mps[2]) < _MAX_SPEED_MPS
        # Without a height the speed may have drifted, so ask for far less thrust instead.
        is_resting = target_down_m - state.position_world_m[2] > _MIN_LAG_M and (
            (is_still and load < _RESTING_THRUST)
            or (not state.has_height and load < _UNLOADED_THRUST)
        )
        self._resting_s = self._resting_s + self._dt_s if is_resting else 0.0
        return self._resting_s >= _CONFIRM_S
