"""Runs a stage for the agent, and keeps its failure from reaching the control loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from onboard.agent.stage import Output, Situation, Stage, StageContext
from onboard.agent.stage_host import StageFailure, StageHost
from onboard.common.plugins import Plugin
from onboard.samples import Sample


class StageRunner(ABC):
    """Once the stage has been made, no method raises for its sake: `failure` says what happened."""

    def __init__(self, name: str, plugin: Plugin[Stage], context: StageContext) -> None:
        self.name = name
        self.plugin = plugin
        self.context = context  # with which it is made, also at a restart
        self.failure: str | None = None  # it stands until the stage is ready again
        self.is_ready = False  # warm, and taking samples
        self.is_starting = False
        self.on_skip: Callable[[Sample], None] = lambda _: None  # for one that it did not get

    @abstractmethod
    def make(self) -> None:
        """It may only begin to, so that several can be made at once."""

    def require_made(self) -> None:
        """Raises for a stage that cannot be made with these options and sensors."""
        if self.failure:
            raise self.plugin.error(self.failure)

    @abstractmethod
    def start(self) -> None:
        """Warm it up. One that has run before is made anew first."""

    @abstractmethod
    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None: ...

    @abstractmethod
    def collect(self, now_s: float) -> list[Output]: ...

    @abstractmethod
    def arming_problem(self) -> str | None: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    def lag_s(self, now_s: float) -> float:
        """How long the oldest unfinished sample has waited."""
        return 0.0

    def close(self) -> None:
        self.is_ready = False

    def _fail(self, cause: str) -> None:
        self.failure, self.is_ready, self.is_starting = cause, False, False


class HeldOutputs:
    """Outputs that wait out their stage's stated latency, so that one seed gives one flight."""

    def __init__(self) -> None:
        self._held: list[tuple[float, list[Output]]] = []

    def add(self, due_s: float, outputs: list[Output]) -> None:
        if outputs:
            self._held.append((due_s, outputs))

    def release(self, now_s: float) -> list[Output]:
        if not self._held:
            return []
        ready = [output for due_s, held in self._held if due_s <= now_s + 1e-9 for output in held]
        self._held = [entry for entry in self._held if entry[0] > now_s + 1e-9]
        return ready


class InlineRunner(StageRunner):
    """Computes at once, in this process."""

    _host: StageHost

    def __init__(self, name: str, plugin: Plugin[Stage], context: StageContext) -> None:
        super().__init__(name, plugin, context)
        self._held = HeldOutputs()
        self._has_run = False

    @property
    def stage(self) -> Stage:
        return self._host.stage

    def make(self) -> None:
        try:
            self._host = StageHost(self.plugin, self.context)
        except StageFailure as error:
            self._fail(str(error))

    def start(self) -> None:
        try:
            if self._has_run:
                self._held, self._host = HeldOutputs(), StageHost(self.plugin, self.context)
            self._has_run = True
            self._host.warm_up()
            self.failure, self.is_ready = None, True
        except StageFailure as error:
            self._fail(str(error))

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None:
        try:
            outputs, latency_s = self._host.process(sample, situation)
            self._held.add(now_s + latency_s, outputs)
        except StageFailure as error:
            self._fail(str(error))

    def collect(self, now_s: float) -> list[Output]:
        return self._held.release(now_s)

    def arming_problem(self) -> str | None:
        try:
            return self._host.arming_problem()
        except StageFailure as error:
            self._fail(str(error))
            return self.failure

    def summary(self) -> dict[str, Any]:
        try:
            return self._host.summary()
        except StageFailure as error:
            return {"summary_failure": str(error)}
