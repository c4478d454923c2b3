"""What a companion must get right about frames, restarts and messages that are not its own."""

import math
import random
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import all as wider
from pymavlink.dialects.v20 import ardupilotmega as mav

from gcs.live.services.agent_parameters import AgentParameters
from onboard.estimation.state import PoseFix
from onboard.hardware.bridges.standby import StandbyRouter
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Encoder
from onboard.protocol.keys import create_key, read_key
from onboard.protocol.links import open_link
from onboard.protocol.modes import Autopilot, mode_numbers, set_mode_arguments
from onboard.samples import FlowSample
from tests.support.bench import Bench, wait_until
from tests.support.bridged_flight import MOCAP, Flight
from tests.support.flight_controllers import Aircraft, FlyingCopter, FlyingPx4

ORIGIN = "origin = [52.07, -0.63, 110]\n"


def foreign_frame(system, component=1, index=1):
    """CURRENT_MODE, which our dialect lacks."""
    message = wider.MAVLink_current_mode_message(0, 0xFEF0FD, index)
    return message.pack(wider.MAVLink(None, system, component))


def decoded(data, name="CURRENT_MODE"):
    codec = wider.MAVLink(None)
    codec.robust_parsing = True
    return [m for m in codec.parse_buffer(data) or () if m.get_type() == name]


@pytest.mark.parametrize(("compass", "frame"), [(5, "LOCAL_NED"), (0, "LOCAL_FRD")])
def test_px4_is_told_where_north_is_only_if_no_compass_disagrees(tmp_path, compass, frame):
    settings = {"EKF2_MAG_TYPE": compass, "MIS_TAKEOFF_ALT": 2.5}
    flight = Flight(tmp_path, FlyingPx4, ORIGIN + MOCAP, settings)
    flight.until(
        lambda: flight.told("MIS_TAKEOFF_ALT is 2.5") and len(flight.autopilot.odometry) > 10
    )
    flight.run(0.2)
    frames = {sent.frame_id for _, sent in flight.autopilot.odometry}
    assert frames == {getattr(mav, f"MAV_FRAME_{frame}")}
    assert flight.told("EKF2_MAG_TYPE is 0") == (compass == 0)


def test_a_heading_that_is_not_the_agents_bars_a_hand_over(tmp_path):
    flight = Flight(tmp_path, FlyingCopter)
    flight.autopilot.compass_error_rad = math.radians(-90)
    refusal = flight.refusal(flight.take_off().station.set_mode("AGENT HOLD"))
    assert "heading is 90° from the agent's" in refusal


def test_a_height_that_is_not_the_agents_bars_a_hand_over(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off()
    flight.autopilot.height_error_m = 0.8
    flight.run(1.0)
    assert "height is 0.8 m from the agent's" in flight.refusal(
        flight.station.set_mode("AGENT HOLD")
    )


@pytest.mark.parametrize("is_configured", [True, False])
def test_an_origin_high_above_the_sea_leaves_px4_on_the_floor(tmp_path, is_configured):
    flight = Flight(tmp_path, FlyingPx4, "origin = [47.4, 8.5, 489.4]\n" * is_configured + MOCAP)
    flight.until(lambda: flight.autopilot.odometry)
    if not is_configured:  # as another station sets it
        flight.station.send(
            "SET_GPS_GLOBAL_ORIGIN", latitude=474000000, longitude=85000000, altitude=489400
        )
    flight.run(1.5)
    assert flight.autopilot.odometry[-1][1].z == pytest.approx(-489.56, abs=0.02)
    assert flight.airframe.estimator.state.position_world_m[2] == pytest.approx(-0.16, abs=0.05)
    flight.take_off().station.send("SET_GPS_GLOBAL_ORIGIN", latitude=1, longitude=1, altitude=0)
    flight.until(lambda: flight.told("the origin cannot move while armed"), 1)
    assert flight.autopilot.origin[2] == 489_400


def test_an_origin_from_a_station_leaves_arducopters_height_as_it_was(tmp_path):
    flight = Flight(tmp_path, FlyingCopter)
    flight.until(lambda: flight.autopilot.odometry)
    flight.station.send("SET_GPS_GLOBAL_ORIGIN", latitude=1, longitude=1, altitude=489_400)
    flight.run(5.0)
    assert flight.autopilot.height_error_m == pytest.approx(0.16, abs=0.02)
    assert flight.station.latest("LOCAL_POSITION_NED")["z"] == pytest.approx(-0.16, abs=0.03)


def test_flow_is_read_from_the_message_that_arducopter_sends(tmp_path):
    flight, samples = Flight(tmp_path, FlyingCopter, "[sensors.flow]\n"), {}
    for _ in range(200):
        flight.run(0.01)
        if sample := flight.agent.latest(FlowSample):
            samples[sample.t_s] = sample
            assert flight.bench.now_s - sample.t_s < 0.15
    assert (
        15 <= len(samples) <= 21
    )  # its sensor has ten readings a second, however often it is asked
    assert sample.flow_rps == pytest.approx((-0.5, 0.1), abs=0.05)


@pytest.mark.parametrize(
    ("heard", "cause"),
    [
        (b"", "nothing arrives on serial:/dev/absent:921600"),
        (b"\xf8\x80\x00\xfe\x78", "is the baud rate right?"),
        (Encoder(7, 1).encode("HEARTBEAT", type=2, autopilot=3), "the autopilot is system 7"),
    ],
)
def test_an_agent_that_hears_no_autopilot_says_why(tmp_path, heard, cause):
    autopilot = FlyingCopter(FlyingCopter.SETTINGS)
    talk, autopilot.step = autopilot.step, lambda *_: heard
    bench = Bench(Aircraft(tmp_path, autopilot))
    bench.until(lambda: cause in (bench.station.lone_agent.problem(bench.now_s) or ""), 4)
    autopilot.step = talk
    bench.connect()
    assert bench.station.lone_agent.problem(bench.now_s) is None


@pytest.mark.parametrize(
    ("family", "seen", "gives_position", "lands"),
    [
        (Autopilot.ARDUCOPTER, ["GUIDED"], True, True),
        (Autopilot.ARDUCOPTER, ["GUIDED"], False, False),
        (Autopilot.ARDUCOPTER, ["LOITER"], True, False),
        (Autopilot.ARDUCOPTER, ["ALT_HOLD", "GUIDED"], True, False),
        (Autopilot.PX4, ["LOITER"], True, True),
        (Autopilot.PX4, ["POSCTL"], True, False),
    ],
)
def test_the_route_lands_what_has_lost_its_position_unless_a_pilot_flies(
    family, seen, gives_position, lands
):
    standby, numbers = StandbyRouter(1, 5760, gives_position), mode_numbers(family)
    standby.take_over(0.0, "has died")
    for mode in seen:
        kind = 12 if family is Autopilot.PX4 else 3
        fields = {"type": 2, "autopilot": kind, "base_mode": 129, "custom_mode": numbers[mode]}
        standby.from_autopilot(0.1, Encoder(1, 1).encode("HEARTBEAT", **fields))
    commands = decoded(standby.pump(0.1)[0], "COMMAND_LONG")
    asked = [
        (m.param1, m.param2, m.param3) for m in commands if m.command == mav.MAV_CMD_DO_SET_MODE
    ]
    assert asked == [set_mode_arguments(family, numbers["LAND"])] * lands


def test_a_repeated_hand_over_does_not_overrule_the_pilot(tmp_path):
    flight = Flight(tmp_path, FlyingCopter).take_off()
    flight.bench.down_is_cut = True
    order = flight.station.set_mode("AGENT HOLD")
    flight.until(lambda: flight.autopilot.mode == FlyingCopter.GUIDED, 1)
    flight.run(0.2)
    flight.autopilot.mode = FlyingCopter.PILOT
    flight.run(1.5)
    assert order.pending and flight.autopilot.mode == FlyingCopter.PILOT


def test_an_agent_that_starts_in_flight_sends_no_guess_of_its_position(tmp_path):
    autopilot = FlyingCopter(FlyingCopter.SETTINGS)
    aircraft = Aircraft(tmp_path, autopilot, "[parameters]\nEST_SOURCE = 1")
    autopilot.armed = autopilot.flying = True
    plant, agent = aircraft.airframe.plant, aircraft.agent
    autopilot.fly = lambda: plant.step(plant.truth.t_s + 0.005, [0] * 4)

    def run(seconds):
        for _ in range(round(seconds * 100)):
            agent.estimator.take(PoseFix(agent.now_s, (0, 0, 0), (1, 0, 0, 0), 0.01, 0.01), True)
            aircraft.step(agent.now_s + 0.01, b"")

    run(2.5)
    assert agent.state.has_position and not autopilot.odometry
    assert "started in flight" in agent.commander.arming_problem()
    autopilot.armed = autopilot.flying = False
    run(0.4)
    assert autopilot.odometry


def test_foreign_messages_are_routed_both_ways_and_a_log_holds_up_no_parameter(tmp_path):
    flight = Flight(tmp_path, FlyingPx4)
    flight.run(1.0)
    vehicle, now_s = flight.aircraft.vehicle, flight.bench.now_s
    vehicle.from_controller(now_s, b"".join(foreign_frame(1, index=n) for n in range(1, 10)))
    log = Encoder(1, 1).encode("LOG_DATA", count=90, data=b"\1" * 90)
    vehicle.from_controller(now_s, log * 1000)
    for system in (255, 2):  # the station, and another vehicle
        vehicle.from_station(now_s, RoutingParser().feed(foreign_frame(system))[0])
    assert [m.get_srcSystem() for m in decoded(vehicle.bridge.to_controller(now_s))] == [255]
    write = flight.station.parameters.set("CP_DIST", 2.0)
    flight.until(lambda: not write.pending, 1.0)
    flight.run(0.3)
    heard = decoded(b"".join(record[1] for record in flight.bench.records))
    assert [m.intended_custom_mode for m in heard] == [9]
    assert flight.station.loss_fraction == 0.0


def test_the_agents_parameters_are_set_apart_from_the_autopilots(tmp_path):
    flight = Flight(tmp_path, FlyingCopter, settings={"FC_MAX_SPEED": 7.0})
    flight.until(flight.station.service(AgentParameters).ask)
    agent = flight.station.service(AgentParameters).ask()
    flight.until(lambda: agent.parameters.complete and flight.station.parameters.complete, 5)
    flight.order(agent.parameters.set("FC_MAX_SPEED", 0.5))
    assert "must be" in flight.refusal(agent.parameters.set("FC_MAX_SPEED", 99))
    assert flight.agent.parameters.values["FC_MAX_SPEED"] == 0.5
    assert "FC_MAX_SPEED" in (tmp_path / "data/parameters.json").read_text()
    assert flight.station.flight.parameters == pytest.approx(flight.autopilot.parameters)
    assert flight.autopilot.parameters["FC_MAX_SPEED"] == 7.0
    flight.until(lambda: agent.flight.parameter_info, 2)


def test_a_signed_link_signs_foreign_messages_as_pymavlink_expects():
    create_key("team")
    with (
        closing(open_link("udpin::0")) as plain,
        closing(open_link(plain.url.replace("udpin", "udpout") + "?key=team")) as signed,
    ):
        signed.write(foreign_frame(1))
        codec = wider.MAVLink(None)
        codec.signing.secret_key = read_key("team")
        frame = wait_until(lambda: plain.read(0.1))
        assert codec.decode(bytearray(frame)).get_signed()
        plain.write(frame)
        assert wait_until(lambda: signed.read(0.1)) == foreign_frame(1)


def test_the_routing_parser_finds_frames_among_noise_however_they_are_cut():
    chance = random.Random(0)
    known = [Encoder(1, 1, version).encode("ATTITUDE", roll=1.0) for version in (1, 2)]
    frames = chance.choices([*known, foreign_frame(1)], k=300)
    data = b"".join(chance.randbytes(chance.randrange(9)) + frame for frame in frames) + bytes(300)
    for size in (1, 7, len(data)):
        parser = RoutingParser()
        pieces = (data[at : at + size] for at in range(0, len(data), size))
        assert [m.raw for piece in pieces for m in parser.feed(piece)] == frames
