import math

import numpy as np
import pytest

from onboard.estimation.sonar import mode_filter
from onboard.estimation.state import Pose
from onboard.estimation.state_estimator import StateEstimator
from onboard.geometry import rotations as rot
from onboard.parameters import Parameters
from onboard.samples import ImuSample, MocapSample

DT_S = 0.005
HOME = Pose((1.0, 2.0, -1.0), 0.5)


class Turntable:
    """A body that only turns, with a biased gyro."""

    def __init__(self):
        self.estimator = StateEstimator(Parameters(), HOME)
        self.q = rot.from_euler(0.1, -0.2, HOME.yaw_rad)
        self.bias_rps = (0.02, -0.01, 0.015)
        self.t_s = 0.0
        self.rng = np.random.default_rng(0)

    def run(self, seconds, rate=lambda t_s: rot.ZERO, mocap_m=None):
        for step in range(round(seconds / DT_S)):
            self.t_s += DT_S
            self.q = rot.integrate(self.q, rate(self.t_s), DT_S)
            gyro = np.add(rate(self.t_s), self.bias_rps) + self.rng.normal(0, 0.005, 3)
            accel = rot.unrotate(self.q, (0, 0, -rot.GRAVITY_MPS2)) + self.rng.normal(0, 0.03, 3)
            self.estimator.take(ImuSample(self.t_s, tuple(gyro), tuple(accel)), False)
            if mocap_m and step % 8 == 0:
                self.estimator.take(MocapSample(self.t_s, mocap_m, self.q), False)
        return self.estimator.state

    @property
    def tilt_error_deg(self):
        downs = [rot.unrotate(q, (0, 0, 1)) for q in (self.q, self.estimator.state.q_world_body)]
        return math.degrees(math.dist(*downs))


def test_attitude_holds_through_any_orientation_and_learns_a_new_gyro_bias():
    table = Turntable()
    table.run(1.0)
    table.bias_rps = (0.026, -0.016, 0.01)
    table.run(40.0, lambda t_s: (math.sin(t_s), 0.8, 0.5 * math.cos(0.7 * t_s)))
    assert table.tilt_error_deg < 0.5
    assert table.estimator.filter.gyro_bias_rps == pytest.approx(table.bias_rps, abs=1.5e-3)


def test_it_does_not_align_while_it_is_being_turned():
    table = Turntable()
    assert not table.run(3.0, lambda t_s: (0.06, 0.0, 0.0)).has_attitude
    assert table.run(1.1).has_attitude


def test_a_wild_fix_is_ignored_and_a_lasting_one_becomes_a_jump():
    table = Turntable()
    settled = table.run(3.0, mocap_m=HOME.position_world_m)
    moved_m = (2.0, 2.0, -1.0)
    assert table.run(0.1, mocap_m=moved_m).position_world_m[0] == pytest.approx(1.0, abs=0.02)
    state = table.run(0.5, mocap_m=moved_m)
    assert state.position_world_m == pytest.approx(moved_m, abs=0.02)
    assert state.jumps_world_m[0] - settled.jumps_world_m[0] == pytest.approx(1.0, abs=0.02)
    assert math.hypot(*state.velocity_world_mps) < 0.1


def test_a_sample_that_is_no_number_does_not_poison_the_state():
    table = Turntable()
    table.run(1.0, mocap_m=HOME.position_world_m)
    table.estimator.take(ImuSample(table.t_s + 1e-3, (math.nan, 0, 0), rot.ZERO), False)
    table.estimator.take(MocapSample(table.t_s, (math.inf, 0, 0), table.q), False)
    table.run(0.1)
    assert table.tilt_error_deg < 1.0


def test_a_fix_from_the_future_does_not_keep_the_position_alive():
    table = Turntable()
    assert table.run(2.0, mocap_m=HOME.position_world_m).has_position
    table.estimator.take(MocapSample(table.t_s + 100, HOME.position_world_m, table.q), False)
    assert not table.run(1.5).has_position


def test_the_mode_filter_drops_wild_readings():
    assert mode_filter([40, 254, 40, 41, 7, 40, 39, 200, 41]) == 40
    assert mode_filter([200, 200, 40, 40, 41, 39, 38, 42, 6]) == 40
