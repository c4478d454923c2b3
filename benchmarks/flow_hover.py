"""Drift of `flow-hover` in closed loop, by motion and filter, as in Briod et al.'s figure 6."""

import argparse
import math

import numpy as np

from benchmarks._flights import fly_with_radio
from onboard.control.commander import Mode
from onboard.estimation.flow_direction_paper import PaperFilter
from onboard.estimation.state import Pose
from onboard.geometry import rotations as rot
from onboard.samples import ImuSample, Sample
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation

MARKS_S = ("5", "30", "60", "120")
PAPER = "stages.flow-direction.form=paper"
PASSERS = "sensors.flow.moving_objects=0.15"
ROWS = {  # the share of the seeds that it flies, and its settings
    "vertical": (1.0, ()),
    "stationary": (0.3, ("HOVER_PATTERN=0",)),
    "circle": (0.3, ("HOVER_PATTERN=2",)),
    "five-sensors": (1.0, ("sensors.flow.count=5",)),
    "paper-vertical": (0.3, (PAPER,)),
    "paper-stationary": (0.15, (PAPER, "HOVER_PATTERN=0")),
    "paper-circle": (0.15, (PAPER, "HOVER_PATTERN=2")),
    "moving-objects": (0.15, (PASSERS,)),
    "moving-objects-kept": (0.15, (PASSERS, "FLOW_REJECT=0")),
}


class ImuTap:
    """Keeps the IMU's samples, and when the hover began."""

    def __init__(self) -> None:
        self.samples: list[ImuSample] = []
        self.hovering: list[bool] = []

    def take(self, sample: Sample, mode: Mode) -> None:
        if isinstance(sample, ImuSample):
            self.samples.append(sample)
            self.hovering.append(mode is Mode.AUTO)


def imu_alone_m(tap: ImuTap) -> list[float]:
    """The paper's attitude filter and integration, uncorrected, on the same flight.

    The vehicle truly stays within a few decimetres, so the way that it seems to go is its drift.
    """
    gyro, accel = np.mean([(s.gyro_body_rps, s.accel_body_mps2) for s in tap.samples[:500]], axis=0)
    first = ImuSample(tap.samples[500].t_s, tuple(gyro.tolist()), tuple(accel.tolist()))
    ekf, start = PaperFilter(first, Pose(rot.ZERO, 0.0)), tap.hovering.index(True)
    marks_s, drifts_m = [tap.samples[start].t_s + float(mark) for mark in MARKS_S], []
    for index, sample in enumerate(tap.samples[501:], 501):
        ekf.propagate(sample)
        if index == start:
            ekf.position_world_m[:] = ekf.state[:3] = 0.0
        if len(drifts_m) < len(marks_s) and sample.t_s >= marks_s[len(drifts_m)]:
            drifts_m.append(float(np.linalg.norm(ekf.position_world_m)))
    return drifts_m


def fly(seed: int, changes: tuple[str, ...], tap: ImuTap | None) -> tuple[list[float], float]:
    """The drifts, NaN after a crash, and the speed over real time with the radio running."""
    simulation = Simulation(load_scenario("flow-hover", seed, changes=changes))
    if tap is not None:
        simulation.sensors.on_sample = lambda _, s: tap.take(s, simulation.agent.commander.mode)
    speed = fly_with_radio(simulation)
    drifts_m = simulation.summary().get("drift_m_after_s", {})
    return [drifts_m.get(mark, math.nan) for mark in MARKS_S], speed


def show(name: str, drifts_m: list[list[float]], note: str = "") -> None:
    whole = np.array([row for row in drifts_m if math.isfinite(row[-1])]).reshape(-1, len(MARKS_S))
    figures = (
        "".join(f"{m:8.2f}" for m in (*whole.mean(0), whole[:, -1].max())) if len(whole) else ""
    )
    print(f"{name:20}{len(whole):3}/{len(drifts_m):<3}{figures}  {note}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    print(f"{'mean drift, m':20}{'flown':7}" + "".join(f"{m:>6} s" for m in MARKS_S) + "   worst")
    for name in args.rows:
        share, changes = ROWS[name]
        flights, unaided_m = [], []
        for seed in range(max(round(share * args.seeds), 1)):
            tap = ImuTap() if name == "vertical" and seed < 6 else None
            flights.append(fly(seed, changes, tap))
            unaided_m += [imu_alone_m(tap)] if tap else []
        speed = np.median([speed for _, speed in flights])
        show(name, [drifts_m for drifts_m, _ in flights], f"{speed:.0f}× real time")
        if unaided_m:
            show("imu-alone", unaided_m)


if __name__ == "__main__":
    main()
