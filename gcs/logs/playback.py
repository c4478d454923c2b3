"""A log as a session. It has no link, so it can send nothing."""

import math
import time
from collections.abc import Callable

from gcs.logs.log import Log
from gcs.telemetry.flight import Flight
from onboard.geometry.rotations import clamp

MIN_SPEED, MAX_SPEED = 0.1, 50.0


class Playback:
    """Starts paused at the log's start, and pauses by itself at its end."""

    def __init__(self, log: Log, clock: Callable[[], float] = time.monotonic) -> None:
        self.log = log
        self._clock = clock
        self._speed = 1.0
        self._anchor: tuple[float, float | None] = (0.0, None)  # log time, and since when it runs

    @property
    def title(self) -> str:
        return self.log.path.name

    @property
    def start_unix_s(self) -> float | None:
        return self.log.start_unix_s

    @property
    def duration_s(self) -> float:
        return self.log.duration_s

    @property
    def speed(self) -> float:
        return self._speed

    @property
    def playing(self) -> bool:
        return self._anchor[1] is not None and self.now_s() < self.duration_s

    def now_s(self) -> float:
        t_s, since_s = self._anchor
        if since_s is not None:
            t_s += (self._clock() - since_s) * self._speed
        return clamp(t_s, 0.0, self.duration_s)

    def flights(self) -> list[Flight]:
        return self.log.flights

    def play(self) -> None:
        """From the start, if it is at the end."""
        t_s = self.now_s()
        self._anchor = (t_s if t_s < self.duration_s else 0.0, self._clock())

    def pause(self) -> None:
        self._anchor = (self.now_s(), None)

    def seek(self, t_s: float) -> None:
        if not math.isnan(t_s):
            self._anchor = (
                clamp(t_s, 0.0, self.duration_s),
                self._clock() if self.playing else None,
            )

    def step(self, direction: int) -> None:
        """Pause at the next sample of any table, or with a negative direction the one before."""
        now_s = self.now_s()
        times = [table.all_rows().t for flight in self.flights() for table in flight.store.tables()]
        if direction < 0:
            t_s = max((t[t.searchsorted(now_s) - 1] for t in times if t[0] < now_s), default=0.0)
        else:
            later = (t[t.searchsorted(now_s, "right")] for t in times if t[-1] > now_s)
            t_s = min(later, default=self.duration_s)
        self._anchor = (float(t_s), None)

    def set_speed(self, speed: float) -> None:
        """Held within 0.1 and 50."""
        if not math.isnan(speed):
            self.seek(self.now_s())
            self._speed = clamp(speed, MIN_SPEED, MAX_SPEED)

    def close(self) -> None:
        self.pause()
