"""The operator's commands, from the station's bytes to the simulated airframe."""

import math
from dataclasses import replace

import pytest

from gcs.live import RequestState
from onboard.control.commander import Mode
from onboard.geometry import rotations as rot
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder
from onboard.samples import ImuSample
from tests.support.flying import Rehearsal
from tests.support.wild_messages import hovering_agent

VELOCITY_ONLY = 3527


def test_take_off_go_to_hold_and_land_over_a_lossy_radio():
    flight = Rehearsal("radio.loss=0.2").hover(1.2)
    assert math.dist(flight.truth.position_world_m, (2.0, 2.0, -1.2)) < 0.12

    flight.do(flight.vehicle.go_to(4.0, 2.0, -1.5, math.radians(90)))
    flight.until(lambda: flight.commander.mode is Mode.HOLD)
    assert math.dist(flight.truth.position_world_m, (4.0, 2.0, -1.5)) < 0.15
    assert rot.yaw_of(flight.truth.q_world_body) == pytest.approx(math.pi / 2, abs=0.1)

    flight.do(flight.vehicle.go_to(7.0, 2.0, -1.5))
    flight.run(2.0)
    flight.do(flight.vehicle.hold())
    flight.run(3.0)
    assert math.hypot(*flight.truth.velocity_world_mps) < 0.1
    assert flight.truth.position_world_m[0] < 6.0

    flight.do(flight.vehicle.land())
    flight.until(lambda: not flight.commander.armed)
    assert flight.truth.on_ground
    assert flight.simulation.contact is None


def test_refusals_come_with_their_reason_and_change_nothing():
    flight = Rehearsal()
    flight.run(1.5)

    def refusal(request):
        assert flight.settle(request) is RequestState.REFUSED
        return request.detail

    assert "not armed" in refusal(flight.vehicle.takeoff(1.0))
    flight.arm()
    assert "height must be" in refusal(flight.vehicle.takeoff(30.0))
    assert "not flying" in refusal(flight.vehicle.go_to(3.0, 2.0, -1.0))
    flight.hover()
    assert "in flight" in refusal(flight.vehicle.disarm())
    assert "height must be" in refusal(flight.vehicle.go_to(2.0, 2.0, 0.5))
    assert "within" in refusal(flight.vehicle.go_to(2000.0, 2.0, -1.0))
    assert (flight.commander.armed, flight.commander.mode) == (True, Mode.HOLD)


@pytest.mark.parametrize(
    ("change", "reason"),
    [("sensors.mocap.enabled=false", "no position"), ("physics.battery.charge=0.1", "battery")],
)
def test_it_does_not_arm_unfit(change, reason):
    flight = Rehearsal(change)
    flight.run(2.0)
    request = flight.vehicle.arm()
    assert flight.settle(request) is RequestState.REFUSED
    assert reason in request.detail


def test_emergency_stop_cuts_the_motors_in_flight():
    flight = Rehearsal().hover()
    flight.vehicle.emergency_stop()
    assert flight.until(lambda: not any(flight.agent.controller.targets.motors)) < 0.1
    assert not flight.truth.on_ground


def test_without_a_station_it_holds_and_then_lands():
    flight = Rehearsal().hover()
    flight.do(flight.vehicle.go_to(7.0, 2.0, -1.0))
    flight.is_cut = True
    assert 2.4 < flight.until(lambda: flight.commander.mode is Mode.HOLD) < 3.2
    assert flight.until(lambda: flight.commander.mode is Mode.LAND) == pytest.approx(5.0, abs=0.1)
    flight.until(lambda: not flight.commander.armed)
    assert flight.truth.on_ground
    assert flight.simulation.contact is None


def test_a_link_that_returns_leaves_it_holding():
    flight = Rehearsal().hover()
    flight.is_cut = True
    flight.run(5.0)
    flight.is_cut = False
    flight.run(8.0)
    assert flight.commander.mode is Mode.HOLD
    assert flight.notices[-2:] == ["Link lost: holding", "Link regained"]


def test_neither_a_radio_nor_another_vehicle_counts_as_a_station():
    flight = Rehearsal().hover()
    flight.is_cut = True
    neighbour = {"type": mav.MAV_TYPE_QUADROTOR, "autopilot": mav.MAV_AUTOPILOT_PX4}
    for _ in range(8):
        chatter = Encoder(51, 68).encode("RADIO_STATUS", rssi=200)
        chatter += Encoder(2, 1).encode("HEARTBEAT", **neighbour)
        flight.agent.endpoint.receive(flight.simulation.t_s, chatter)
        flight.run(0.5)
    assert "Link lost: holding" in flight.notices


def test_a_command_for_another_vehicle_is_ignored():
    flight = Rehearsal().hover()
    stop = {"command": mav.MAV_CMD_COMPONENT_ARM_DISARM, "param2": 21196}
    flight.uplink += Encoder(255, 190).encode("COMMAND_LONG", target_system=2, **stop)
    flight.run(0.5)
    assert flight.commander.armed


@pytest.mark.parametrize("sonar", ["true", "false"])
@pytest.mark.parametrize("seed", [0, 1])
def test_it_lands_softly_when_position_is_lost(seed, sonar):
    outage = "sensors.mocap.outages_s=[[9, 99]]"
    flight = Rehearsal(outage, f"sensors.sonar.enabled={sonar}", seed=seed).hover()
    flight.until(lambda: not flight.commander.armed)
    assert flight.notices[-2:] == ["Position lost: landing", "Landed"]
    assert flight.truth.on_ground
    assert flight.simulation.contact is None


def test_it_lands_on_a_low_battery():
    flight = Rehearsal("physics.battery.charge=0.16").hover()
    flight.until(lambda: not flight.commander.armed)
    assert "Battery at 15 %: landing" in flight.notices
    assert flight.simulation.contact is None


def test_a_velocity_is_limited_and_never_left_standing():
    flight = Rehearsal().hover()
    fields = {"coordinate_frame": mav.MAV_FRAME_LOCAL_NED, "type_mask": VELOCITY_ONLY, "vx": 50.0}
    for _ in range(10):
        flight.vehicle.send("SET_POSITION_TARGET_LOCAL_NED", **fields)
        flight.run(0.3)
    assert flight.truth.velocity_world_mps[0] == pytest.approx(0.5, abs=0.1)
    flight.run(4.0)
    assert flight.commander.mode is Mode.HOLD
    assert math.hypot(*flight.truth.velocity_world_mps) < 0.1


def test_the_operator_takes_over_from_the_plan():
    flight = Rehearsal()
    flight.simulation.start_plan(in_laps=True)
    flight.run(7.0)
    flight.do(flight.vehicle.hold())
    flight.run(5.0)
    assert flight.commander.mode is Mode.HOLD
    assert not flight.agent.plan.is_running


@pytest.mark.parametrize("t_s", [math.nan, math.inf, 1e6])
def test_one_sample_with_a_wild_time_does_not_end_the_flight(t_s):
    simulation = hovering_agent()
    agent = simulation.agent
    agent.step(simulation.t_s, [replace(agent.latest(ImuSample), t_s=t_s)])
    for _ in range(200):
        simulation.step()
    assert agent.commander.armed and agent.state.t_s == pytest.approx(simulation.t_s, abs=0.05)


@pytest.mark.parametrize(
    "fields",
    [{"type_mask": VELOCITY_ONLY, "vx": 0.3}, {"type_mask": 3576, "x": 5, "y": 2, "z": -1}],
)
def test_a_programs_stream_does_not_undo_hold(fields):
    flight = Rehearsal().hover(0.5)

    def stream(seconds):
        for _ in range(round(seconds * 10)):
            flight.vehicle.send("SET_POSITION_TARGET_LOCAL_NED", coordinate_frame=1, **fields)
            flight.run(0.1)
        return flight.commander.mode

    assert stream(0.5) in (Mode.MANUAL, Mode.GOTO)
    hold = flight.vehicle.hold()
    assert stream(1.5) is Mode.HOLD and hold.state is RequestState.CONFIRMED
    flight.run(1.1)
    assert stream(0.3) in (Mode.MANUAL, Mode.GOTO)
