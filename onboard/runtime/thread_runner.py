"""Runs a stage on a thread of its own, so that the control loop never waits for it."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from onboard.agent.stage import Output, Situation, Stage
from onboard.samples import ImageSample, Sample, ScanSample, StereoSample

_log = logging.getLogger(__name__)

_VIEWS = (ImageSample, StereoSample, ScanSample)
_MAX_VIEWS = 2  # waiting, from each camera or scanner
_MAX_WAITING = 4000


class _Job(NamedTuple):
    submitted_s: float
    sample: Sample
    situation: Situation


def _source(sample: Sample) -> tuple[type, str]:
    return type(sample), getattr(sample, "camera", "")


class ThreadRunner:
    """A stage that falls behind skips its oldest images and scans, and keeps every IMU sample."""

    def __init__(self, name: str, stage: Stage) -> None:
        self.name = name
        self.stage = stage
        self.failure: str | None = None
        self.on_skip: Callable[[Sample], None] = lambda _: None
        self.warmed_up = threading.Event()  # also set if the warm-up failed
        self._waiting: deque[_Job] = deque()
        self._current: _Job | None = None
        self._outputs: list[Output] = []
        self._changed = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, name=f"stage {name}", daemon=True)
        self._thread.start()

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None:
        if self.failure:
            return
        with self._changed:
            self._make_room(sample)
            self._waiting.append(_Job(now_s, sample, situation))
            self._changed.notify()

    def collect(self, now_s: float) -> list[Output]:
        with self._changed:
            outputs, self._outputs = self._outputs, []
        return outputs

    def lag_s(self, now_s: float) -> float:
        with self._changed:
            oldest = self._current or (self._waiting[0] if self._waiting else None)
        return now_s - oldest.submitted_s if oldest and not self.failure else 0.0

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def finish(self) -> None:
        """A stage that hangs is left behind: it must not keep the program from ending."""
        self.close()
        self._thread.join(1.0)

    def _make_room(self, sample: Sample) -> None:
        waiting, at = self._waiting, None
        if isinstance(sample, _VIEWS):
            alike = [i for i, job in enumerate(waiting) if _source(job.sample) == _source(sample)]
            at = alike[0] if len(alike) >= _MAX_VIEWS else None
        if at is None and len(waiting) >= _MAX_WAITING:
            at = 0
        if at is not None:
            self.on_skip(waiting[at].sample)
            del waiting[at]

    def _work(self) -> None:
        try:
            self.stage.warm_up()
            self.warmed_up.set()
            outputs: list[Output] = []
            while job := self._exchange(outputs):
                outputs = list(self.stage.process(job.sample, job.situation))
        except Exception as error:
            _log.exception("stage %s failed", self.name)
            self.failure = f"{type(error).__name__}: {error}"
            self.warmed_up.set()

    def _exchange(self, outputs: list[Output]) -> _Job | None:
        with self._changed:
            self._outputs += outputs
            self._current = None
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            if not self._is_closed:
                self._current = self._waiting.popleft()
            return self._current
