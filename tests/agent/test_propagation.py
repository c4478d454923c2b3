"""The one strapdown step, against a motion that is known in closed form."""

import math

import pytest

from onboard.estimation.propagation import GRAVITY_WORLD_MPS2, strapdown_step
from onboard.geometry import rotations as rot

RATE_RPS, RADIUS_M = 2.0, 1.5
START = (rot.IDENTITY, (RATE_RPS * RADIUS_M, 0.0, 0.0), rot.ZERO)
LEVEL_TURN = ((0.0, 0.0, RATE_RPS), (0.0, RATE_RPS**2 * RADIUS_M, -rot.GRAVITY_MPS2))


def flown(state, seconds, steps):
    for _ in range(steps):
        state = strapdown_step(*state, *LEVEL_TURN, seconds / steps, GRAVITY_WORLD_MPS2)
    return state


def test_a_level_turn_is_followed_to_second_order():
    true_m = (RADIUS_M * math.sin(RATE_RPS), RADIUS_M * (1 - math.cos(RATE_RPS)), 0.0)
    coarse_m, fine_m = (math.dist(flown(START, 1.0, steps)[2], true_m) for steps in (100, 200))
    assert fine_m < 1e-4 and coarse_m / fine_m == pytest.approx(4, rel=0.01)
    assert rot.yaw_of(flown(START, 1.0, 100)[0]) == pytest.approx(RATE_RPS)


def test_steps_back_undo_steps_forward():
    back = flown(flown(START, 1.0, 20), -1.0, 20)
    assert sum(back, ()) == pytest.approx(sum(START, ()), abs=1e-12)
