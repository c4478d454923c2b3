"""Flying the emulated ArduCopter and PX4. `tests/firmware/test_flying.py` flies the real ones."""

import math
from dataclasses import replace

import pytest

from gcs.live import RequestState as State
from gcs.live.limits import FlightLimits
from gcs.live.manual import ManualControlClient, Sticks
from gcs.live.missions import MissionClient
from gcs.live.origin import OriginService
from gcs.missions.fences import is_fenced_off
from gcs.missions.mission import Mission, parse_origin
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions as wire
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder
from onboard.protocol.missions import Item, local_item
from onboard.protocol.modes import AGENT_MODES
from tests.support.bench import Bench
from tests.support.mission_autopilots import MissionCopter, MissionPx4

ORIGIN = Origin(60.0, 10.0, 400.0)
TAKEOFF = local_item(wire.TAKEOFF, math.nan, math.nan, 1.0)
LAND = local_item(wire.LAND, math.nan, math.nan, 0.0)
both = pytest.mark.parametrize("kind", [MissionCopter, MissionPx4])


class Flight:
    def __init__(self, kind, parameters=None, **link):
        self.autopilot = kind(parameters)
        self.bench = Bench(self.autopilot, step_s=0.02, **link)
        self.vehicle = self.bench.ready() if self.bench.automatic else self.bench.connect()
        self.missions = self.vehicle.service(MissionClient)
        self.manual = self.vehicle.service(ManualControlClient)

    def do(self, request):
        assert self.bench.settle(request) is State.CONFIRMED, request
        return request

    def refusal(self, request):
        assert self.bench.settle(request) is State.REFUSED, request
        return request.detail

    def hover(self):
        self.do(self.vehicle.arm())
        self.do(self.vehicle.takeoff(1.0))
        self.bench.run(0.7)
        return self

    def set_origin(self, origin=ORIGIN):
        self.do(self.vehicle.service(OriginService).set(origin))
        return self

    def press(self, sticks, seconds):
        for _ in range(round(seconds * 10)):
            self.manual.move(sticks)
            self.bench.run(0.1)
        return self.autopilot.position


@both
@pytest.mark.parametrize("automatic", [True, False])
def test_a_goal_keeps_the_height_and_is_flown_at_the_operators_speed(kind, automatic):
    flight = Flight(kind, automatic=automatic).hover()
    flight.vehicle.limits = FlightLimits(speed_mps=0.4)
    flight.do(flight.vehicle.go_to(2.0, 1.0, None, 1.5))
    goal_m, yaw_rad, speed_mps = flight.autopilot.goals[-1]
    assert (*goal_m, yaw_rad, speed_mps) == pytest.approx((2, 1, -1, 1.5, 0.4), abs=0.02)


@both
def test_a_goal_beyond_the_limits_or_the_fence_is_refused(kind):
    flight = Flight(kind)
    go_to = flight.vehicle.go_to
    assert "not flying" in flight.refusal(go_to(1, 1, -1))
    flight.hover().autopilot.fence = (-3, 3, -3, 3)
    assert "0.00 m above the floor" in flight.refusal(go_to(1, 1, 0))
    assert "limits are 0.2 to 2.5 m" in flight.refusal(go_to(1, 1, -3))
    assert "not within the limit of 15 m" in flight.refusal(go_to(20, 0, -1))
    words = "drops the goal" if kind is MissionCopter else "outside geofence"
    assert words in flight.refusal(go_to(5, 0, -1))
    assert flight.autopilot.position == pytest.approx([0, 0, -1], abs=0.02)
    flight.bench.up_is_cut = True
    assert flight.bench.settle(go_to(1, 0, -1)) is State.UNANSWERED


def test_no_order_rests_on_a_position_that_has_stopped_coming():
    flight = Flight(MissionCopter).hover()
    stream = flight.autopilot.stream
    flight.autopilot.stream = lambda name: name == "LOCAL_POSITION_NED" or stream(name)
    flight.bench.run(1)
    assert "no position" in flight.refusal(flight.vehicle.go_to(1, 1, None))
    assert not flight.autopilot.goals


def test_px4s_second_answer_is_the_one_that_counts():
    flight = Flight(MissionPx4)
    px4, vehicle = flight.autopilot, flight.vehicle
    px4.refused_modes = (px4.LOITER,)
    for order in (vehicle.hold, lambda: vehicle.command(mav.MAV_CMD_DO_SET_MODE, 1, 4, 3)):
        assert "not available" in flight.refusal(order())


@both
def test_hold_stops_a_vehicle_on_its_way_to_a_goal(kind):
    flight = Flight(kind).hover()
    flight.do(flight.vehicle.go_to(2, 0, None))
    flight.autopilot.velocity_mps = (0.5, 0, 0)
    flight.bench.run(0.3)
    flight.do(flight.vehicle.hold())
    assert flight.autopilot.velocity_mps == (0, 0, 0)
    assert flight.autopilot.mode == (kind.BRAKE if kind is MissionCopter else kind.LOITER)


@both
@pytest.mark.parametrize("ended_in", ["LAND", "mission_mode"])
def test_a_second_flight_can_be_armed_and_does_not_leap(kind, ended_in):
    flight = Flight(kind).hover()
    flight.autopilot.mode = getattr(kind, ended_in)
    flight.bench.run(1.1)
    flight.do(flight.vehicle.arm())  # in the air it changes nothing
    assert flight.autopilot.mode == getattr(kind, ended_in)
    flight.autopilot.touch_down()
    flight.bench.run(1.1)
    flight.do(flight.vehicle.arm())
    assert not flight.autopilot.flying
    flight.do(flight.vehicle.takeoff(1.0))


@both
def test_sticks_move_a_goal_at_the_operators_speed_within_the_heights(kind):
    flight = Flight(kind, automatic=False)
    flight.press(Sticks(), 0.2)
    assert flight.manual.problem == "the vehicle is not armed"
    flight.press(None, 0.1)
    start_m = flight.hover().press(Sticks(1, 1), 1.5)
    assert flight.manual.has_control
    moved_m = math.dist(flight.press(Sticks(1, 1), 4), start_m)
    assert moved_m == pytest.approx(4 * 0.5, rel=0.1)
    assert flight.press(Sticks(up=1), 7)[2] == pytest.approx(-2.5, abs=0.02)
    assert flight.press(Sticks(up=-1), 10)[2] == pytest.approx(-0.2, abs=0.02)
    flight.press(None, 2)
    assert flight.autopilot.mode == (kind.BRAKE if kind is MissionCopter else kind.LOITER)
    assert not any(m.get_type() == "MANUAL_CONTROL" for m in flight.autopilot.heard)


@both
@pytest.mark.parametrize("ending", ["hold", "land", "switch"])
def test_sticks_undo_neither_an_order_nor_the_pilots_switch(kind, ending):
    flight = Flight(kind).hover()
    flight.press(Sticks(1), 1.5)
    if ending == "switch":
        flight.autopilot.mode = kind.first_mode
    else:
        getattr(flight.vehicle, ending)()
    stopped_m = list(flight.press(Sticks(1), 1.5))
    mode = flight.autopilot.mode
    assert flight.press(Sticks(1), 1) == flight.press(None, 1) == stopped_m
    assert (
        flight.autopilot.mode
        == mode
        == {"land": kind.LAND, "switch": kind.first_mode}.get(ending, mode)
    )


@pytest.mark.parametrize(("amsl_m", "altitude_mm"), [(0.0, 0), (312.0, 312_000)])
def test_an_origin_leaves_px4_on_the_floor_on_odometry_and_on_a_barometer(amsl_m, altitude_mm):
    flight = Flight(MissionPx4)
    flight.autopilot.amsl_m = amsl_m
    flight.set_origin(Origin(60, 10, 489.4))
    assert flight.autopilot.origin["altitude"] == altitude_mm and flight.autopilot.position[2] == 0
    assert parse_origin("").altitude_m == 0


def test_a_vehicle_far_under_the_floor_gets_no_order_until_its_origin_is_mended():
    flight = Flight(MissionPx4)
    px4, vehicle = flight.autopilot, flight.vehicle
    px4.amsl_m = 0.0
    vehicle.send("SET_GPS_GLOBAL_ORIGIN", **wire.origin_fields(Origin(60, 10, 489.4)))
    flight.bench.run(1)
    flight.do(vehicle.arm())
    for order in (lambda: vehicle.takeoff(1), flight.missions.start):
        assert "489.4 m below its origin" in flight.refusal(order())
    assert "armed" in flight.refusal(vehicle.service(OriginService).set(ORIGIN))
    flight.do(vehicle.disarm())
    assert flight.set_origin().autopilot.position[2] == 0


@pytest.mark.parametrize("axis", "xyz")
def test_no_hand_over_while_agent_and_autopilot_disagree_in_any_axis(axis):
    flight, agent = Flight(MissionPx4).hover(), Encoder(1, 191)
    place = {"x": 0.0, "y": 0.0, "z": -1.0}
    place[axis] += 1.0
    beat = {"type": 18, "autopilot": 8, "base_mode": 8, "custom_mode": AGENT_MODES["MANUAL"]}
    frames = agent.encode("HEARTBEAT", **beat) + agent.encode("LOCAL_POSITION_NED", **place)
    flight.bench.station.step(flight.bench.now_s, frames)
    for request in (flight.vehicle.set_mode("AGENT HOLD"), flight.vehicle.go_to(1, 1, -1)):
        assert "1.0 m from the agent's" in flight.refusal(request)


def test_hold_goes_to_the_agent_that_is_flying_if_px4_could_not_hold():
    flight = Flight(MissionPx4).hover()
    flight.autopilot.has_origin = False
    flight.bench.run(3.5)
    beat = Encoder(1, 191).encode(
        "HEARTBEAT", type=18, autopilot=8, custom_mode=AGENT_MODES["GOTO"]
    )
    flight.bench.station.step(since_s := flight.bench.now_s, beat)
    flight.vehicle.hold()
    flight.bench.run(0.1)
    (order,) = (m for m in flight.bench.sent(since_s) if m.fields.get("command") in (176, 192))
    assert (order["target_component"], order["param2"]) == (191, AGENT_MODES["HOLD"] & 0xFFFF)


def test_px4_gets_a_place_a_height_and_a_radius_for_every_item():
    flight = Flight(MissionPx4).set_origin()
    px4, corners = flight.autopilot, [(2, 0, math.nan), (2, 2, 1), (2, 2, 2)]
    mission = Mission((TAKEOFF, *(local_item(wire.WAYPOINT, *c) for c in corners), LAND))
    flight.do(flight.missions.upload(mission))

    def places():
        local = (ORIGIN.to_local(item["x"] / 1e7, item["y"] / 1e7) for item in px4.lists[0])
        return [(round(north, 1), round(east, 1)) for north, east in local]

    assert places() == [(0, 0), (2, 0), (2, 2), (2, 2), (2, 2)]
    assert [item["z"] for item in px4.lists[0]] == [1, 1, 1, 2, 0]
    # A tight radius on a steep leg sends it metres too high.
    waits_and_radii = [(item["param1"], item["param2"]) for item in px4.lists[0][:4]]
    assert waits_and_radii == [(4.125, 2), (0, 0.25), (0, 0.25), (4, 2)]
    px4.position = [1.0, -1.0, 0.0]
    flight.do(flight.vehicle.arm())
    flight.bench.run(0.5)
    flight.do(flight.missions.start())
    assert places()[0] == (1, -1) and (px4.mode, px4.speed_mps) == (px4.MISSION, 0.5)


@both
def test_a_mission_that_would_not_be_flown_as_drawn_is_refused(kind):
    ceilings = {"FENCE_ENABLE": 1, "FENCE_TYPE": 7, "FENCE_ALT_MAX": 2.0, "GF_MAX_VER_DIST": 2.0}
    flight = Flight(kind, ceilings | {"RTL_ALT": 1500, "RTL_RETURN_ALT": 15.0}).set_origin()
    flight.do(flight.missions.upload_fence(Mission(fence=Box(-3, 3, -3, 3, 2.5))))
    for item, words in (
        (local_item(wire.WAYPOINT, 4, 0, 1), "item 2 (WAYPOINT): it is outside the fence"),
        (local_item(wire.WAYPOINT, 1, 0, 2.2), "ALT_MAX" if kind is MissionCopter else "violation"),
        (Item(wire.RETURN), "may climb to 15 m"),
    ):
        assert words in flight.refusal(flight.missions.upload(Mission((TAKEOFF, item))))
        assert flight.missions.aboard is None


def test_a_fence_that_px4_takes_and_then_drops_is_refused():
    flight, beside = Flight(MissionPx4).set_origin(), Mission(fence=Box(5, 9, -2, 2, 2.5))
    assert "Geofence invalid" in flight.refusal(flight.missions.upload_fence(beside))


def test_heights_above_the_sea_are_refused_with_an_origin_at_0():
    flight = Flight(MissionPx4).set_origin()
    mission = Mission((Item(wire.WAYPOINT, wire.ABOVE_SEA[0], x=60.0, y=10.0, z=401.0),))
    assert "401 m above the sea" in flight.refusal(flight.missions.upload(mission))
    flight.do(flight.missions.upload(replace(mission, items=(TAKEOFF,))))


def test_a_fences_shapes():
    def shape(command, size, *points_m):
        return [Item(command, 0, (size, 0, 0, 0), *ORIGIN.to_global(*each)) for each in points_m]

    ell = shape(5001, 6, (0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4))
    fence = ell + shape(5004, 0.5, (1, 1)) + shape(5003, 3.5, (0, 0))
    points_m = [(3, 1), (1, 3), (3, 3), (1, 1.2), (3.9, 1), (-0.1, 1)]
    found = [is_fenced_off(fence, *ORIGIN.to_global(*point)) for point in points_m]
    assert found == [False, False, True, True, True, True]


@pytest.mark.parametrize("speed_mps", [0.0, 50.0, math.nan])
def test_limits_keep_to_their_ranges(speed_mps):
    with pytest.raises(MavdeckError, match=r"speed must be 0\.1 to 5"):
        FlightLimits().changed(speed_mps=speed_mps)


@both
@pytest.mark.parametrize(("ahead", "loss"), [(0, 0.0), (5, 0.1), (128, 0.0), (200, 0.1)])
def test_two_vehicles_that_boot_together_are_not_armed(kind, ahead, loss):
    first, second = kind(), kind()
    second.codec.seq, second.position = ahead, [2.0, 0.0, 0.0]
    second.booted_s -= 0.01
    bench = Bench(first, second, step_s=0.02, baud=230_400, frame_loss=loss)
    bench.run(4)
    (vehicle,) = bench.station.vehicles()
    assert "two vehicles" in vehicle.arm().detail
    bench.vehicles.remove(second)
    bench.run(7)
    assert vehicle.ambiguity is None


@pytest.mark.parametrize("rate", [0.05, 0.2, 0.4])
def test_a_link_that_delays_and_copies_makes_no_twin(rate):
    bench = Bench(MissionPx4(), step_s=0.02, faults=rate)
    bench.run(40)
    assert not any("two vehicles" in e.text for e in bench.station.vehicles()[0].flight.events)
