"""Droplet flies the AUTO mode: straight on, until the last circle that it has seen to be free."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.agent.stage import Finished, Notice, Output, Payload, Situation, StageContext
from onboard.avoidance.droplet.design import Design, DropletSettings
from onboard.avoidance.droplet.detection import Detection, Detector
from onboard.avoidance.droplet.pilot import DropletPilot
from onboard.common.errors import MavdeckError
from onboard.control.commander import Mode
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera
from onboard.notices import Severity
from onboard.protocol.payloads import droplet as codec
from onboard.protocol.streams import Priority
from onboard.samples import DisparitySample
from onboard.stages import _droplet_parameters as declared
from onboard.stages._stereo_avoider import StereoAvoider

_REPORT_S = 0.19
_HOME_M, _HOME_RAD = 0.2, math.radians(10)
_SEARCH_RAD = 2 * math.tau


class DropletStage(StereoAvoider):
    parameters = declared.ALL

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self._fitted: tuple[Design, Detector] | None = None
        self._misfit: str | None = None
        self._is_stale = True
        self._told: list[str] = []
        self._pilot: DropletPilot | None = None
        self._totals: Counter[str] = Counter()
        self._reported_s = -math.inf
        context.parameters.on_change(self._note_change)

    def warm_up(self) -> None:
        design = Design(DropletSettings(), Camera.from_fov(32, 24, 1.0), 0.06)
        Detector(design).detect(np.zeros((24, 32), np.float32))

    def arming_problem(self) -> str | None:
        if problem := super().arming_problem() or self._misfit:
            return problem
        if self._is_stale or self._fitted is None:
            return "Droplet's new settings are not checked yet"
        if (problems := self._problems()) and not self.context.parameters[declared.UNSAFE]:
            return f"Droplet is unsafe: {problems[0]}"
        return None

    def process(self, sample: DisparitySample, situation: Situation) -> Iterator[Output]:
        self.note_frame(sample)
        if self._is_stale and self._pilot is None:
            yield from self._fit(sample)
        if self._fitted is None:
            return
        design, detector = self._fitted
        if not situation.armed:
            yield from self._tell_problems()
        detection = detector.detect(sample.disparity_px)
        state, pilot = situation.state, self._pilot
        # After a gap in the frames the vehicle has stopped, and the plan is void.
        if pilot and (situation.mode is not Mode.AUTO or state.t_s - pilot.t_s > self.valid_s):
            self._totals.update(pilot.totals())
            self._pilot = pilot = None
        if situation.mode is Mode.AUTO:
            if pilot is None:
                may_track = bool(self.context.parameters[declared.TRACK])
                self._pilot = pilot = DropletPilot(design, detector.slope, state, may_track)
                pilot.machine.faces_free_space = self._is_as_put_down(state)
            yield from self._fly(pilot, detection, sample.t_s, situation)
        is_due = sample.t_s - self._reported_s > _REPORT_S
        if is_due and not self.context.frames_waiting(codec.PAYLOAD_TYPE):
            self._reported_s = sample.t_s
            data = codec.encode(_report(design, detection, pilot))
            yield Payload(codec.PAYLOAD_TYPE, codec.VERSION, data, Priority.STATE)

    def summary(self) -> dict[str, Any]:
        totals = self._totals + Counter(self._pilot.totals() if self._pilot else {})
        return {
            "turns": totals["turns"],
            "turning_pct": round(100 * totals["turning_frames"] / max(totals["frames"], 1), 1),
            "climbs": totals["climbs"],
            "descents": totals["descents"],
        }

    def _fly(
        self, pilot: DropletPilot, detection: Detection, frame_s: float, situation: Situation
    ) -> Iterator[Output]:
        was_tracking = pilot.is_tracking
        speed_mps, turn_rps = pilot.update(detection, frame_s, situation.state, self.period_s)
        if was_tracking and not pilot.is_tracking:
            yield Notice(Severity.WARNING, "Droplet: motion is not measured; turns are now timed")
        if pilot.machine.searched_rad > _SEARCH_RAD:
            yield Notice(Severity.ERROR, "Droplet: no direction is free")
            yield Finished(succeeded=False)
        heights = pilot.heights
        yield self.guidance(
            situation.state, speed_mps, turn_rps, heights.height_m, heights.climb_mps
        )

    def _is_as_put_down(self, state: NavState) -> bool:
        """The paper's condition for a start, which the operator meets: the way ahead is free."""
        home = self.context.home
        moved_m = math.dist(state.position_world_m[:2], home.position_world_m[:2])
        turned_rad = abs(rot.wrap_angle(rot.yaw_of(state.q_world_body) - home.yaw_rad))
        return not self._totals["frames"] and moved_m < _HOME_M and turned_rad < _HOME_RAD

    def _note_change(self, name: str) -> None:
        self._is_stale |= any(parameter.name == name for parameter in declared.ALL)

    def _fit(self, sample: DisparitySample) -> Iterator[Notice]:
        self._is_stale, self._fitted, self._misfit = False, None, None
        settings = declared.read_settings(self.context.parameters, self.context.airframe)
        try:
            design = Design(settings, sample.camera, sample.baseline_m)
        except MavdeckError as error:
            self._misfit = str(error)
            return
        self._fitted = design, Detector(design)
        size = f"Droplet is {design.droplet.length_m:.2f} by {design.droplet.width_m:.2f} m"
        advice = design.mounting_advice()
        yield Notice(Severity.INFO, f"{size}; {advice}" if advice else size)

    def _problems(self) -> list[str]:
        if self._fitted is None or super().arming_problem():
            return []
        return self._fitted[0].problems(round(1 / self.period_s, 1) or 0.1)

    def _tell_problems(self) -> Iterator[Notice]:
        problems = self._problems()
        # By their number, since a frame rate that wavers would change their words.
        if len(problems) != len(self._told):
            yield from (Notice(Severity.WARNING, f"Droplet is unsafe: {p}") for p in problems)
        self._told = problems


def _report(
    design: Design, detection: Detection, pilot: DropletPilot | None
) -> codec.DropletReport:
    points = len(detection.penetrations_m)
    if pilot is None:
        return codec.DropletReport(design.droplet, is_blank=detection.is_blank, points=points)
    machine = pilot.machine
    return codec.DropletReport(
        design.droplet, machine.state, pilot.is_tracking, detection.is_blank, points, machine.turns,
        pilot.from_body(machine.turn_point_m), pilot.from_body(machine.planned_centre_m),
        pilot.heights.target_m - pilot.heights.height_m,
    )  # fmt: skip


STAGE = DropletStage
