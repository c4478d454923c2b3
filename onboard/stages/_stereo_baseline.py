"""A stereo avoider with no plan: each disparity map gives a turn rate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from onboard.agent.stage import Output, Situation
from onboard.control.commander import Mode
from onboard.samples import DisparitySample
from onboard.stages._stereo_avoider import SPEED, TURN_RATE, StereoAvoider


class StereoBaseline(StereoAvoider, ABC):
    _height_m: float | None = None

    @abstractmethod
    def turn_share(self, sample: DisparitySample) -> float: ...

    def process(self, sample: DisparitySample, situation: Situation) -> Iterator[Output]:
        self.note_frame(sample)
        if situation.mode is not Mode.AUTO:
            self._height_m = None
            return
        if self._height_m is None:
            self._height_m = -situation.state.position_world_m[2]
        values = self.context.parameters
        turn_rps = self.turn_share(sample) * math.radians(values[TURN_RATE])
        yield self.guidance(situation.state, values[SPEED], turn_rps, self._height_m)
