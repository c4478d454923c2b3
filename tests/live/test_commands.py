import math
import random

import pytest

from gcs.live import RequestState as State
from gcs.telemetry.flight import EventKind
from onboard.protocol.dialect import mav
from tests.support.autopilots import FORCE, ArduCopter, Autopilot, Px4
from tests.support.bench import Bench

ARM, TAKEOFF = mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_NAV_TAKEOFF
USER = mav.MAV_CMD_USER_1


def start(emulator, **link):
    bench = Bench(emulator, step_s=0.02, **link)
    return bench, bench.ready()


def commands_sent(bench, since_s=0.0):
    return [m for m in bench.sent(since_s) if m.name == "COMMAND_LONG"]


def starts_motors(m):
    return m["command"] == TAKEOFF or (m["command"] == ARM and m["param1"] == 1)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("kind", "holds_in"), [(ArduCopter, "BRAKE"), (Px4, "LOITER")])
def test_a_whole_flight_over_a_lossy_radio(kind, holds_in, version):
    emulator = kind(version=version)
    bench, vehicle = start(emulator, loss=0.2)
    bench.run(5)
    heard_s = bench.now_s
    arming, takeoff = vehicle.arm(), vehicle.takeoff(1.5)
    assert bench.settle(takeoff) is arming.state is State.CONFIRMED
    assert emulator.flying and emulator.position[2] == pytest.approx(-1.5)
    bench.run(2)  # the emulator has leapt, and both its reports of position must show that
    assert bench.settle(vehicle.go_to(2.0, -3.0, -1.0, 0.5)) is State.CONFIRMED
    assert emulator.position == pytest.approx([2.0, -3.0, -1.0], abs=0.02)
    assert bench.settle(vehicle.hold()) is State.CONFIRMED
    assert emulator.mode == getattr(kind, holds_in)
    assert bench.settle(vehicle.disarm()) is State.REFUSED
    assert bench.settle(vehicle.land()) is State.CONFIRMED
    assert emulator.mode == kind.LAND
    assert bench.settle(vehicle.emergency_stop()) is State.CONFIRMED
    assert not emulator.armed
    assert {m.version for m in bench.sent(heard_s)} == {version}
    events = [e.text for e in vehicle.flight.events if e.kind is EventKind.COMMAND]
    assert len(events) == 7 and events[0] == "Arm: confirmed"


def test_modes_are_set_by_name():
    bench, vehicle = start(px4 := Px4())
    assert bench.settle(vehicle.set_mode("mission")) is State.CONFIRMED
    assert px4.mode == 4 << 16 | 4 << 24 and "OFFBOARD" in vehicle.modes()


def test_what_cannot_be_done_is_refused_in_words_and_never_sent():
    px4 = Px4()
    px4.has_origin = False
    bench, vehicle = start(px4)
    other_bench, other = start(Autopilot())
    since_s = bench.now_s
    for order, cause in (
        (lambda: vehicle.go_to(1, 1, -1), "origin"),
        (lambda: vehicle.takeoff(-1.0), "not a height"),
        (lambda: vehicle.go_to(math.nan, 0, 0), "not a usable position"),
        (lambda: vehicle.set_mode("GUIDED"), "no mode 'GUIDED'"),
        (lambda: vehicle.set_mode("TAKEOFF"), "not armed"),
        (lambda: vehicle.command(70_000), "up to 65535"),
        (lambda: other.takeoff(1.0), "flies only"),
    ):
        assert bench.settle(request := order()) is State.REFUSED and cause in request.detail
    assert {m["command"] for m in commands_sent(bench, since_s)} <= {
        mav.MAV_CMD_REQUEST_MESSAGE,
        mav.MAV_CMD_SET_MESSAGE_INTERVAL,
    }
    bench.settle(vehicle.arm())
    assert bench.settle(request := vehicle.takeoff(1.0)) is State.REFUSED
    assert "origin" in request.detail and not px4.commands(TAKEOFF)
    assert other_bench.settle(other.arm()) is State.CONFIRMED


@pytest.mark.parametrize(("release", "height_m"), [((1, 14), 0.0), ((1, 16), 1.0)])
def test_px4_is_not_told_to_take_off_if_it_might_climb_higher(release, height_m):
    px4 = Px4({"MIS_TAKEOFF_ALT": 2.5})
    px4.release = release
    bench, vehicle = start(px4)
    bench.settle(vehicle.arm())
    bench.settle(takeoff := vehicle.takeoff(1.0))
    assert -px4.position[2] == pytest.approx(height_m)
    assert ("lower MIS_TAKEOFF_ALT" in takeoff.detail) == (not height_m)


def test_a_refusal_carries_the_vehicles_reason_and_stops_the_take_off():
    bench, vehicle = start(copter := ArduCopter())
    copter.arming_fault = "Arm: Compass not calibrated"
    arming, takeoff = vehicle.arm(), vehicle.takeoff(1.0)
    assert bench.settle(takeoff) is arming.state is State.REFUSED
    assert arming.detail == copter.arming_fault
    assert not copter.commands(TAKEOFF, mav.MAV_CMD_DO_SET_MODE)


def test_silence_is_retried_with_a_rising_confirmation_then_reported():
    bench, vehicle = start(Px4())
    bench.up_is_cut, since_s = True, bench.now_s
    assert bench.settle(vehicle.arm()) is State.UNANSWERED
    bench.run(5)
    counts = [m["confirmation"] for m in commands_sent(bench, since_s) if m["command"] == ARM]
    assert counts == list(range(10))


@pytest.mark.parametrize("later", ["land", "disarm", "emergency_stop"])
@pytest.mark.parametrize("earlier", ["arm", "takeoff", "raw arm", "raw takeoff"])
def test_nothing_starts_the_motors_after_a_later_order(earlier, later):
    bench, vehicle = start(copter := ArduCopter())
    copter.armed = "takeoff" in earlier
    bench.run(1.1)
    bench.up_is_cut = True
    request = {
        "arm": vehicle.arm,
        "takeoff": lambda: vehicle.takeoff(1.0),
        "raw arm": lambda: vehicle.command(ARM, 1, FORCE),
        "raw takeoff": lambda: vehicle.command(TAKEOFF, 0, 0, 0, 0, 0, 0, 1),
    }[earlier]()
    bench.run(0.7)
    since_s, last = bench.now_s, getattr(vehicle, later)()
    assert request.state is State.SUPERSEDED
    bench.up_is_cut = False
    assert bench.settle(last) is State.CONFIRMED
    bench.run(2)
    assert not any(map(starts_motors, commands_sent(bench, since_s)))


@pytest.mark.parametrize("order", ["emergency_stop", "disarm"])
def test_neither_the_ack_of_an_arming_nor_an_old_heartbeat_confirms_a_stop(order):
    bench, vehicle = start(px4 := Px4(), latency_s=0.4)
    px4.rates_hz["HEARTBEAT"] = 20
    bench.run(5)
    vehicle.arm()
    bench.run(0.2)
    stop = getattr(vehicle, order)()
    bench.until(lambda: px4.armed)
    bench.up_is_cut = True
    bench.run(3)
    assert px4.armed and stop.pending
    bench.up_is_cut = False
    assert bench.settle(stop) is State.CONFIRMED and not px4.armed


def test_an_emergency_stop_goes_first_and_outlasts_an_outage():
    bench, vehicle = start(px4 := Px4())
    bench.settle(vehicle.arm())
    bench.up_is_cut = bench.down_is_cut = True
    for _ in range(300):
        vehicle.send("PARAM_REQUEST_READ", param_index=1)
    since_s, stop = bench.now_s, vehicle.emergency_stop()
    assert vehicle.emergency_stop() is stop
    assert "emergency stop is under way" in vehicle.arm().detail
    bench.run(20)
    assert bench.sent(since_s)[0]["param2"] == FORCE
    assert len(commands_sent(bench, since_s)) > 160
    bench.up_is_cut = bench.down_is_cut = False
    assert bench.until(lambda: not px4.armed) < 0.2
    assert bench.settle(stop) is State.CONFIRMED


def test_a_lost_ack_does_not_turn_a_take_off_into_a_refusal():
    bench, vehicle = start(copter := ArduCopter())
    bench.settle(vehicle.arm())
    takeoff = vehicle.takeoff(1.0)
    bench.until(lambda: copter.flying)
    bench.down_is_cut = True
    bench.run(0.45)
    bench.down_is_cut = False
    assert bench.settle(takeoff) is State.CONFIRMED
    assert "already flying" in vehicle.takeoff(1.0).detail


def test_a_command_in_progress_is_not_sent_again():
    bench, vehicle = start(px4 := Px4())
    px4.obey = lambda command, _: mav.MAV_RESULT_IN_PROGRESS if command == USER else 0
    request = vehicle.command(USER, 1)
    bench.run(10)
    px4.send("COMMAND_ACK", command=USER, result=0, target_system=200)  # for another station
    bench.run(1)
    assert request.pending
    px4.send("COMMAND_ACK", command=USER, result=0)
    assert bench.settle(request) is State.CONFIRMED and len(px4.commands(USER)) == 1


def test_commands_of_one_number_get_their_own_answers():
    bench, vehicle = start(px4 := Px4())
    px4.obey = lambda command, m: int(m.param1) if command == USER else 0
    requests = [vehicle.command(USER, result) for result in (0, 2, 0)]
    assert [bench.settle(r) for r in requests] == [State.CONFIRMED, State.REFUSED, State.CONFIRMED]
    assert requests[1].detail == "denied" and len(px4.commands(USER)) == 3


def test_an_order_goes_to_one_vehicle_and_only_its_answer_counts():
    first, second = Px4(system=1), ArduCopter(system=2, version=1)
    bench = Bench(first, second)
    bench.ready()
    vehicle = bench.station.vehicles()[1]
    bench.up_is_cut = True
    arming = vehicle.arm()
    bench.run(0.1)
    first.send("COMMAND_ACK", command=ARM, result=0)
    bench.run(0.3)
    assert arming.pending
    bench.up_is_cut = False
    assert bench.settle(arming) is State.CONFIRMED and second.armed and not first.armed
    addressed = {(m["target_system"], m.version) for m in bench.sent() if m.name != "HEARTBEAT"}
    assert addressed == {(1, 2), (2, 1)}


def test_an_arming_does_not_outlive_a_reboot_or_wait_for_a_lost_vehicle():
    bench, vehicle = start(px4 := Px4())
    bench.up_is_cut = True
    arming = vehicle.arm()
    bench.run(0.2)
    px4.reboot()
    assert bench.settle(arming) is State.UNANSWERED and "restarted" in arming.detail
    bench.down_is_cut = True
    bench.until(lambda: not vehicle.alive)
    assert vehicle.arm().state is State.REFUSED


@pytest.mark.parametrize("seed", range(8))
def test_a_confirmed_stop_is_true_after_any_orders(seed):
    chance = random.Random(seed)
    bench, vehicle = start(px4 := Px4(), loss=0.3, seed=seed, latency_s=chance.uniform(0, 0.5))
    orders = (vehicle.arm, vehicle.arm, vehicle.disarm, vehicle.land, lambda: vehicle.takeoff(1))
    for _ in range(5):
        for _ in range(4):
            chance.choice(orders)()
            bench.run(chance.expovariate(4))
        since_s, stop = bench.now_s, vehicle.emergency_stop()
        assert bench.settle(stop) is State.CONFIRMED and not px4.armed
        bench.run(1)
        assert not px4.armed and not any(map(starts_motors, commands_sent(bench, since_s)))
