"""Simulated flights by lidar: `python -m benchmarks.navigation barn | reactive | walkers | lab`.

Goals and contact are judged from the true path. Times are CPU times, start-up left out.
"""

import argparse
import math
import random
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from onboard.control.plan import Goto
from onboard.sim.radio_link import RadioLink
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from onboard.sim.walker import Walker
from onboard.sim.world import Place, Start, World

BARN = Path(__file__).resolve().parents[2] / "shared/data/sensors/barn"
AT_GOAL_M = 0.3


def fly(scenario, until_s):
    simulation, steps_s = Simulation(scenario), []
    radio, agent = RadioLink(simulation), simulation.agent
    stage = next(runner.stage for runner in agent.runners if runner.name == "lidar_nav")
    process = stage.process

    def timed(scan, situation):
        began_s = time.thread_time()
        outputs = list(process(scan, situation))
        if stage.navigator.route:
            steps_s.append(time.thread_time() - began_s)
        return outputs

    stage.process = timed
    goals = [(step.north_m, step.east_m) for step in scenario.plan if isinstance(step, Goto)]
    simulation.start_plan()
    began_s = time.process_time()
    while simulation.t_s < until_s and agent.plan.is_running and not simulation.contact:
        simulation.step()
        radio.exchange()
        if goals and math.dist(simulation.plant.truth.position_world_m[:2], goals[0]) < AT_GOAL_M:
            del goals[0]
    return simulation, not goals, steps_s, time.process_time() - began_s


def among_walkers(seed):
    """A hall, with two people who cross the way or come down it, and never give way."""
    chance = random.Random(seed)

    def walker(path):
        return Walker(path[:: chance.choice((1, -1))], speed=chance.uniform(0.2, 0.8))

    north = chance.uniform(5, 8)
    walkers = [
        walker([(north, 0.5), (north + chance.uniform(-1, 1), 7.5)]),
        walker([(12.0, chance.uniform(3, 5)), (4.0, chance.uniform(3, 5))]),
    ]
    world = World((15, 8, 3), Start(1.5, 4.0), Place(13.5, 4.0), walker=walkers)
    scenario = load_scenario("lidar-nav", seed)
    takeoff, _, land = scenario.plan
    return replace(scenario, world=world, plan=[takeoff, Goto(13.5, 4.0), land])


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
