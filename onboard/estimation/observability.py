"""Whether the direction of flow can tell the velocity just now (Briod et al., figure 2)."""

import math
from collections import deque

import numpy as np

from onboard.geometry.arrays import Array

_MEMORY_S = 2.5
_MIN_TURN_COSINE = math.cos(math.radians(12))
_MIN_SPEED_MPS = 0.15  # slower, the flow is so small that this alone bounds the speed


class CourseWatch:
    """Speed along a straight course leaves no trace in the flow's direction."""

    def __init__(self) -> None:
        self._courses: deque[tuple[float, Array]] = deque()

    def is_straight(self, t_s: float, velocity_world_mps: Array) -> bool:
        """Call a few times a second."""
        speed_mps = float(np.linalg.norm(velocity_world_mps))
        if speed_mps < _MIN_SPEED_MPS:
            self._courses.clear()
            return False
        course = velocity_world_mps / speed_mps
        self._courses.append((t_s, course))
        if t_s - self._courses[0][0] < _MEMORY_S:
            return False
        while t_s - self._courses[1][0] >= _MEMORY_S:
            self._courses.popleft()
        return all(earlier @ course > _MIN_TURN_COSINE for _, earlier in self._courses)
