"""The simulated quadrotor's true attitude loops, linear and at the agent's own rate.

It runs the agent's own PID and filter, and shares no code with the tuner's model.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.control import gains as declared
from onboard.control.filters import LowPass2
from onboard.control.pid import Pid

DT_S = 0.005
OMEGA_RPS = np.geomspace(0.3, 400, 3000)


class Airframe(NamedTuple):
    inertia_kgm2: float
    motor_lag_s: float
    motor_gain: float = 0.9939


class Verdict(NamedTuple):
    phase_margin_deg: float
    overshoot_pct: float
    rise_s: float

    @property
    def is_well_damped(self):
        return self.phase_margin_deg >= 45 and self.overshoot_pct < 15


def figures(values):
    """Overshoot in percent and rise time, of samples at `DT_S` that should end at 1."""
    if not np.abs(values[-100:] - 1).max() < 0.5:
        return math.inf, math.inf
    rising = np.maximum.accumulate(values) + 1e-12 * np.arange(len(values))
    t10, t90 = np.interp((0.1, 0.9), rising, DT_S * np.arange(len(values)))
    return 100 * max(values.max() - 1, 0), t90 - t10


def _step(airframe, rate_gains, angle_gains):
    """Of the rate loop alone if there are no `angle_gains`."""
    inner, outer = Pid(DT_S, 1e12, 1e12), Pid(DT_S, 1e12, 1e12)
    inner.set_gains(*rate_gains, declared.RATE_D_CUTOFF.default)
    outer.set_gains(*(angle_gains or (0, 0, 0)), declared.OUTER_D_CUTOFF.default)
    inner.update(0.0, 0.0)
    gyro = LowPass2(declared.GYRO_CUTOFF.default, 1 / DT_S)
    spin_up = 1 - math.exp(-DT_S / airframe.motor_lag_s)
    torque = rate = angle = 0.0
    values = []
    for _ in range(2000):
        values.append(angle if angle_gains else rate)
        wanted = outer.update_with_slope(1 - angle, -rate) if angle_gains else 1.0
        error = wanted - gyro.update(rate)
        torque += spin_up * (airframe.motor_gain**2 * inner.update(error, error) - torque)
        before, rate = rate, rate + DT_S * torque / airframe.inertia_kgm2
        angle += DT_S * (before + rate) / 2
    return np.array(values)


def _phase_margin_deg(loop):
    crossings = np.flatnonzero(np.diff(np.abs(loop) > 1))
    return min(180 - np.abs(np.degrees(np.angle(loop[crossings]))), default=180.0)


def judge(airframe, rate_gains, angle_gains):
    """The rate loop's and the attitude loop's verdicts, from (P, I, D) of each."""
    back = np.exp(-1j * OMEGA_RPS * DT_S)  # one step's delay

    def lag(rate_per_s):
        share = 1 - math.exp(-DT_S * rate_per_s)
        return share / (1 - (1 - share) * back)

    gyro = LowPass2(declared.GYRO_CUTOFF.default, 1 / DT_S)
    sensed = np.polyval([gyro.update(float(k == 0)) for k in range(80)][::-1], back)
    summed = DT_S * back / (1 - back)
    body = airframe.motor_gain**2 * lag(1 / airframe.motor_lag_s) * summed / airframe.inertia_kgm2
    p, i, d = rate_gains
    slope = (1 - back) / DT_S * lag(math.tau * declared.RATE_D_CUTOFF.default)
    forward = (p + i * summed + d * slope) * body
    p, i, d = angle_gains
    to_angle = DT_S / 2 * (1 + back) / (1 - back)
    outer = (p + i * summed) * to_angle + d * lag(math.tau * declared.OUTER_D_CUTOFF.default)
    loops = (forward * sensed, outer * forward / (1 + forward * sensed))
    verdicts = []
    for loop, step_gains in zip(loops, (None, angle_gains), strict=True):
        overshoot_pct, rise_s = figures(_step(airframe, rate_gains, step_gains))
        margin_deg = _phase_margin_deg(loop) if overshoot_pct < math.inf else 0.0
        verdicts.append(Verdict(margin_deg, overshoot_pct, rise_s))
    return verdicts
