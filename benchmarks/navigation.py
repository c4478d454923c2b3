"""Simulated flights by lidar: `python -m benchmarks.navigation barn | reactive | walkers | lab`.

Goals and contact are judged from the true path. Times are CPU times, start-up left out.
"""

import argparse
from pathlib import Path

import numpy as np

from onboard.sim.scenario import load_scenario
from tests.support.lidar_flights import among_walkers, fly

BARN = Path(__file__).resolve().parents[2] / "shared/data/sensors/barn"


def scenarios(kind, first_seed):
    if kind == "lab":
        return [(f"seed {n}", load_scenario("lab", n)) for n in range(first_seed, first_seed + 10)]
    if kind == "walkers":
        return [(f"seed {n}", among_walkers(n)) for n in range(first_seed, first_seed + 30)]
    changes = [f"AVD_PLANNER={int(kind == 'barn')}"]
    paths = sorted(BARN.glob("*.toml"))
    return [
        (p.stem, load_scenario("lidar-nav", first_seed + n, str(p), changes))
        for n, p in enumerate(paths)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("barn", "reactive", "walkers", "lab"))
    parser.add_argument("--seed", type=int, default=0, help="of the first flight")
    parser.add_argument("--flights", type=int, help="only so many of them")
    args = parser.parse_args()
    rows, all_steps_s = [], []
    for name, scenario in scenarios(args.kind, args.seed)[: args.flights]:
        simulation, arrived, steps_s, cpu_s = fly(scenario, 300 if args.kind == "lab" else 240)
        has_hit = simulation.contact is not None
        rows.append(
            (arrived and not has_hit, has_hit, simulation.min_clearance_m, simulation.t_s, cpu_s)
        )
        all_steps_s += steps_s
        if not rows[-1][0]:
            words = simulation.agent.notices[-1][1] if simulation.agent.notices else "out of time"
            print(f"{name}, at {simulation.t_s:.0f} s: {words}", flush=True)
    reached, hit, clearance_m, flown_s, cpu_s = np.array(rows).T
    median_ms, slow_ms = 1000 * np.percentile(all_steps_s, (50, 99))
    print(f"succeeded        {reached.sum():.0f} of {len(rows)}")
    print(f"contacts         {hit.sum():.0f}")
    print(f"least clearance  {clearance_m.min():.2f} m")
    print(f"flight time      median {np.median(flown_s):.0f} s, longest {flown_s.max():.0f} s")
    print(f"navigation step  median {median_ms:.2f} ms, 99th percentile {slow_ms:.1f} ms")
    print(f"speed            {flown_s.sum() / cpu_s.sum():.1f} × real time")


if __name__ == "__main__":
    main()
