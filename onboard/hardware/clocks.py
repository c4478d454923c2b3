"""From a device's time stamps to the agent's clock."""

import math
from collections import deque

from onboard.geometry.rotations import clamp

_DRIFT = 2e-4  # more than two crystals differ by
_JUMP_S = 0.5
_ROUND_TRIPS = 12
_LEAST_ROUND_TRIPS = 3
_LONGEST_ROUND_TRIP_S = 0.2
_SLEW_S = 3e-4  # at each round trip: far less than the time between IMU samples
_STEP_S = 0.02


class OneWayClock:
    """For a device that only talks: its least delayed message marks the offset."""

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._device_s = 0.0
        self._late_since_s: float | None = None

    def stamp(self, device_s: float, arrival_s: float) -> float:
        seen_s = arrival_s - device_s
        self._offset_s = min(self._offset_s + _DRIFT * abs(device_s - self._device_s), seen_s)
        if seen_s - self._offset_s < _JUMP_S:
            self._late_since_s = None
        elif self._late_since_s is None:
            self._late_since_s = arrival_s
        # A backlog drains at once. Lateness that lasts, or time that runs back, is a new clock.
        has_lasted = self._late_since_s is not None and arrival_s - self._late_since_s > _JUMP_S
        if has_lasted or device_s < self._device_s - _JUMP_S:
            self._offset_s, self._late_since_s = seen_s, None
        self._device_s = device_s
        return device_s + self._offset_s


class RoundTripClock:
    """For a device that answers TIMESYNC: the quickest of the last round trips is believed."""

    def __init__(self) -> None:
        self.offset_s: float | None = None  # the agent's time less the device's
        self._trips: deque[tuple[float, float]] = deque(maxlen=_ROUND_TRIPS)

    @property
    def is_settled(self) -> bool:
        return len(self._trips) == _ROUND_TRIPS

    def add(self, sent_s: float, device_s: float, answered_s: float) -> None:
        trip_s, seen_s = answered_s - sent_s, (sent_s + answered_s) / 2 - device_s
        if not 0.0 <= trip_s <= _LONGEST_ROUND_TRIP_S:
            return
        if self._trips and abs(seen_s - self._trips[-1][1]) > _JUMP_S:  # the device has restarted
            self._trips.clear()
            self.offset_s = None
        self._trips.append((trip_s, seen_s))
        if len(self._trips) < _LEAST_ROUND_TRIPS:
            return
        best_s = min(self._trips)[1]
        if self.offset_s is None or abs(best_s - self.offset_s) > _STEP_S:
            self.offset_s = best_s
        else:
            self.offset_s += clamp(best_s - self.offset_s, -_SLEW_S, _SLEW_S)
