"""Runs a calibration on a thread, so that the loop never waits for it. The vehicle is disarmed."""

import logging
import threading

from onboard.agent.stage import Situation
from onboard.calibration.procedures import ProcedureStage
from onboard.runtime.process_runner import Backlog
from onboard.samples import Sample

_log = logging.getLogger(__name__)


class ProcedureRunner:
    """This one computes at once, for a vehicle on a simulated clock."""

    def __init__(self, procedure: ProcedureStage) -> None:
        self.procedure = procedure
        self.failure: str | None = None

    def submit(self, sample: Sample, situation: Situation) -> None:
        try:
            if not self.failure:
                self.procedure.process(sample, situation)
        except Exception as error:
            _log.exception("the calibration failed")
            self.failure = f"{type(error).__name__}: {error}"

    def close(self) -> None:
        pass


class ProcedureThread(ProcedureRunner):
    """A procedure that falls behind skips its oldest images."""

    def __init__(self, procedure: ProcedureStage) -> None:
        super().__init__(procedure)
        self._backlog = Backlog()
        self._changed = threading.Condition()
        self._is_closed = False
        threading.Thread(target=self._work, name="calibration", daemon=True).start()

    def submit(self, sample: Sample, situation: Situation) -> None:
        with self._changed:
            self._backlog.add(sample.t_s, sample, situation)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog.jobs or self._is_closed)
                if self._is_closed:
                    return
                job = self._backlog.jobs.popleft()
            super().submit(job.sample, job.situation)
