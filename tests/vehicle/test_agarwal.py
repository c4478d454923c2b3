import math

import pytest

from gcs.live.request import RequestState
from gcs.tuning.profile_files import choose_profile
from onboard.control.commander import Mode
from onboard.samples import ImuSample
from tests.support.bench import Bench
from tests.support.flight_controllers import Aircraft, Arduino

FRAME = b"X:0.01:0.02:1.5:0.1:0.2:0.3:0.4:0.5:-9.8:0.16:0:0:0:Y"


def connect(folder, arduino, toml="gains = true\n[sensors.mocap]\n", **place):
    aircraft = Aircraft(folder, arduino, toml, **place)
    bench = Bench(aircraft)
    return aircraft, bench, bench.connect()


def test_it_is_flown_to_a_goal_by_speed_and_turn_alone(tmp_path):
    world = tmp_path / "room.toml"
    world.write_text("size = [6.0, 6.0, 3.0]\nstart = { north = 2.0, east = 2.0, heading_deg = 0 }")
    arduino = Arduino()
    aircraft, bench, station = connect(tmp_path, arduino, world=str(world))
    bench.run(1.0)
    assert bench.settle(station.arm()) is RequestState.REFUSED
    assert bench.settle(station.hold()) is RequestState.REFUSED
    arduino.armed, arduino.sticks_mps = True, (0, 0, -0.7)
    bench.until(lambda: aircraft.airframe.position_m[2] < -0.8)
    arduino.sticks_mps = (0, 0, 0)
    assert aircraft.vehicle.bridge.armed and not arduino.command[2]
    assert bench.settle(station.hold()) is RequestState.CONFIRMED
    assert bench.settle(station.go_to(2.5, 3.8, -2.0)) is RequestState.CONFIRMED
    bench.until(lambda: aircraft.agent.commander.mode is Mode.HOLD, 20)
    assert math.dist(aircraft.airframe.position_m[:2], (2.5, 3.8)) < 0.15
    assert aircraft.airframe.position_m[2] > -1.5  # the height is the pilot's

    landing = station.land()
    assert bench.settle(landing) is RequestState.REFUSED and "the pilot must" in landing.detail
    assert arduino.command == (0.0, 0.0, False) and not arduino.stray


def test_frames_are_found_among_noise_and_cut_anywhere(tmp_path):
    bridge = Aircraft(tmp_path, Arduino()).vehicle.bridge
    damaged = [FRAME.replace(b"-9.8", b"-98"), FRAME.replace(b"0.3", b"nan"), FRAME[:20], FRAME[9:]]
    stream = b"\xff\x00Y:X" + FRAME.join(damaged) + b"\r\n" + b"7" * 2000 + FRAME
    samples = [
        s for at in range(len(stream)) for s in bridge.from_controller(at, stream[at : at + 1])
    ]
    imu = [(s.gyro_body_rps, s.accel_body_mps2) for s in samples if isinstance(s, ImuSample)]
    assert imu == [((0.1, 0.2, 0.3), (0.4, 0.5, -9.8))] * 4


@pytest.mark.parametrize("has_altitude_hold", [True, False])
def test_aeroquads_gains_are_parameters_with_a_profile(tmp_path, has_altitude_hold):
    arduino = Arduino(speaks_xy=False, has_altitude_hold=has_altitude_hold)
    _, bench, station = connect(tmp_path, arduino, "gains = true\n")
    values = lambda: station.flight.parameters  # noqa: E731
    bench.until(lambda: "AQ_WINDUP" in values() and station.parameters.complete, 8)
    profile = choose_profile(station.flight)
    assert profile.name == "AeroQuad" and ("AQ_ALT_P" in values()) == has_altitude_hold
    for binding in profile.bindings[:6]:
        stem = f"AQ_{'RATE' if binding.loop == 'rate' else 'ATT'}_{binding.axis.upper()}"
        assert [gain.name for gain in binding.gains] == [f"{stem}_{term}" for term in "PID"]
    assert profile.binding("rate", "yaw").terms(values()) == {"P": 200, "I": 5, "D": 0}

    assert bench.settle(station.parameters.set("AQ_ATT_ROLL_P", -3)) is not RequestState.CONFIRMED
    arduino.spoil_writes = 1
    assert bench.settle(station.parameters.set("AQ_RATE_PITCH_D", 320.5)) is RequestState.CONFIRMED
    bench.run(2.0)
    assert arduino.groups["b"] == [3.5, 0, 0, 3.5, 0, 0, 100, 0, -350, 100, 0, -320.5, 1000]
    assert not arduino.stray  # no X…Y frame, whose digits this firmware would obey


def test_a_gain_is_saved_on_the_ground_and_a_failed_write_is_owned_up_to(tmp_path):
    arduino = Arduino()
    aircraft, bench, station = connect(tmp_path, arduino)
    bench.until(lambda: "AQ_WINDUP" in station.flight.parameters and station.parameters.complete, 8)
    station.parameters.set("AQ_ATT_YAW_P", 2.5)
    bench.until(lambda: arduino.saved, 3)
    assert arduino.saved["c"][3] == 2.5

    arduino.spoil_writes = 3
    station.parameters.set("AQ_ATT_YAW_P", 2.0)
    bench.until(lambda: "The Arduino did not take the new gains" in aircraft.notices(), 5)
    bench.until(lambda: station.flight.parameters["AQ_ATT_YAW_I"] == 0, 3)
    assert arduino.saved["c"][3] == 2.5

    arduino.groups["a"][2] = 40  # changed behind the agent's back
    bench.until(lambda: station.flight.parameters["AQ_ACRO_ROLL_D"] == -40, 5)


def test_a_spoilt_group_is_not_saved_with_another_and_is_mended_by_its_next_write(tmp_path):
    arduino = Arduino()
    aircraft, bench, station = connect(tmp_path, arduino)
    bench.until(lambda: "AQ_WINDUP" in station.flight.parameters, 8)
    arduino.spoil_writes = 3
    aircraft.agent.parameters.set("AQ_ATT_YAW_P", 2.0)
    bench.until(lambda: "No gain is saved until these are set again" in aircraft.notices(), 5)
    aircraft.agent.parameters.set("AQ_WINDUP", 900)
    bench.run(2.0)
    assert arduino.groups["b"][-1] == 900 and arduino.groups["c"][-1] == 0 and not arduino.saved
    aircraft.agent.parameters.set("AQ_ATT_YAW_P", 2.5)
    bench.until(lambda: arduino.saved, 3)
    assert arduino.saved["c"][-1] == 1  # heading hold, which is no parameter


def test_a_gain_that_a_silent_controller_missed_is_not_sent_later(tmp_path):
    arduino = Arduino()
    aircraft, bench, station = connect(tmp_path, arduino)
    bench.until(lambda: "AQ_WINDUP" in station.flight.parameters, 8)
    step, arduino.step = arduino.step, lambda *_: b""
    aircraft.agent.parameters.set("AQ_ATT_YAW_P", 2.0)
    bench.until(lambda: "The Arduino does not confirm the new gains" in aircraft.notices(), 6)
    arduino.step = step
    bench.until(lambda: aircraft.agent.parameters.values["AQ_ATT_YAW_P"] == 3, 3)
    assert arduino.groups["c"][3] == 3
