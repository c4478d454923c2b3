"""One loop's responses while a flight goes on."""

import math

from gcs.telemetry.flight import Flight
from gcs.tuning.analysis import Response, loop_segments, measure_segment
from gcs.tuning.profiles import Binding, Profile

_KEPT = 24


class ResponseWatch:
    def __init__(self, flight: Flight, profile: Profile, binding: Binding) -> None:
        self.binding = binding
        self._flight = flight
        self._profile = profile
        self._responses: list[Response] = []

    def update(self) -> list[Response]:
        """Only what has changed is measured again. Those whose samples have been let go stay."""
        segments = loop_segments(self._flight, self._profile, self.binding)[-_KEPT:]
        by_end = {response.segment.to_s: response for response in self._responses}
        first_s = segments[0].from_s if segments else math.inf
        older = [response for response in self._responses if response.segment.to_s <= first_s]
        newer = [
            by_end.get(segment.to_s) or measure_segment(self._flight, self.binding, segment)
            for segment in segments
        ]
        self._responses = (older + newer)[-_KEPT:]
        return self._responses
