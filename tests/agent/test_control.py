import math
from dataclasses import replace

import numpy as np
import pytest

from onboard.airframe import ROTOR_SIGNS, Rotors
from onboard.common.errors import MavdeckError
from onboard.control.guidance import Lean
from onboard.control.mixer import Mixer
from onboard.control.pid import Pid
from onboard.geometry import rotations as rot
from tests.support.flying import Rehearsal

DT_S = 0.005
ROTORS = Rotors(0.29, 2.998e-5, 1.742e-6, 567)


def pid(p, i, d, limit=10.0):
    controller = Pid(DT_S, limit, limit)
    controller.set_gains(p, i, d, 20.0)
    return controller


@pytest.mark.parametrize("gains", [(4, 1, 0.1), (1, 9, 0.1), (1, 0, 0.1), (1, 1, 0.9)])
def test_a_gain_change_makes_no_step(gains):
    controller = pid(1, 1, 0.1)
    ramp = np.linspace(0, 1, 202)
    before = [controller.update(e, e) for e in ramp[:-1]][-1]
    controller.set_gains(*gains, 20.0)
    assert controller.update(ramp[-1], ramp[-1]) == pytest.approx(before, abs=0.03)


def test_a_new_gain_takes_full_effect():
    controller = pid(1, 0, 0)
    controller.update(1.0, 0.0)
    controller.set_gains(3, 0, 0, 20.0)
    assert [controller.update(1.0, 0.0) for _ in range(600)][-1] == pytest.approx(3.0, abs=1e-3)


def test_the_integral_does_not_wind_up_in_saturation():
    controller = pid(1, 5, 0, limit=1.0)
    for _ in range(1000):
        controller.update(3.0, 0.0)
    assert controller.update(-0.1, 0.0) < 0


def test_the_derivative_is_filtered():
    controller = pid(0, 0, 1, limit=1e9)
    outputs = [controller.update(x, x) for x in [1.0, -1.0] * 50]
    assert max(outputs[50:]) < 0.35 * 2 / DT_S


def wrench(thrusts_n):
    fore, right, turn = np.array(ROTOR_SIGNS).T @ thrusts_n
    lever_m = 0.29 / math.sqrt(2)
    return sum(thrusts_n), -right * lever_m, fore * lever_m, turn * 1.742e-6 / 2.998e-5


def test_the_mixer_gives_what_is_asked():
    mixer = Mixer(ROTORS)
    assert wrench(mixer.rotor_thrusts_n(22.0, (0.4, -0.3, 0.1))) == pytest.approx(
        (22, 0.4, -0.3, 0.1)
    )
    hover_rps = mixer.speeds_rps(mixer.rotor_thrusts_n(2.297 * 9.81, rot.ZERO))
    assert hover_rps == pytest.approx([433] * 4, abs=1)


def test_in_saturation_roll_and_pitch_come_before_thrust_and_yaw():
    mixer = Mixer(ROTORS)
    thrusts_n = mixer.rotor_thrusts_n(100.0, (1.0, 0.5, 5.0))
    assert wrench(thrusts_n)[1:3] == pytest.approx((1.0, 0.5))
    assert 0 < min(thrusts_n) <= max(thrusts_n) <= mixer.max_rotor_thrust_n + 1e-9
    assert (mixer.tilt_saturated, mixer.thrust_saturated, mixer.yaw_saturated) == (
        False,
        True,
        True,
    )


def test_the_rig_answers_as_the_thesis_model_does_with_its_gains():
    """Section 5.3.1's linear loop rises in 0.86 s without overshoot."""
    gains = ("ATT_ROLL_P=2.3", "RATE_ROLL_P=0.9", "RATE_ROLL_I=0", "RATE_ROLL_D=0.09")
    flight = Rehearsal(*gains, "wind.gust_mps=0", "physics.motor_spread=0", scenario="rig").hover()
    start_rad = rot.to_euler(flight.truth.q_world_body)[0]
    flight.commander.lean(Lean(0.05, 0.0, None, math.inf))
    shares = []
    for _ in range(800):
        flight.step()
        shares.append((rot.to_euler(flight.truth.q_world_body)[0] - start_rad) / 0.05)
    shares = np.array(shares)
    assert (np.argmax(shares > 0.9) - np.argmax(shares > 0.1)) * DT_S == pytest.approx(
        0.86, abs=0.12
    )
    assert shares.max() < 1.05


def test_doubling_the_gains_in_a_draft_does_not_shake_the_vehicle():
    flight = Rehearsal("wind.draft_mps=[1.5, 0, 0]", "wind.gust_mps=0").hover()
    flight.run(5.0)
    place_m = flight.truth.position_world_m
    for name in ("VEL_XY_I", "VEL_Z_I", "RATE_PITCH_I", "RATE_PITCH_P", "POS_XY_P"):
        flight.do(flight.vehicle.parameters.set(name, 2 * flight.agent.parameters.values[name]))
    for _ in range(400):
        flight.step()
        assert math.dist(flight.truth.position_world_m, place_m) < 0.02


@pytest.mark.parametrize("at", [200, 203, 206])
def test_going_back_to_safe_gains_in_an_oscillation_leaves_no_bias(at):
    controller, shaking = pid(8, 0, 1.5, limit=5.0), np.sin(np.arange(at + 200) * math.tau / 20)
    for error in shaking[:at]:
        controller.update(error, error)
    controller.set_gains(0.8, 0, 0.18, 20.0)
    outputs = [controller.update(error, error) for error in shaking[at:]]
    assert abs(np.mean(outputs)) < 0.2


def test_a_fault_in_a_service_is_reported_and_does_not_end_the_agent():
    flight = Rehearsal()
    flight.agent.endpoint.on_command(31012, lambda _: 1 / 0)
    flight.agent.endpoint.on_message("PING", lambda _: [][0])
    flight.vehicle.send("PING")
    assert flight.settle(flight.vehicle.command(31012)).name == "REFUSED"
    flight.run(0.5)
    said = " ".join(event.text for event in flight.vehicle.flight.events)
    assert "PING failed on board: IndexError" in said and "ZeroDivisionError" in said


def test_a_setpoint_that_is_no_number_leaves_the_vehicle_hovering():
    flight = Rehearsal().hover()
    place_m = flight.truth.position_world_m
    flight.agent.setpoint_filters.append(lambda s: replace(s, velocity_world_mps=(math.nan, 0, 0)))
    flight.run(1.0)
    flight.agent.setpoint_filters.pop()
    flight.run(1.0)
    assert math.dist(flight.truth.position_world_m, place_m) < 0.1


@pytest.mark.parametrize("airframe", ["bumblebee", "mav-500g"])
def test_the_vehicle_keeps_its_height_at_the_top_of_the_rate_loops_d_range(airframe):
    flight = Rehearsal(f"airframe={airframe}").hover()
    parameters = flight.agent.parameters
    for name in ("RATE_ROLL_D", "RATE_PITCH_D"):
        parameters.set(name, parameters.declared[name].maximum)
    flight.run(5.0)
    assert flight.truth.position_world_m[2] == pytest.approx(-1.0, abs=0.1)


def test_a_large_vehicles_gain_is_refused_on_a_small_one():
    parameters = Rehearsal("airframe=micro-46g").agent.parameters
    with pytest.raises(MavdeckError, match=r"RATE_ROLL_P must be 0 to 0\.011"):
        parameters.set("RATE_ROLL_P", 0.8)
