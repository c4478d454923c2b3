"""The agent: samples and bytes in, an actuator command and bytes out, on the caller's clock."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, cast

from onboard.agent.endpoint import Endpoint
from onboard.agent.estimator_choice import EstimatorChoice
from onboard.agent.publisher import Publisher
from onboard.agent.stage import Finished, Notice, Output, Situation
from onboard.agent.stage_runner import StageRunner
from onboard.agent.supervisor import StageSupervisor
from onboard.control.commander import Commander
from onboard.control.failsafes import Failsafes
from onboard.control.guidance import Guidance
from onboard.control.plan import PlanRunner
from onboard.control.setpoint import Controller, Setpoint
from onboard.estimation.state import NavState, PoseFix, VelocityFix
from onboard.estimation.state_estimator import Estimator
from onboard.notices import Notify, Severity
from onboard.parameters import Parameters
from onboard.samples import BatterySample, Sample

S = TypeVar("S", bound=Sample)

_log = logging.getLogger(__name__)

_SUPERVISION_S = 0.02
_STALE_STATE_S = 0.4
_FUTURE_S = 0.2


class Agent:
    """The loop. `onboard.assembly.assemble` makes one, with its stages and services."""

    def __init__(
        self,
        parameters: Parameters,
        estimator: Estimator,
        controller: Controller,
        endpoint: Endpoint,
        rate_hz: float,
        make_commander: Callable[[Notify], Commander],
        runners: Sequence[StageRunner],
    ) -> None:
        self.parameters = parameters
        self.estimator = estimator
        self.controller = controller
        self.endpoint = endpoint
        self.rate_hz = rate_hz
        self.runners = runners
        self.now_s = 0.0
        self.notices: deque[tuple[float, str]] = deque(maxlen=200)
        self.commander = commander = make_commander(self.notify)
        self.plan = PlanRunner(commander, self.notify)
        self.failsafes = Failsafes(parameters, commander, self.notify, self.interrupt)
        self.estimators = EstimatorChoice(
            parameters, runners, lambda: (self.now_s, commander.armed)
        )
        self.supervisor = StageSupervisor(
            parameters, runners, self.estimators, commander, self.failsafes, self.notify
        )
        self.publisher = Publisher(endpoint.downlink, self.notify)
        # Hooks for services: at 50 Hz; on each setpoint; when an operator or failsafe takes over.
        self.tickers: list[Callable[[], None]] = []
        self.setpoint_filters: list[Callable[[Setpoint], Setpoint]] = []
        self.interrupt_listeners: list[Callable[[], None]] = [self.plan.cancel]
        self.output_listeners: list[Callable[[str, Output], None]] = []  # with the stage's name
        self._latest: dict[type, Sample] = {}
        self._consumers: dict[type, list[StageRunner]] = {}
        self._supervised_s = -1.0

    @property
    def state(self) -> NavState:
        """An estimate that no sample has moved for a while is none."""
        state = self.estimator.state
        if self.now_s - state.t_s > _STALE_STATE_S and state.has_attitude:
            return replace(state, has_attitude=False, has_height=False, has_position=False)
        return state

    def latest(self, kind: type[S]) -> S | None:
        return cast("S | None", self._latest.get(kind))

    def notify(self, severity: Severity, text: str) -> None:
        self.notices.append((self.now_s, text))
        self.endpoint.say(severity, text)
        _log.info("%s", text)

    def interrupt(self) -> None:
        """An operator or a failsafe takes over from whatever was flying the vehicle."""
        for listener in self.interrupt_listeners:
            listener()

    def step(self, now_s: float, samples: Iterable[Sample]) -> object:
        """Call at `rate_hz`. Returns the controller's command."""
        self.sense(now_s, samples)
        self.collect(now_s)
        state = self.state
        setpoint = self.commander.update(now_s, state, self.controller.targets.thrust)
        if setpoint is not None:
            for adjust in self.setpoint_filters:
                setpoint = adjust(setpoint)
        command = self.controller.update(setpoint, state)
        if now_s - self._supervised_s >= _SUPERVISION_S - 1e-9:
            self._supervised_s = now_s
            self._supervise()
        return command

    def sense(self, now_s: float, samples: Iterable[Sample]) -> None:
        """The first part of a step: the samples go to the state estimator and the stages."""
        self.now_s = now_s
        for sample in samples:
            # After one from the future, all that skip what is not newer would be deaf for good.
            if -math.inf < sample.t_s < now_s + _FUTURE_S:
                self._take(sample)

    def collect(self, until_s: float) -> None:
        """The second part: what the stages have ready by then takes effect."""
        for runner in self.runners:
            for output in runner.collect(until_s):
                for listener in self.output_listeners:
                    listener(runner.name, output)
                self._apply(runner, output)

    def close(self) -> None:
        for runner in self.runners:
            runner.close()

    def _supervise(self) -> None:
        battery = self.latest(BatterySample)
        self.failsafes.check(self.now_s, self.state, battery, self.endpoint.heard_s)
        self.supervisor.check(self.now_s, self.state)
        self.plan.update(self.now_s)
        self.publisher.keep_up(self.now_s)
        for tick in self.tickers:
            tick()

    def _estimate(self, measurement: Sample | PoseFix | VelocityFix) -> None:
        self.estimator.take(measurement, self.commander.is_flying and not self.commander.on_rig)

    def _take(self, sample: Sample) -> None:
        commander, kind = self.commander, type(sample)
        self._estimate(sample)
        self._latest[kind] = sample
        if not self.supervisor.is_started:
            return
        if kind not in self._consumers:
            wants = (r for r in self.runners if issubclass(kind, r.plugin.cls.inputs))
            self._consumers[kind] = list(wants)
        for runner in self._consumers[kind]:
            if runner.is_ready:
                situation = Situation(self.state, commander.armed, commander.mode, commander.goal)
                runner.submit(self.now_s, sample, situation)
            else:
                runner.on_skip(sample)

    def _apply(self, runner: StageRunner, output: Output) -> None:
        name, estimators = runner.name, self.estimators
        match output:
            case PoseFix() | VelocityFix():
                if fix := estimators.take(runner, output, self.state):
                    self._estimate(fix)
            case Guidance():
                if self.supervisor.steers(runner):
                    self.supervisor.guide(runner, output)
            case Finished(succeeded):
                if self.supervisor.steers(runner):
                    self.commander.stop()
                    if not succeeded:
                        self.interrupt()
            case Notice(severity, text) if estimators.is_beside(name):
                aside = Notice(max(severity, Severity.NOTICE), f"{name} (not flying): {text}")
                self.publisher.publish(self.now_s, name, aside)
            case _ if not estimators.admits(name, output):
                pass
            case Sample():
                self.sense(self.now_s, [output])
            case _:
                self.publisher.publish(self.now_s, name, output)
