"""Several on-board estimators side by side: each one's track, and how far off it is."""

import math
from bisect import bisect_left, bisect_right
from contextlib import suppress
from enum import Enum
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series
from gcs.telemetry.tunnel_frames import FrameFeed, tunnel_tables
from gcs.views.truth import true_position_at
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.protocol.payloads import estimators as wire

STALE_S = 3.0  # reports come twice a second
_KEPT_LIVE = 30_000  # reports: four hours
_TIME = attrgetter("t_s")


class ErrorReference(Enum):
    """What an estimator's position is compared with, the best first."""

    TRUTH = "Error against the simulator's truth"
    MOCAP = "Error against motion capture"
    FLOWN = "Distance from the flown estimate; no truth is known"


class EstimatorFix(NamedTuple):
    """One estimator in one report."""

    number: int  # the value of EST_STAGE that chooses it
    state: wire.State
    position_world_m: tuple[float, ...]  # NaN unless it tracks
    error_m: float


class Comparison(NamedTuple):
    """One report."""

    t_s: float
    reference: ErrorReference
    fixes: dict[str, EstimatorFix]
    chosen: str
    flies_on_mocap: bool

    def role(self, name: str) -> str:
        return "" if name != self.chosen else "chosen" if self.flies_on_mocap else "flies"


def has_several_estimators(flight: Flight) -> bool:
    return bool(tunnel_tables(flight.store, wire.PAYLOAD_TYPE))


class EstimatorHistory:
    """Gathers the reports as they arrive. A log's are read once."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._feed = FrameFeed(flight, wire.PAYLOAD_TYPE, wire.VERSION)
        self._reports: list[Comparison] = []

    def update(self) -> None:
        if frames := self._feed.until(math.inf):
            del self._reports[:-_KEPT_LIVE]
        for frame in frames:
            with suppress(MavdeckError):
                self._reports.append(self._compared(frame.t_s, wire.decode(frame.data)))

    def latest(self, at_s: float) -> Comparison | None:
        end = bisect_right(self._reports, at_s, key=_TIME)
        return self._reports[end - 1] if end else None

    def track_m(self, name: str, from_s: float, to_s: float) -> Array:
        """A row of NaN is a gap."""
        fixes = (report.fixes.get(name) for report in self._between(from_s, to_s))
        rows = [fix.position_world_m if fix else (math.nan,) * 3 for fix in fixes]
        return np.array(rows).reshape(-1, 3)

    def errors_m(self, name: str, reference: ErrorReference, from_s: float, to_s: float) -> Series:
        """NaN where there was another reference, since the two cannot be compared."""
        reports = self._between(from_s, to_s)
        fixes = (r.fixes.get(name) if r.reference is reference else None for r in reports)
        errors_m = [fix.error_m if fix else math.nan for fix in fixes]
        return Series(np.array([report.t_s for report in reports]), np.array(errors_m), "m")

    def _between(self, from_s: float, to_s: float) -> list[Comparison]:
        reports = self._reports
        return reports[
            bisect_left(reports, from_s, key=_TIME) : bisect_right(reports, to_s, key=_TIME)
        ]

    def _compared(self, t_s: float, table: wire.EstimatorTable) -> Comparison:
        """Truth is taken at each fix's own time, so that the radio's delay is no error."""
        boot_s, fixes = table.time_boot_ms / 1000, {}
        reference = ErrorReference.MOCAP if table.has_mocap else ErrorReference.FLOWN
        if true_position_at(self._flight, boot_s, t_s) is not None:
            reference = ErrorReference.TRUTH
        for number, row in enumerate(table.rows, 1):
            position_m: tuple[float, ...] = (math.nan,) * 3
            if row.position_world_mm and row.state in ("tracking", "restarted"):
                position_m = tuple(mm / 1000 for mm in row.position_world_mm)
            error_m = math.nan if row.apart_mm is None else row.apart_mm / 1000
            if reference is ErrorReference.TRUTH:
                true_m = true_position_at(self._flight, boot_s - row.age_ms / 1000, t_s)
                error_m = math.nan if true_m is None else math.dist(true_m, position_m)
            if row.estimates or row.flies:
                fixes[row.name] = EstimatorFix(number, row.state, position_m, error_m)
        chosen = next((row.name for row in table.rows if row.flies), "")
        return Comparison(t_s, reference, fixes, chosen, table.flies_on_mocap)
