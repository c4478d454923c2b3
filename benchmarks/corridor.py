"""`corridor` in random corridors: contact, speeds, the estimate's error, and the CPU it takes."""

import argparse

import numpy as np

from benchmarks._flights import fly_with_radio
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation

FIGURES = (
    "min_clearance_m",
    "wide_top_speed_mps",
    "narrow_median_speed_mps",
    "velocity_rms_mps",
    "goal_miss_m",
    "times_real_time",
)


def fly(seed: int, changes: list[str]) -> dict:
    simulation = Simulation(load_scenario("corridor", seed, changes=changes))
    speed = fly_with_radio(simulation)
    return simulation.summary() | {"times_real_time": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes")
    args = parser.parse_args()
    flights = [fly(seed, args.changes) for seed in range(args.seeds)]
    passed = [flight for flight in flights if flight["completed"]]
    print(f"{len(passed)} of {len(flights)} reached the goal without contact")
    print(f"{'':26}{'least':>8}{'median':>8}{'most':>8}")
    for name in FIGURES if passed else ():
        figures = np.quantile([flight[name] for flight in passed], (0, 0.5, 1))
        print(f"{name:26}" + "".join(f"{figure:8.3f}" for figure in figures))
    for flight in flights:
        if not flight["completed"]:
            print(f"seed {flight['seed']}: {flight['notices'][-1:]}")


if __name__ == "__main__":
    main()
