"""The simulated airframe, flown through the bridges to ArduCopter and PX4 over a slow radio."""

import math
import random

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from gcs.live.setup import SetupClient, latest_report
from onboard.control.commander import Mode
from onboard.geometry import rotations as rot
from onboard.protocol.dialect import LAYOUTS
from onboard.protocol.framing import Encoder, Parser
from onboard.samples import ImuSample
from tests.support.autopilots import many_parameters
from tests.support.bridged_flight import MOCAP, Flight
from tests.support.flight_controllers import FlyingCopter, FlyingPx4
from tests.support.readiness import Checked

LIDAR = '[sensors.lidar]\nkind = "hokuyo"\nurl = "serial:/dev/none"\n[stages.lidar_nav]\n'
both = pytest.mark.parametrize("kind", [FlyingCopter, FlyingPx4])


@both
def test_a_goal_is_reached_round_an_obstacle(tmp_path, kind):
    world = tmp_path / "room.toml"
    world.write_text(
        "size = [7.0, 5.0, 3.0]\nstart = { north = 1.5, east = 2.5, heading_deg = 25 }\n"
        "[[pole]]\nnorth = 3.2\neast = 2.5\nradius = 0.15\n"
    )
    toml = "obstacles = true\norigin = [52.07, -0.63, 110]\n" + MOCAP + LIDAR
    flight = Flight(tmp_path, kind, toml, scenario="lidar-nav", world=str(world)).take_off()
    flight.order(flight.station.go_to(5.0, 2.5, -1.0))
    flight.until(lambda: flight.agent.commander.mode is Mode.HOLD, 40)
    assert math.dist(flight.airframe.position_m, (5.0, 2.5, -1.0)) < 0.2
    assert flight.airframe.least_clearance_m > 0.05
    assert flight.autopilot.origin == (520_700_000, -6_300_000, 110_000)
    assert len(flight.heard("SET_GPS_GLOBAL_ORIGIN")) <= 2

    odometry = flight.autopilot.odometry[40:]
    assert 30 <= len(odometry) / (odometry[-1][0].t_s - odometry[0][0].t_s) <= 50
    for truth, sent in odometry:
        in_body_mps = rot.unrotate(truth.q_world_body, truth.velocity_world_mps)
        assert math.dist(in_body_mps, (sent.vx, sent.vy, sent.vz)) < 0.15
    scans = flight.heard("OBSTACLE_DISTANCE")
    assert len(scans) > 9 * (flight.bench.now_s - 1) and scans[0].frame == mav.MAV_FRAME_BODY_FRD
    nearest = np.argmin(scans[0].distances)  # the pole, 25° to the left
    assert scans[0].angle_offset + nearest * scans[0].increment_f == pytest.approx(-25, abs=4)

    # The IMU's time is right to a millisecond, though its clock began elsewhere and drifts.
    age_s = flight.bench.now_s - flight.agent.latest(ImuSample).t_s - 0.005 * kind.imu_delay_steps
    assert min(abs(age_s - steps * 0.005) for steps in (1, 2)) < 0.001

    flight.order(flight.station.land())
    assert not flight.agent.commander.is_engaged
    flight.until(lambda: flight.aircraft.vehicle.bridge.armed is False, 10)
    assert flight.station.loss_fraction == 0.0
    assert flight.bench.down.overflowed_bytes == 0


@both
def test_the_pilots_switch_wins_and_nothing_takes_control_back(tmp_path, kind):
    flight = Flight(tmp_path, kind).take_off().hand_over()
    flight.drive(1.0)
    assert flight.agent.commander.is_engaged and flight.autopilot.velocity[0][0] > 0.1
    flight.autopilot.mode = kind.PILOT
    flight.drive(1.2)
    sent = len(flight.heard("SET_POSITION_TARGET_LOCAL_NED"))
    flight.autopilot.charge_pct = 5  # not even a failsafe
    flight.drive(1.2)
    assert flight.told("The agent has let go") and flight.told("(the agent is not flying)")
    assert len(flight.heard("SET_POSITION_TARGET_LOCAL_NED")) == sent
    assert flight.autopilot.velocity == ((0, 0, 0), 0)
    assert (flight.autopilot.mode, len(flight.autopilot.mode_requests)) == (kind.PILOT, 1)


def test_a_switch_during_the_hand_over_wins_too(tmp_path):
    flight = Flight(tmp_path, FlyingPx4).take_off()
    flight.order(flight.station.set_mode("AGENT HOLD"))
    flight.autopilot.mode = FlyingPx4.LOITER
    flight.run(2.5)
    assert not flight.autopilot.mode_requests and not flight.agent.commander.is_engaged


@both
def test_a_lost_link_holds_and_then_lands(tmp_path, kind):
    toml = MOCAP + "[parameters]\nFS_LINK_HOLD = 1\nFS_LINK_LAND = 1\n"
    flight = Flight(tmp_path, kind, toml).take_off().hand_over()
    flight.bench.up_is_cut = True
    flight.until(lambda: not flight.autopilot.armed, 10)
    assert flight.told("Link lost: holding") and flight.told("Link lost: landing")


def test_a_silent_sensor_stops_the_vehicle_and_a_lost_position_lands_it(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off().hand_over()
    flight.drive(0.6)
    flight.aircraft.silent.add("mocap")
    flight.drive(1.4)
    assert flight.told("mocap is silent: holding") and flight.told("Position lost: landing")
    assert flight.autopilot.mode == FlyingCopter.LAND
    assert flight.bench.now_s - flight.autopilot.odometry[-1][0].t_s > 0.3


def test_a_low_battery_lands(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off().hand_over()
    flight.autopilot.charge_pct = 12
    flight.until(lambda: flight.autopilot.mode == FlyingCopter.LAND, 2)
    flight.until(lambda: flight.told("Battery at 12 %: landing"), 1)


def test_a_silent_imu_lands_and_a_silent_autopilot_is_of_unknown_state(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off().hand_over()
    flight.autopilot.sense = lambda _: setattr(flight.autopilot, "imu", None)
    flight.autopilot.fly = lambda: flight.airframe.plant.step(
        flight.airframe.plant.truth.t_s + 0.005, [433] * 4
    )
    flight.until(lambda: flight.autopilot.mode == FlyingCopter.LAND, 1)
    assert "No IMU data: landing" in flight.aircraft.notices()
    flight.aircraft.silent.add("controller")
    flight.until(lambda: flight.aircraft.vehicle.bridge.armed is None, 3)


@both
def test_it_flies_on_the_autopilots_position_and_stops_if_the_agent_dies(tmp_path, kind):
    flight = Flight(tmp_path, kind, 'position_from = "autopilot"\n')
    flight.autopilot.has_own_position = True
    flight.take_off().hand_over().drive(1.6)
    assert math.dist(flight.agent.state.position_world_m, flight.airframe.position_m) < 0.05
    assert flight.airframe.speed_mps > 0.3 and not flight.autopilot.odometry
    flight.aircraft.silent.add("agent")
    flight.until(lambda: flight.airframe.speed_mps < 0.08, 2.5)


def test_preflight_lists_what_to_change_and_keeps_the_agent_out_until_it_is(tmp_path):
    factory = {"GUID_TIMEOUT": 3.0, "VISO_TYPE": 0, "EK3_SRC1_YAW": 1}
    flight = Flight(tmp_path, FlyingCopter, settings=factory)
    del flight.autopilot.parameters["FS_EKF_ACTION"]
    flight.take_off()
    assert "GUID_TIMEOUT is 3; set it to 0.5" in flight.refusal(
        flight.station.set_mode("AGENT HOLD")
    )
    flight.until(lambda: flight.told("Pre-flight: VISO_TYPE is 0; set it to 1"), 3)
    flight.station.service(SetupClient).watch()
    flight.run(1.0)
    advice = latest_report(flight.station.flight, flight.bench.now_s).advice
    named = ["GUID_TIMEOUT", "VISO_TYPE", "EK3_SRC1_YAW", "has no FS_EKF_ACTION"]
    assert all(name in line for name, line in zip(named, advice, strict=True))
    assert not flight.heard("PARAM_SET")
    flight.order(flight.station.parameters.set("GUID_TIMEOUT", 0.5))
    flight.hand_over()


def test_the_radio_gets_parameters_and_the_rates_it_asks_for_while_the_imu_keeps_its_own(tmp_path):
    flight = Flight(tmp_path, FlyingPx4, settings=many_parameters(300))
    assert flight.until(lambda: flight.station.parameters.complete) < 6
    assert flight.station.flight.parameters == pytest.approx(flight.autopilot.parameters)
    flight.station.streams.request("test", {"HIGHRES_IMU": 5})
    flight.run(2.0)
    start = len(flight.bench.records)
    flight.run(2.0)
    names = [m.name for m in Parser().feed(b"".join(r[1] for r in flight.bench.records[start:]))]
    assert names.count("HIGHRES_IMU") == pytest.approx(10, abs=1)
    assert names.count("ATTITUDE") == pytest.approx(
        2 * flight.station.streams.rates_hz["ATTITUDE"], abs=2
    )
    assert flight.aircraft.vehicle.sources["imu"].rate_hz == pytest.approx(100, abs=2)
    assert flight.station.component == 1 and flight.station.loss_fraction == 0.0


def test_orders_reach_only_whom_they_name(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off().hand_over()
    send = Encoder(255, 190).encode
    stop = {"command": mav.MAV_CMD_COMPONENT_ARM_DISARM, "param2": 21196}
    flight.bench.up.write(flight.bench.now_s, send("COMMAND_LONG", target_system=2, **stop))
    flight.run(0.2)
    assert flight.agent.commander.is_engaged
    flight.station.send("COMMAND_LONG", target_component=191, **stop)
    flight.until(lambda: flight.told("the agent cannot stop the motors"), 1)
    assert flight.autopilot.armed and not flight.agent.commander.is_engaged
    flight.order(flight.station.emergency_stop())
    assert not flight.autopilot.armed


def test_the_wrong_autopilot_is_named(tmp_path):
    class Impostor(FlyingPx4):
        kind = "arducopter"

    flight = Flight(tmp_path, Impostor)
    flight.until(lambda: flight.told("the autopilot is PX4, not ArduCopter"), 2)
    assert "PX4" in flight.agent.commander.arming_problem()


@pytest.mark.parametrize("position_from", ["agent", "autopilot"])
def test_no_message_from_either_side_raises(tmp_path, position_from):
    toml = f'position_from = "{position_from}"\n{MOCAP}[sensors.range]\n[sensors.flow]\n'
    flight, chance = Flight(tmp_path, FlyingPx4, toml), random.Random(0)
    flight.run(2.0)
    vehicle, now_s = flight.aircraft.vehicle, flight.bench.now_s
    for layout in LAYOUTS.values():
        for payload in (b"\xff" * layout.size, bytes(layout.size), chance.randbytes(layout.size)):
            now_s += 0.001
            vehicle.from_controller(now_s, Encoder(1, 1).frame(layout, payload))
            for component in (1, 191):
                target = {"target_system": 1, "target_component": component}
                row = np.frombuffer(payload, layout.dtype).copy()
                for field in target.keys() & set(layout.field_names):
                    row[field] = target[field]
                frame = Encoder(255, 190).frame(layout, row.tobytes())
                vehicle.from_station(now_s, Parser().feed(frame)[0])
            vehicle.step(now_s)
            vehicle.bridge.to_stations(now_s)
    assert not vehicle.agent.commander.is_engaged


def test_unanswered_reads_are_not_taken_for_parameters_that_the_firmware_lacks(tmp_path):
    class Deaf(FlyingCopter):
        read_queue = 0

    flight = Flight(tmp_path, Deaf)
    bridge = flight.aircraft.vehicle.bridge
    flight.run(12.0)
    assert bridge.advice() == [] and not flight.told("Pre-flight")
    assert "has not yet answered for GUID_TIMEOUT" in flight.agent.commander.arming_problem()
    flight.autopilot.read_queue = 20
    flight.until(lambda: flight.told("Pre-flight: the autopilot's settings are right"), 15)


def test_the_station_learns_from_the_agent_which_advice_applies(tmp_path):
    flight = Flight(tmp_path, FlyingPx4, settings={"EKF2_MAG_TYPE": 0, "CP_DIST": -1.0})
    flight.aircraft.silent.add("mocap")
    found = Checked(flight.bench).look()
    assert [change.name for change in found.changes] == ["EKF2_MAG_TYPE"]  # it passes no scans on
    assert any(finding.text.startswith("Sensor mocap: ") for finding in found.findings)
