"""Watches the stages: names one that fails or lags, sets off its failsafe, and starts it again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from onboard.agent.estimator_choice import EstimatorChoice
from onboard.agent.stage_runner import StageRunner
from onboard.control.commander import Commander, Mode
from onboard.control.failsafes import STAGE_LATE, Failsafes
from onboard.control.guidance import Guidance
from onboard.estimation.state import NavState, Pose
from onboard.geometry.rotations import clamp, scaled, yaw_of
from onboard.notices import Notify, Severity
from onboard.parameters import Parameter, Parameters

STAGE_HUNG = Parameter("FS_STAGE_HUNG", 5, 1, 600, "s", "End a stage that is busy for this long")
STAGE_MEMORY = Parameter(
    "FS_STAGE_MEMORY", 1000, 100, 100_000, "MB", "End a stage that takes this much memory"
)
STAGE_SPEED = Parameter(
    "LIM_STAGE_SPEED", 1.5, 0.1, 8, "m/s", "Greatest speed that your own stage may ask for"
)

_MAX_TURN_RPS = math.radians(120)
_RECOVERY_S = 2.0  # for which a late or failed stage must have worked again
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 30.0  # before a restart; it doubles with each failure
_FORGIVEN_S = 60.0
_FIRST_FIX_S = 3.0


@dataclass
class StageRecord:
    """How one stage has fared."""

    failures: int = 0
    first_failure: str | None = None
    restart_s: float | None = None
    pause_s: float = _FIRST_PAUSE_S
    failed_s: float = -math.inf
    late_until_s: float = -math.inf
    fault: str = ""  # the last, in words
    suspect_until_s: float = -math.inf
    was_limited: bool = False


class StageSupervisor:
    """No stage gets a sample until all are warm, so that they and a recording begin together."""

    def __init__(
        self,
        parameters: Parameters,
        runners: Sequence[StageRunner],
        estimators: EstimatorChoice,
        commander: Commander,
        failsafes: Failsafes,
        notify: Notify,
    ) -> None:
        parameters.declare((STAGE_HUNG, STAGE_MEMORY))
        self.records = {runner.name: StageRecord() for runner in runners}
        self.is_started = False
        self._is_starting = False
        self._doubt_s: float | None = None  # when to say that the chosen estimator may be none
        self._parameters = parameters
        self._runners = runners
        self._estimators = estimators
        self._commander = commander
        self._failsafes = failsafes
        self._notify = notify
        self._steering = {
            Mode.AUTO: [runner for runner in runners if runner.plugin.cls.guides],
            Mode.GOTO: [runner for runner in runners if runner.plugin.cls.routes],
        }
        if any(runner.plugin.is_users for each in self._steering.values() for runner in each):
            parameters.declare((STAGE_SPEED,))
        commander.has_guide = bool(self._steering[Mode.AUTO])
        commander.has_router = bool(self._steering[Mode.GOTO])
        commander.arming_checks.append(self._arming_problem)

    def steers(self, runner: StageRunner) -> bool:
        """One stage flies a mode: the first that can. What it says in other modes is ignored."""
        return runner in self._steering.get(self._commander.mode, [])[:1]

    def guide(self, runner: StageRunner, guidance: Guidance) -> None:
        """Our stages have limits of their own. A user's may have a wrong unit or sign."""
        if runner.plugin.is_users:
            record, limit_mps = self.records[runner.name], self._parameters[STAGE_SPEED]
            speed_mps = math.hypot(*guidance.velocity_mps)
            turn_rps = clamp(guidance.yaw_rate_rps, -_MAX_TURN_RPS, _MAX_TURN_RPS)
            if speed_mps > limit_mps + 1e-6 or turn_rps != guidance.yaw_rate_rps:
                if not record.was_limited:
                    words = f"{runner.name} is held to {STAGE_SPEED.name} and 120 deg/s"
                    self._notify(Severity.WARNING, words)
                record.was_limited = True
                velocity_mps = scaled(guidance.velocity_mps, limit_mps / max(speed_mps, limit_mps))
                guidance = replace(guidance, velocity_mps=velocity_mps, yaw_rate_rps=turn_rps)
        self._commander.guide(guidance, stays_off_floor=runner.plugin.is_users)

    def start(self) -> None:
        for mode, runners in self._steering.items():
            for runner in runners[1:]:
                words = f"{runners[0].name} flies {mode.name}, so {runner.name} does not"
                self._notify(Severity.WARNING, words)
        for runner in self._runners:
            if runner.plugin.is_users and not runner.plugin.cls.inputs:
                self._notify(Severity.WARNING, f"{runner.name} gets no samples: it has no `inputs`")
            runner.start()
        self._is_starting = True
        self._note_start()

    def start_and_wait(self) -> None:
        """For a caller that has no loop to keep turning. Raises if a stage cannot warm up."""
        self.start()
        for runner in self._runners:
            runner.require_made()
        self._note_start()

    def check(self, now_s: float, state: NavState) -> None:
        self._note_start()
        self._doubt_choice(now_s)
        for runner in self._runners:
            record, is_beside = self.records[runner.name], self._estimators.is_beside(runner.name)
            self._keep_running(runner, record, now_s, state)
            if runner.failure:
                record.fault = f"{runner.name} failed ({runner.failure[:160]})"
                record.suspect_until_s = now_s + _RECOVERY_S
            # One that fails at every sample must not let the vehicle arm in between.
            if now_s < record.suspect_until_s:
                self._failsafes.watch(runner.name, record.fault, not is_beside)
                continue
            # A late estimator needs no response of its own: its fixes age, and position is lost.
            if runner.lag_s(now_s) > self._parameters[STAGE_LATE]:
                record.late_until_s = now_s + _RECOVERY_S
            late = f"{runner.name} cannot keep up" if now_s < record.late_until_s else None
            cls = runner.plugin.cls
            self._failsafes.watch(runner.name, late, cls.guides or cls.routes)

    def _note_start(self) -> None:
        if self._is_starting and not self.is_started:
            self.is_started = all(runner.is_ready or runner.failure for runner in self._runners)

    def _doubt_choice(self, now_s: float) -> None:
        """A user's stage that comes first may be no estimator, and keep a real one from flying."""
        name = self._estimators.flying
        if self._doubt_s == math.inf or not (known := self._estimators.known) or name in known:
            return
        self._doubt_s = self._doubt_s or now_s + _FIRST_FIX_S
        if now_s >= self._doubt_s:
            self._doubt_s = math.inf
            words = f"{name} flies, but gives no fixes: set `estimates` in {next(iter(known))}"
            self._notify(Severity.WARNING, words)

    def _keep_running(
        self, runner: StageRunner, record: StageRecord, now_s: float, state: NavState
    ) -> None:
        track = self._estimators.tracks.get(runner.name)
        if runner.is_starting:
            return
        if not runner.failure:
            if track and track.is_adrift and not self._commander.is_flying:
                self._restart(runner, state)
        elif record.restart_s is None:
            if now_s - record.failed_s > _FORGIVEN_S:
                record.pause_s = _FIRST_PAUSE_S
            record.failures, record.failed_s = record.failures + 1, now_s
            record.first_failure = record.first_failure or runner.failure
            record.restart_s = now_s + record.pause_s
            record.pause_s = min(2 * record.pause_s, _LONGEST_PAUSE_S)
        elif now_s >= record.restart_s:
            record.restart_s, record.late_until_s = None, -math.inf
            self._restart(runner, state)

    def _restart(self, runner: StageRunner, state: NavState) -> None:
        """An estimator begins where the vehicle is thought to be, and not where it was put down."""
        is_flying = self._commander.is_flying
        north_m, east_m, down_m = state.position_world_m
        if runner.name in self._estimators.known and state.has_attitude:
            down_m = down_m if is_flying else -runner.context.airframe.leg_height_m
            home = Pose((north_m, east_m, down_m), yaw_of(state.q_world_body))
            runner.context = replace(runner.context, home=home)
        self._estimators.note_restart(runner.name, is_flying)
        runner.start()

    def _arming_problem(self) -> str | None:
        if not self.is_started:
            return "the agent is starting"
        for runner in self._runners:
            if self._estimators.is_beside(runner.name):
                continue
            if not runner.is_ready:
                return f"{runner.name} is starting"
            if problem := runner.arming_problem():
                return problem
        return None
