"""Simulated flights by lidar, with goals and contact taken from the true path."""

import math
import random
import time
from dataclasses import replace

from onboard.control.plan import Goto
from onboard.sim.radio_link import RadioLink
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from onboard.sim.walker import Walker
from onboard.sim.world import Place, Start, World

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
