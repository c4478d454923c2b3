"""Runs a stage for the agent, and keeps its failure from reaching the control loop."""

import logging
from collections.abc import Callable
from typing import Protocol

from onboard.agent.stage import Output, Situation, Stage
from onboard.samples import Sample

_log = logging.getLogger(__name__)


class StageRunner(Protocol):
    name: str
    stage: Stage
    failure: str | None  # why the stage has stopped for good
    on_skip: Callable[[Sample], None]  # for a sample that the stage was too slow to get

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None: ...

    def collect(self, now_s: float) -> list[Output]: ...

    def lag_s(self, now_s: float) -> float:
        """How long the oldest unfinished sample has waited."""

    def close(self) -> None:
        """Without waiting for the stage."""


class InlineRunner:
    """Computes at once, and hands over after the stage's stated latency: one seed, one flight."""

    def __init__(self, name: str, stage: Stage) -> None:
        self.name = name
        self.stage = stage
        self.failure: str | None = None
        self.on_skip: Callable[[Sample], None] = lambda _: None
        self._held: list[tuple[float, list[Output]]] = []

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None:
        if self.failure:
            return
        try:
            outputs = list(self.stage.process(sample, situation))
        except Exception as error:
            _log.exception("stage %s failed", self.name)
            self.failure = f"{type(error).__name__}: {error}"
            return
        if outputs:
            self._held.append((now_s + self.stage.latency_s(sample), outputs))

    def collect(self, now_s: float) -> list[Output]:
        if not self._held:
            return []
        ready = [output for due_s, held in self._held if due_s <= now_s + 1e-9 for output in held]
        self._held = [entry for entry in self._held if entry[0] > now_s + 1e-9]
        return ready

    def lag_s(self, now_s: float) -> float:
        return 0.0

    def close(self) -> None:
        self._held.clear()
