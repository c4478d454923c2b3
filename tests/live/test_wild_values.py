"""No value in a well-formed message raises a fault at either end, or reaches the motors as NaN."""

import random

import pytest

from tests.support import wild_messages as wild

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("autopilot", [0, 3, 12])
def test_the_station(autopilot, seed=0):
    chance = random.Random(autopilot + 100 * seed)
    for conversation in wild.from_a_vehicle(autopilot) * 12:
        wild.feed_station([conversation[0], *(wild.made_wild(chance, *m) for m in conversation)])


@pytest.mark.parametrize("scenario", ["mocap", "rig"])
def test_the_agent(scenario, seed=0):
    chance, simulation = random.Random(seed), wild.hovering_agent(scenario)
    for conversation in wild.from_a_station() * 15:
        wild.feed_agent(simulation, [wild.made_wild(chance, *m) for m in conversation])
