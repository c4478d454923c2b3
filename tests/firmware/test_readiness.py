"""Real ArduCopter and PX4, from their default parameters, without GPS."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

from gcs.live import RequestState
from tests.support.bench import Bench
from tests.support.readiness import Checked
from tests.support.real_firmware import RealArduCopter, RealPx4
from tests.support.rehearsals import Behind, rehearsing

pytestmark = pytest.mark.parametrize("firmware", ["arducopter", "px4"])


@contextmanager
def checked(firmware, scenario="mocap", stock=True):
    with rehearsing(firmware, scenario, stock=stock) as simulation:
        check = Checked(Bench(Behind(simulation)))
        try:
            yield check, simulation
        finally:  # pytest shows it for a failure
            print(*(f"{e.t_s:6.1f} {e.text}" for e in check.vehicle.flight.events), sep="\n")


def take_off_and_hand_over(check, simulation):
    vehicle, plant = check.vehicle, simulation.plant
    check.confirm(vehicle.arm())
    check.confirm(vehicle.takeoff(1.0))
    check.bench.until(lambda: plant.truth.position_world_m[2] < -0.95, 20)
    check.bench.run(4.0)
    check.confirm(vehicle.set_mode("AGENT HOLD"))
    check.bench.run(4.0)
    assert simulation.agent.commander.is_engaged


def test_following_the_advice_is_enough_to_fly(firmware, scenario="mocap"):
    with checked(firmware, scenario) as (check, simulation):
        found, vehicle, ground = check.look(), check.vehicle, check.ground
        assert len(found.changes) > 15 and check.says("The estimator has no")
        assert not check.says("This firmware has no")
        backup = check.confirm(ground.apply(found)).backup
        check.until_ready()

        start_m = simulation.plant.truth.position_world_m
        take_off_and_hand_over(check, simulation)
        assert check.refusal(ground.reboot()) == "the vehicle is armed"
        goal_m = (start_m[0] + 1.0, start_m[1], -1.2)
        check.confirm(vehicle.go_to(*goal_m))
        check.bench.run(10.0)
        assert math.dist(simulation.plant.truth.position_world_m, goal_m) < 0.3
        check.confirm(vehicle.land())
        check.bench.until(lambda: not vehicle.commands.armed, 30)
        assert simulation.contact is None
        check.until_ready()

        check.confirm(ground.restore(ground.differences_from(backup)))
        assert [c.text for c in check.look().changes] == [c.text for c in found.changes]


def test_following_it_is_enough_on_motion_capture_without_an_agent(firmware, tmp_path):
    class Stock({"arducopter": RealArduCopter, "px4": RealPx4}[firmware]):
        # ArduCopter would pass the odometry on to the station.
        indoor_parameters = {"SERIAL1_OPTIONS": 1024} if firmware == "arducopter" else {}

    if firmware == "px4":  # which on a computer cannot reboot
        with Stock(tmp_path, indoors=True) as autopilot:
            check = Checked(Bench(autopilot, baud=921_600))
            assert "switch it off and on" in check.refusal(check.ground.apply(check.look()))
            assert check.says("Reboot it")
    with Stock(tmp_path, indoors=True) as autopilot:
        check = Checked(Bench(autopilot, baud=921_600))
        check.confirm(check.ground.apply(check.look()))
        check.until_ready()
        check.confirm(check.vehicle.arm())
        check.confirm(check.vehicle.takeoff(1.0))
        check.bench.run(8.0)
        check.confirm(check.vehicle.go_to(1.0, 0.0, -1.0))
        check.bench.run(15.0)
        # PX4's own model has a very noisy IMU, and sways.
        places_m = [place for t_s, *place in autopilot.track if t_s > check.bench.now_s - 10]
        assert math.dist(np.mean(places_m, axis=0), (1.0, 0.0, -1.0)) < 0.3


def test_a_motor_test_drives_one_output_and_can_be_stopped(firmware):
    with checked(firmware, stock=False) as (check, _):
        check.until_ready()
        ground, vehicle = check.ground, check.vehicle
        vehicle.streams.request("test", {"SERVO_OUTPUT_RAW": 20})
        check.bench.run(1.0)

        def running():
            outputs = vehicle.latest("SERVO_OUTPUT_RAW", 0.5)
            return [n for n in range(1, 5) if outputs[f"servo{n}_raw"] > 1050]

        # An X frame's outputs are front right, back left, front left and back right.
        output = {"arducopter": 4, "px4": 2}[firmware]
        work = ground.test_motor(2, 10)
        check.bench.until(running, 5)
        assert running() == [output]
        assert check.confirm(work).detail.startswith(f"output {output} rose") and not running()
        for stop in (ground.stop_motor, vehicle.emergency_stop):
            work = ground.test_motor(3, 10)
            check.bench.until(running, 5)
            stop()
            assert check.bench.until(lambda: not running()) < 0.5
            check.bench.run(3.0)
            assert work.state is RequestState.SUPERSEDED
        assert check.until_ready().changes == []  # ArduCopter turns its failsafes off meanwhile
