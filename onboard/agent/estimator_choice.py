"""Several estimators at once: one flies, and the others only keep a track beside it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from onboard.agent.stage import Fix, Output, Payload, Telemetry
from onboard.agent.stage_runner import StageRunner
from onboard.estimation.state import NavState, PoseFix
from onboard.estimation.state_estimator import MOTION_CAPTURE, SOURCE
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.parameters import Parameter, Parameters
from onboard.protocol.payloads import estimators as wire
from onboard.samples import MocapSample, Sample

_FRESH_S = 1.0
_FAR_M = 1e5


@dataclass
class Track:
    """What one estimator has said so far."""

    runner: StageRunner
    pose: PoseFix | None = None  # the last. Velocities are summed into one
    fixes: int = 0
    is_adrift: bool = False  # it was started again in flight, and so from a guess

    def state(self, now_s: float) -> wire.State:
        if self.runner.failure:
            return "failed"
        if self.is_adrift:
            return "restarted"
        if self.pose is None:
            return "starting"
        return "tracking" if now_s - self.pose.t_s < _FRESH_S else "lost"


def _may_estimate(runner: StageRunner) -> bool:
    """A user's stage need not say so."""
    cls = runner.plugin.cls
    return cls.estimates or (runner.plugin.is_users and not (cls.guides or cls.routes))


class EstimatorChoice:
    """The first in the file flies, until EST_STAGE names another.

    `now` gives the agent's time, and whether it is armed.
    """

    def __init__(
        self,
        parameters: Parameters,
        runners: Sequence[StageRunner],
        now: Callable[[], tuple[float, bool]],
    ) -> None:
        candidates = sorted(
            filter(_may_estimate, runners), key=lambda r: not r.plugin.cls.estimates
        )
        self.tracks = {runner.name: Track(runner) for runner in candidates}
        self._parameters = parameters
        self._now = now
        self._owners: dict[object, str] = {}
        self._frame: tuple[str, int, int] | None = None
        self._frames = self._restarts = 0
        self._choice: Parameter | None = None
        if len(self.tracks) > 1:
            # Not stored: after an edit of the file, the number would name another estimator.
            self._choice = Parameter(
                "EST_STAGE", 1, 1, len(self.tracks), "", "Which on-board estimator flies",
                choices=dict(enumerate(self.tracks, 1)), is_stored=False,
            )  # fmt: skip
            parameters.declare((self._choice,))
            parameters.guard(self._choice, self._refusal)

    @property
    def flying(self) -> str | None:
        number = int(self._parameters[self._choice]) if self._choice else 1
        return list(self.tracks)[number - 1] if self.tracks else None

    @property
    def known(self) -> dict[str, Track]:
        """Of the stages that have turned out to be estimators."""
        return {n: t for n, t in self.tracks.items() if t.fixes or t.runner.plugin.cls.estimates}

    def is_beside(self, name: str) -> bool:
        """It is an estimator whose trouble cannot matter to the flight."""
        return self._choice is not None and name != self.flying and name in self.known

    def note_restart(self, name: str, is_flying: bool) -> None:
        if track := self.tracks.get(name):
            track.pose, track.is_adrift = None, is_flying and name in self.known
            self._restarts += name == self.flying

    def take(self, runner: StageRunner, fix: Fix, state: NavState) -> Fix | None:
        """Returns the fix to fly on, if this is one."""
        name = runner.name
        if name not in self.tracks and self._choice is None and not self.known:
            self.tracks = {name: Track(runner)}  # the only one: an avoider that also estimates
        if (track := self.tracks.get(name)) is None:
            return None
        track.fixes += 1
        track.pose = fix if isinstance(fix, PoseFix) else _advanced(track, fix, state)
        if name != self.flying or track.is_adrift:
            return None
        if not isinstance(fix, PoseFix):
            return fix
        # Another estimator, or the same one begun anew, has another frame: the filter must jump.
        if (frame := (name, self._restarts, fix.reset_count)) != self._frame:
            self._frame, self._frames = frame, self._frames + 1
        return replace(fix, reset_count=self._frames)

    def admits(self, name: str, output: Output) -> bool:
        """Two SLAMs' maps must not mix: one estimator gives each kind, the flying if it can."""
        if self._choice is None or name not in self.known:
            return True
        match output:
            case Payload():
                kind: object = output.payload_type
            case Telemetry():
                kind = output.name, output.fields.get("name")
            case Sample():
                kind = type(output)
            case _:
                return True
        if name == self.flying:
            self._owners[kind] = name
        return self._owners.setdefault(kind, name) == name

    def table(self, state: NavState, mocap: MocapSample | None) -> wire.EstimatorTable:
        now_s = self._now()[0]
        has_mocap = mocap is not None and now_s - mocap.t_s < _FRESH_S
        t_s, reference_m = state.t_s, state.position_world_m
        if mocap and has_mocap:
            t_s, reference_m = mocap.t_s, mocap.position_world_m
        rows = []
        for name, track in self.tracks.items():
            rows.append(row := wire.EstimatorRow(name, track.state(now_s), name == self.flying))
            row.estimates = name in self.known
            if (pose := track.pose) and math.hypot(
                *pose.position_world_m, pose.t_s - now_s
            ) < _FAR_M:
                row.position_world_mm = _millimetres(pose.position_world_m)
                row.age_ms = round(1000 * (now_s - pose.t_s))
                then_m = rot.add(reference_m, state.velocity_world_mps, pose.t_s - t_s)
                apart_m = math.dist(pose.position_world_m, then_m)
                is_known = now_s - pose.t_s < _FRESH_S and (has_mocap or state.has_position)
                row.apart_mm = round(1000 * apart_m) if is_known and apart_m < _FAR_M else None
        on_mocap = self._parameters.values.get(SOURCE.name) == MOTION_CAPTURE
        return wire.EstimatorTable(rows, has_mocap, on_mocap, round(1000 * now_s) & 0xFFFF_FFFF)

    def _refusal(self, value: float) -> str | None:
        now_s, is_armed = self._now()
        name = list(self.tracks)[int(value) - 1]
        state = self.tracks[name].state(now_s)
        is_refused = is_armed and name != self.flying and state != "tracking"
        return f"{name} cannot take over: its state is '{state}'" if is_refused else None


def _advanced(track: Track, fix: Fix, state: NavState) -> PoseFix:
    assert not isinstance(fix, PoseFix)
    position_m = state.position_world_m
    if track.pose:
        velocity_mps = rot.rotate(state.q_world_body, fix.velocity_body_mps)
        elapsed_s = rot.clamp(fix.t_s - track.pose.t_s, 0.0, _FRESH_S)
        position_m = rot.add(track.pose.position_world_m, velocity_mps, elapsed_s)
    return PoseFix(fix.t_s, position_m, state.q_world_body, math.nan, math.nan)


def _millimetres(position_m: Vec3) -> tuple[int, int, int]:
    north, east, down = (round(1000 * value) for value in position_m)
    return north, east, down
