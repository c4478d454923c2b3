"""The agent: samples and bytes in, an actuator command and bytes out, on the caller's clock."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar, cast

from onboard.agent.endpoint import Endpoint
from onboard.agent.stage import Finished, Notice, Output, Payload, Situation, Telemetry
from onboard.agent.stage_runner import StageRunner
from onboard.common.plugins import load_all_plugins
from onboard.control.commander import Commander, Mode
from onboard.control.failsafes import STAGE_LATE, Failsafes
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
_RECOVERY_S = 2.0  # for which a late stage must keep up again


class Agent:
    def __init__(
        self,
        parameters: Parameters,
        estimator: Estimator,
        controller: Controller,
        endpoint: Endpoint,
        rate_hz: float,
        on_rig: bool = False,
        make_commander: Callable[[Parameters, float, Notify, bool], Commander] = Commander,
    ) -> None:
        self.parameters = parameters
        self.estimator = estimator
        self.controller = controller
        self.endpoint = endpoint
        self.rate_hz = rate_hz
        self.now_s = 0.0
        self.notices: deque[tuple[float, str]] = deque(maxlen=200)
        self.commander = make_commander(parameters, 1.0 / rate_hz, self.notify, on_rig)
        self.plan = PlanRunner(self.commander, self.notify)
        self.failsafes = Failsafes(parameters, self.commander, self.notify, self.interrupt)
        self.runners: list[StageRunner] = []
        # Hooks for services: at 50 Hz; on each setpoint; when an operator or failsafe takes over.
        self.tickers: list[Callable[[], None]] = []
        self.setpoint_filters: list[Callable[[Setpoint], Setpoint]] = []
        self.interrupt_listeners: list[Callable[[], None]] = [self.plan.cancel]
        self._latest: dict[type, Sample] = {}
        self._consumers: dict[type, list[StageRunner]] = {}
        self._supervised_s = -1.0
        self._late_until_s: dict[str, float] = {}
        self.services: dict[str, Any] = {
            module.__name__.rpartition(".")[2]: module.install(self)
            for module in load_all_plugins("onboard.services")
        }

    @property
    def state(self) -> NavState:
        """An estimate that no sample has moved for a while is none."""
        state = self.estimator.state
        if self.now_s - state.t_s > _STALE_STATE_S and state.has_attitude:
            return replace(state, has_attitude=False, has_height=False, has_position=False)
        return state

    def latest(self, kind: type[S]) -> S | None:
        return cast("S | None", self._latest.get(kind))

    def add_stage(self, runner: StageRunner) -> None:
        stage = runner.stage
        self.runners.append(runner)
        for kind in stage.inputs:
            self._consumers.setdefault(kind, []).append(runner)
        self.commander.has_guide |= stage.guides
        self.commander.has_router |= stage.routes
        self.commander.arming_checks.append(stage.arming_problem)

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
        self.now_s = now_s
        for sample in samples:
            # After one from the future, all that skip what is not newer would be deaf for good.
            if -math.inf < sample.t_s < now_s + _FUTURE_S:
                self._take(sample)
        for runner in self.runners:
            for output in runner.collect(now_s):
                self._apply(output)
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

    def _supervise(self) -> None:
        battery = self.latest(BatterySample)
        self.failsafes.check(self.now_s, self.state, battery, self.endpoint.heard_s)
        for runner in self.runners:
            self._watch(runner)
        self.plan.update(self.now_s)
        for tick in self.tickers:
            tick()

    def _watch(self, runner: StageRunner) -> None:
        """A late estimator needs no response of its own: its fixes age, and position is lost."""
        name, stage = runner.name, runner.stage
        if runner.failure:
            self.failsafes.watch(name, f"{name} failed ({runner.failure[:120]})", True)
            return
        if runner.lag_s(self.now_s) > self.parameters[STAGE_LATE]:
            self._late_until_s[name] = self.now_s + _RECOVERY_S
        is_late = self.now_s < self._late_until_s.get(name, 0.0)
        fault = f"{name} cannot keep up" if is_late else None
        self.failsafes.watch(name, fault, stage.guides or stage.routes)

    def _take(self, measurement: Sample | PoseFix | VelocityFix) -> None:
        commander = self.commander
        self.estimator.take(measurement, commander.is_flying and not commander.on_rig)
        if isinstance(measurement, Sample):
            self._latest[type(measurement)] = measurement
            for runner in self._consumers.get(type(measurement), ()):
                situation = Situation(self.state, commander.armed, commander.mode, commander.goal)
                runner.submit(self.now_s, measurement, situation)

    def _apply(self, output: Output) -> None:
        downlink = self.endpoint.downlink
        match output:
            case Guidance():
                self.commander.guide(output)
            case Notice(severity, text):
                self.notify(severity, text)
            case Telemetry(name, fields, priority):
                downlink.send(name, fields, priority)
            case Payload(payload_type, version, data, priority, replaces):
                downlink.send_frame(payload_type, version, data, priority, replaces)
            case Finished(succeeded):
                if self.commander.mode in (Mode.AUTO, Mode.GOTO):
                    self.commander.stop()
                    if not succeeded:
                        self.interrupt()
            case _:
                self._take(output)
