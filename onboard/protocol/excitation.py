"""How a station asks our agent to excite a loop, and the bounds that both hold it to.

START carries shape, loop × 3 + axis, amplitude (SI), seconds, two frequencies and a token. STOP
carries the token. A token runs once, so a repeated command cannot restart what was ended.
While it runs, the agent reports the seconds left as the named value PROGRESS.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav

START, STOP = mav.MAV_CMD_USER_1, mav.MAV_CMD_USER_2
PROGRESS = "EXCITE_S"
TOKENS = 2**24  # a float holds these exactly
MAX_DURATION_S = 60.0
BAND_HZ = (0.05, 12.0)

# The greatest amplitude of each loop, on the rig and in flight.
_AMPLITUDES = {
    "rate": (math.radians(60), math.radians(40)),
    "attitude": (math.radians(15), math.radians(8)),
    "velocity": (0.0, 0.5),
    "position": (0.0, 0.4),
}
_LOOPS = tuple(_AMPLITUDES)
_ANGLES, _DIRECTIONS = ("roll", "pitch", "yaw"), ("x", "y", "z")


class Shape(IntEnum):
    """The numbers travel, and keep their meaning."""

    STEP = 1  # up, back, down, back
    DOUBLET = 2  # up, down, then a rest of the same length
    CHIRP = 3


class Excitation(NamedTuple):
    shape: Shape
    loop: str
    axis: str
    amplitude: float
    duration_s: float
    from_hz: float  # of a chirp's start, or of the repeats of another shape
    to_hz: float = 0.0

    @property
    def is_angular(self) -> bool:
        return self.loop in _LOOPS[:2]

    @property
    def axis_index(self) -> int:
        return (_ANGLES if self.is_angular else _DIRECTIONS).index(self.axis)

    def check(self, on_rig: bool | None = None) -> None:
        """Without `on_rig`, against the wider of the two bounds."""
        axes = _ANGLES if self.is_angular else _DIRECTIONS
        if self.loop not in _LOOPS or self.axis not in axes:
            raise MavdeckError(f"the {self.loop} loop has no {self.axis} axis")
        bounds = _AMPLITUDES[self.loop]
        most = max(bounds) if on_rig is None else bounds[not on_rig]
        if not most:
            raise MavdeckError(f"the {self.loop} loop is not in use on the rig")
        if not 0 < self.amplitude <= most * (1 + 1e-6):
            unit = ("deg/s", "deg", "m/s", "m")[_LOOPS.index(self.loop)]
            shown = math.degrees(most) if self.is_angular else most
            raise MavdeckError(f"the amplitude must be above 0 and at most {shown:.3g} {unit}")
        if not 1 <= self.duration_s <= MAX_DURATION_S:
            raise MavdeckError(f"the duration must be 1 to {MAX_DURATION_S:g} s")
        is_chirp = self.shape is Shape.CHIRP
        low_hz, high_hz = BAND_HZ[0], BAND_HZ[1] if is_chirp else 2.0
        for hz in (self.from_hz, self.to_hz)[: 1 + is_chirp]:
            if not low_hz * (1 - 1e-6) <= hz <= high_hz:
                raise MavdeckError(f"the frequency must be {low_hz:g} to {high_hz:g} Hz")

    def to_params(self, token: int) -> tuple[float, ...]:
        target = 3 * _LOOPS.index(self.loop) + self.axis_index
        return (self.shape, target, *self[3:], token)

    @classmethod
    def from_params(cls, params: Sequence[float]) -> Self:
        shape, target, amplitude, duration_s, from_hz, to_hz = params[:6]
        if shape not in list(Shape) or target not in range(3 * len(_LOOPS)):
            raise MavdeckError("this agent does not know that excitation; upgrade it")
        loop, axis = divmod(int(target), 3)
        name = (_ANGLES if loop < 2 else _DIRECTIONS)[axis]
        return cls(Shape(int(shape)), _LOOPS[loop], name, amplitude, duration_s, from_hz, to_hz)
