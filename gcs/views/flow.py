"""Optic flow, the velocity estimated from it, and the corridor's depth, as the views show them."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series, Table
from gcs.telemetry.table_names import table_name
from gcs.telemetry.tunnel_frames import tunnel_frames
from gcs.views.health import Indicator, Tone
from gcs.views.truth import true_velocity
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.protocol.payloads.flow import Clearances, Condition, DepthPoints, FlowStatus

CONDITIONS = {
    Condition.STARTING: Indicator("Starting", Tone.PLAIN),
    Condition.OBSERVABLE: Indicator("Velocity observable", Tone.GOOD),
    Condition.STRAIGHT_COURSE: Indicator("Unobservable: straight course", Tone.WARNING),
    Condition.CONSTANT_VELOCITY: Indicator("Constant velocity: scale carried", Tone.WARNING),
    Condition.NO_PARALLAX: Indicator("No parallax: scale carried", Tone.WARNING),
    Condition.UNCERTAIN: Indicator("Velocity uncertain", Tone.WARNING),
    Condition.LOST: Indicator("Velocity lost", Tone.DANGER),
}

_REPORT_S = 0.2  # what one status stands for
_MAX_GAP_S = 1.0
_MAX_SIGMA_MPS = 1.0  # a start's would flatten the plot
_MAX_SPEED_MPS = 1e3
_DEPTH_S = 3.0
_SHOWN_AHEAD_M = 8.0
_KEYS_DPS = (10, 20, 45, 90, 180)
_RINGS_DEG = (15, 30, 45, 60, 90, 135, 180)


def _table(flight: Flight, name: str) -> Table | None:
    return next((t for t in flight.store.tables() if t.name.partition("@")[0] == name), None)


def has_flow(flight: Flight) -> bool:
    return _table(flight, table_name("TUNNEL", FlowStatus.TYPE)) is not None


class Rose(NamedTuple):
    """The sphere of view, flattened about the nose: x is right, y is down, and the rim is at 1."""

    rim_deg: int
    tails: Array
    arrows: Array  # of length 1 for a flow of `key_dps`
    key_dps: int
    peak_dps: float

    @classmethod
    def of(cls, status: FlowStatus, before: "Rose | None" = None) -> "Rose":
        """With the one `before` it the rim never shrinks and the key only slowly: no flicker."""
        tails_rad = _flattened_rad(status.directions_body)
        widest_deg = math.degrees(np.hypot(*tails_rad.T).max(initial=0.0))
        rim_deg = next((ring for ring in _RINGS_DEG if ring > widest_deg), 180)
        sizes_dps = np.degrees(np.linalg.norm(status.flows_body_rps, axis=1))
        peak_dps = float(sizes_dps.max(initial=0.0))
        if before is not None:
            rim_deg, peak_dps = max(rim_deg, before.rim_deg), max(peak_dps, 0.97 * before.peak_dps)
        key_dps = next((key for key in _KEYS_DPS if 1.3 * key > peak_dps), _KEYS_DPS[-1])
        # The map stretches toward its rim, so only the direction is taken from it.
        arrows = _flattened_rad(status.directions_body + 1e-3 * status.flows_body_rps) - tails_rad
        arrows *= (np.minimum(sizes_dps / key_dps, 1.3) / (np.hypot(*arrows.T) + 1e-12))[:, None]
        return cls(rim_deg, tails_rad / math.radians(rim_deg), arrows, key_dps, peak_dps)


def _flattened_rad(directions_body: Array) -> Array:
    aside = np.hypot(directions_body[:, 1], directions_body[:, 2])
    off_nose_rad = np.arctan2(aside, directions_body[:, 0])
    return directions_body[:, 1:] * (off_nose_rad / (aside + 1e-12))[:, None]


class VelocityTrace(NamedTuple):
    """North, east and down."""

    t: Array
    estimate_mps: Array
    sigma_mps: Array
    truth: Series

    def error_rms_mps(self) -> float | None:
        if not len(self.truth.t):
            return None
        within = (self.t >= self.truth.t[0]) & (self.t <= self.truth.t[-1])
        true_mps = [np.interp(self.t[within], self.truth.t, axis) for axis in self.truth.values.T]
        errors_mps = self.estimate_mps[within] - np.transpose(true_mps)
        return math.sqrt((errors_mps**2).sum(axis=1).mean()) if within.any() else None


def velocity_trace(flight: Flight, from_s: float, to_s: float) -> VelocityTrace:
    truth = true_velocity(flight, from_s, to_s)
    table = _table(flight, "VISION_SPEED_ESTIMATE")
    if table is None:
        return VelocityTrace(np.empty(0), np.empty((0, 3)), np.empty((0, 3)), truth)
    t, data = table.rows(from_s, to_s)
    estimate_mps = np.column_stack([data[axis] for axis in "xyz"]).astype(np.float64)
    sigma_mps = np.sqrt(np.nan_to_num(data["covariance"][:, ::4]).clip(0.0, _MAX_SIGMA_MPS**2))
    is_good = (np.abs(estimate_mps) < _MAX_SPEED_MPS).all(axis=1)
    return VelocityTrace(t[is_good], estimate_mps[is_good], sigma_mps[is_good], truth)


class UnobservableSpans:
    """The times at which the speed could not be observed. Each status is read once."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._spans: list[list[float]] = []
        self._read_to_s = -math.inf

    def between(self, from_s: float, to_s: float) -> list[list[float]]:
        # A frame's first chunk may be older than the last frame that was whole.
        since_s = self._read_to_s - _MAX_GAP_S
        for frame in tunnel_frames(self._flight.store, FlowStatus.TYPE, since_s, to_s):
            if frame.t_s > self._read_to_s:
                self._read_to_s = frame.t_s
                with suppress(MavdeckError):
                    self._note(frame.t_s, FlowStatus.decode(frame.version, frame.data).condition)
        return [span for span in self._spans if span[1] >= from_s and span[0] <= to_s]

    def _note(self, t_s: float, condition: Condition) -> None:
        if condition is Condition.OBSERVABLE:
            return
        if self._spans and t_s - self._spans[-1][1] < 2.5 * _REPORT_S:
            self._spans[-1][1] = t_s
        else:
            self._spans.append([t_s - _REPORT_S, t_s])


def recent_depth(flight: Flight, now_s: float) -> tuple[Array, Array]:
    """The points of the last few depth maps, and how fresh each is, from 0 to 1."""
    points_m, freshness = [np.empty((0, 3))], [np.empty(0)]
    for frame in tunnel_frames(flight.store, DepthPoints.TYPE, now_s - _DEPTH_S, now_s):
        with suppress(MavdeckError):
            points_m.append(DepthPoints.decode(frame.version, frame.data).points_world_m)
            freshness.append(np.full(len(points_m[-1]), 1.0 - (now_s - frame.t_s) / _DEPTH_S))
    return np.vstack(points_m), np.concatenate(freshness)


def clearance_lines(way: Clearances) -> dict[str, tuple[float, Array]]:
    """For each of left, right and ahead that is known: its distance, and pairs of points."""
    along = np.array((math.cos(way.course_rad), math.sin(way.course_rad), 0.0))
    right = np.array((-along[1], along[0], 0.0))
    here_m, lines = np.array(way.position_world_m), {}
    for name, distance_m, side in (("left", way.left_m, -right), ("right", way.right_m, right)):
        if math.isfinite(distance_m):
            edge_m = here_m + distance_m * side
            ends_m = (here_m, edge_m, edge_m, edge_m + way.reach_m * along)
            lines[name] = (distance_m, np.array(ends_m))
    if 0.0 <= way.ahead_m < _SHOWN_AHEAD_M:
        end_m = here_m + way.ahead_m * along
        lines["ahead"] = (way.ahead_m, np.array((end_m - 0.3 * right, end_m + 0.3 * right)))
    return lines


def clearance_text(way: Clearances) -> str:
    return "  ".join(f"{name} {m:.2f} m" for name, (m, _) in clearance_lines(way).items())
