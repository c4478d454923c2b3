"""The station flies real ArduCopter and PX4 over a 57,600-baud radio, judged by the truth.

They have motion capture and no GPS, and otherwise their stock speeds, radii and failsafes.
"""

from contextlib import ExitStack

import numpy as np
import pytest

from gcs.live import RequestState as State
from gcs.live.manual import Sticks
from gcs.live.origin import OriginService
from gcs.missions.mission import Mission
from onboard.geometry.box import Box
from onboard.protocol import missions as wire
from onboard.protocol.dialect import mav
from onboard.protocol.missions import local_item
from tests.support.bench import Bench
from tests.support.real_firmware import RealArduCopter, RealPx4
from tests.support.real_flights import LAND, TAKEOFF, ZURICH, Flight, moved_m, top_speed_mps

both = pytest.mark.parametrize("kind", [RealArduCopter, RealPx4])


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(kind, parameters=None, origin=ZURICH, **link):
            firmware = stack.enter_context(kind(tmp_path, parameters, indoors=True))
            return Flight(firmware, origin, **link)

        yield start


@both
@pytest.mark.parametrize("link", [{}, {"loss": 0.1, "automatic": False}], ids=["window", "script"])
def test_take_off_go_to_hold_land_and_fly_again(start, kind, link):
    flight = start(kind, **link)
    vehicle = flight.vehicle
    path = flight.hover()
    assert path[-1, 3] == pytest.approx(1, abs=0.3) and path[:, 3].max() < 1.35

    flight.do(vehicle.go_to(3, 0, None, 1.5))
    path = flight.path(11)
    assert path[-1, 1:] == pytest.approx((3, 0, 1), abs=0.45)
    assert path[:, 3].min() > 0.6 and top_speed_mps(path) < 0.8
    assert flight.firmware.yaw_rad == pytest.approx(1.5, abs=0.15)

    flight.do(vehicle.go_to(-3, 0, -1.5))
    flight.run(4)
    hold = vehicle.hold()
    assert moved_m(flight.path(6)) < 1.0 and hold.state is State.CONFIRMED

    flight.do(vehicle.land())
    floor_m = flight.until_disarmed()[-1, 3]
    flight.run(2)
    assert flight.hover()[-1, 3] - floor_m == pytest.approx(1, abs=0.35)


@both
def test_sticks_are_slow_and_stop_when_let_go_or_cut_off(start, kind):
    flight = start(kind)
    flight.hover()
    for _ in range(3):  # every first press counts
        path = np.vstack([flight.path(1.5, Sticks(1)), flight.path(4)])
        assert 0.15 < moved_m(path) < 1.2
    path = flight.path(7, Sticks(0, 1))
    assert 0.4 < top_speed_mps(path) < 0.75
    assert 2.2 < flight.path(9, Sticks(up=1))[:, 3].max() < 2.8

    flight.path(4, Sticks(-1))
    flight.bench.up_is_cut = flight.bench.down_is_cut = True
    path = flight.path(8, Sticks(-1))
    flight.bench.up_is_cut = flight.bench.down_is_cut = False
    assert moved_m(path) < 1.5 and flight.path(15)[:, 3].max() < 2.9
    assert flight.modes[-1] in ("GUIDED", "LOITER") and "RTL" not in flight.modes


@both
def test_sticks_do_not_undo_a_mode_that_someone_else_chose(start, kind):
    flight = start(kind, latency_s=0.25)
    flight.hover()
    flight.path(7, Sticks(1))
    assert flight.manual.has_control
    flight.vehicle.send(
        "COMMAND_LONG", **flight.vehicle.flight.firmware.land(flight.vehicle).fields
    )
    flight.path(2.5, Sticks(1))
    assert flight.modes[-1] == "LAND" and "changed to LAND" in flight.manual.problem


@both
def test_a_square_is_flown_at_its_height_and_through_its_corners_twice(start, kind):
    flight, corners = start(kind), [(2, 0), (2, 2), (0, 2)]
    items = (TAKEOFF, *(local_item(wire.WAYPOINT, *c, 1.0) for c in corners), LAND)
    flight.do(flight.missions.upload(Mission(items)))
    for _ in range(2):
        flight.run(2)
        flight.do(flight.vehicle.arm())
        flight.do(flight.missions.start())
        path = flight.until_disarmed()
        misses_m = [np.hypot(*(path[:, 1:3] - corner).T).min() for corner in corners]
        has_left = np.hypot(*(path[:, 1:3] - path[0, 1:3]).T) > 0.6
        heights_m = path[:, 3] - path[0, 3]
        assert max(misses_m) < 0.4 and top_speed_mps(path) < 0.8
        assert heights_m[has_left.argmax()] > 0.65 and heights_m.max() < 1.4


@both
def test_what_lies_outside_the_fence_is_refused(start, kind):
    flight = start(kind, {"FENCE_ENABLE": 1} if kind is RealArduCopter else {})
    if kind is RealPx4:
        beside = Mission(fence=Box(5, 9, -2, 2, 2.5))
        assert "Geofence invalid" in flight.refusal(flight.missions.upload_fence(beside))
        flight.run(2)
    flight.do(flight.missions.upload_fence(Mission(fence=Box(-3, 3, -3, 3, 2.5))))
    outside = Mission((TAKEOFF, local_item(wire.WAYPOINT, 5, 0, 1)))
    assert "outside the fence" in flight.refusal(flight.missions.upload(outside))
    flight.hover()
    assert "fence" in flight.refusal(flight.vehicle.go_to(5, 0, None))
    assert moved_m(flight.path(4)) < 0.6


def test_px4_arms_again_after_a_failsafe_landing(start):
    flight = start(RealPx4, {"NAV_DLL_ACT": 3})
    flight.do(flight.vehicle.parameters.set("COM_DL_LOSS_T", 5))
    flight.hover()
    flight.bench.up_is_cut = True
    floor_m = flight.until_disarmed()[-1, 3]
    flight.bench.up_is_cut = False
    flight.run(3)
    assert flight.hover()[-1, 3] - floor_m == pytest.approx(1, abs=0.35)


def test_px4_under_the_floor_is_refused_a_take_off_until_its_origin_is_mended(start):
    flight = start(RealPx4, origin=None)
    vehicle = flight.vehicle
    vehicle.send("SET_GPS_GLOBAL_ORIGIN", **wire.origin_fields(ZURICH))  # as another station would
    flight.firmware.indoors = False  # it shows when the odometry begins anew
    flight.run(2)
    flight.firmware.indoors = True
    flight.until(lambda: vehicle.latest("LOCAL_POSITION_NED")["z"] > 480, 20)
    needed = vehicle.flight.firmware.state_messages
    flight.until(lambda: all(vehicle.latest(n, 0.5) for n in needed))
    assert "below its origin" in flight.refusal(vehicle.takeoff(1.0))
    flight.do(vehicle.service(OriginService).set(ZURICH))
    flight.run(15)
    assert flight.hover()[-1, 3] == pytest.approx(1, abs=0.3)


def test_a_mode_that_px4_accepts_and_then_refuses_is_refused(start):
    flight = start(RealPx4)
    flight.hover()
    for order in (
        lambda: flight.vehicle.set_mode("POSCTL"),
        lambda: flight.vehicle.command(mav.MAV_CMD_DO_SET_MODE, 1, 6, 0),
    ):
        flight.run(2)  # it gives one reason a second
        assert "Switching to" in flight.refusal(order())
    assert flight.modes[-1] == "LOITER"


def test_two_arducopters_that_boot_together_are_not_armed(tmp_path):
    with RealArduCopter(tmp_path / "a") as first, RealArduCopter(tmp_path / "b") as second:
        bench = Bench(first, second, step_s=0.02, baud=921_600)
        bench.run(10)
        (vehicle,) = bench.station.vehicles()
        assert "two vehicles" in vehicle.arm().detail
