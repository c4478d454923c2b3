"""The station and vehicles on a link that loses, copies, delays and damages frames."""

import math
import random
import struct
from collections import Counter
from typing import NamedTuple

import pytest

from gcs.live import Request
from gcs.live import RequestState as State
from gcs.live.manual import ManualControlClient, Sticks
from gcs.live.missions import MissionClient
from gcs.missions.mission import Mission
from onboard.control.commander import Mode
from onboard.protocol import order_numbers
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.missions import WAYPOINT, local_item
from tests.support.autopilots import ArduCopter, Px4, float32
from tests.support.bench import Bench, SimulatedAgent

ARM, TAKEOFF = mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_NAV_TAKEOFF
GAIN = "ATT_ROLL_P"


class Watched(SimulatedAgent):
    """Notes each time that its commander is asked for something: (time, method, what with)."""

    def __init__(self, system=1):
        super().__init__(system=system)
        self.system, self.calls, self.now_s = system, [], 0.0
        self._watch()

    @property
    def commander(self):
        return self.simulation.agent.commander

    def _watch(self):
        def noting(name, method):
            def call(*arguments):
                mark = arguments[0].position_world_m[2] if name == "go_to" else arguments
                self.calls.append((self.now_s, name, mark))
                return method(*arguments)

            return call

        for name in ("arm", "disarm", "stop_motors", "take_off", "go_to", "land"):
            setattr(self.commander, name, noting(name, getattr(self.commander, name)))

    def reboot(self):
        super().reboot()
        self.calls.append((self.now_s, "reboot", ()))
        self._watch()

    def step(self, now_s, received=b""):
        self.now_s = now_s
        data = super().step(now_s, received)
        assert math.isfinite(sum(self.simulation.agent.controller.targets.motors))
        return data


class Given(NamedTuple):
    t_s: float
    agent: Watched
    method: str
    mark: object
    request: Request


def in_station(bench, agent):
    return next((v for v in bench.station.vehicles() if v.system == agent.system), None)


def give_any_order(bench, agent, chance, serial):
    """Heights differ from order to order, so that each can be recognised on board."""
    vehicle, height_m = in_station(bench, agent), 1 + serial / 1024
    method, mark, give = chance.choice(
        [
            *[("arm", (), vehicle.arm)] * 3,
            *[("take_off", (height_m,), lambda: vehicle.takeoff(height_m))] * 3,
            *[("go_to", -height_m, lambda: vehicle.go_to(2, 2, -height_m))] * 2,
            ("land", (), vehicle.land),
            ("disarm", (), vehicle.disarm),
            ("stop_motors", (), vehicle.emergency_stop),
        ]
    )
    return Given(bench.now_s, agent, method, mark, give())


def fly_with_faults(seed, seconds=45):
    chance, agents = random.Random(seed), [Watched(1), Watched(2)]
    bench = Bench(*agents, faults=0.15, seed=seed, step_s=0.02, baud=115_200)
    bench.connect()
    given, pending, stopped = [], [], set()
    while bench.now_s < seconds:
        agent, dice = chance.choice(agents), chance.random()
        if dice < 0.04 and in_station(bench, agent):
            given.append(order := give_any_order(bench, agent, chance, len(given)))
            if all(order.request is not other.request for other in pending):
                pending.append(order)
            stopped -= {agent} if order.method == "arm" else set()
        elif dice > 0.9993:
            chance.choice((agent.reboot, bench.start_station, lambda: bench.suspend_station(6)))()
        elif dice > 0.998:
            bench.up_is_cut, bench.down_is_cut = chance.choice([(1, 0), (0, 1), (1, 1)])
        elif dice > 0.988:
            bench.up_is_cut = bench.down_is_cut = False
        bench.step()
        for order in [order for order in pending if not order.request.pending]:
            pending.remove(order)
            if order.request.state is State.CONFIRMED:
                since = [call[1:] for call in order.agent.calls if call[0] >= order.t_s]
                assert (order.method, order.mark) in since, f"{order} was never carried out"
                stopped |= {order.agent} if order.method == "stop_motors" else set()
        assert not any(agent.commander.armed for agent in stopped)
    return bench, agents, given


@pytest.mark.parametrize("seed", range(2))
def test_each_order_is_carried_out_at_most_once_and_only_by_its_vehicle(seed):
    bench, agents, given = fly_with_faults(seed)
    assert sum(order.request.state is State.CONFIRMED for order in given) > 5
    for agent in agents:
        ordered = Counter((o.method, o.mark) for o in given if o.agent is agent)
        done = Counter()
        for _, method, mark in agent.calls:
            if method == "reboot":
                done.clear()  # an order that is still wanted may reach it again
            elif method in ("arm", "disarm", "take_off", "go_to"):
                done[method, mark] += 1
                assert done[method, mark] <= ordered[method, mark]
    bench.up_is_cut = bench.down_is_cut = False
    bench.up.rate = bench.down.rate = 0.0
    bench.connect()
    for vehicle in bench.station.vehicles():
        assert bench.settle(vehicle.emergency_stop()) is State.CONFIRMED
        assert not [event for event in vehicle.flight.events if "Fault" in event.text]
        bench.until(lambda vehicle=vehicle: vehicle.parameters.complete)


@pytest.mark.parametrize("seed", range(2))
def test_every_intact_frame_is_recorded_in_its_order(seed):
    bench = Bench(Px4(), ArduCopter(system=2), faults=0.2, seed=seed, step_s=0.02)
    bench.run(20)
    bench.down.rate = 0.0
    bench.run(1)
    heard = [frame for _, frame, outgoing in bench.records if not outgoing]
    messages = (
        m for frame in heard for m in Parser().feed(frame)
    )  # others look like unknown types
    recorded = [m.raw for m in messages if m.component != 190]  # which restates what files held
    assert len(recorded) > 500 and recorded == bench.down.intact


@pytest.mark.parametrize("seed", [5, 18])
def test_a_confirmed_gain_stays_in_force_and_on_show(seed):
    bench = Bench(agent := SimulatedAgent(), faults=0.0, seed=seed, step_s=0.02)
    vehicle = bench.ready()
    bench.up.rate = bench.down.rate = 0.25
    for value in [5 + n / 8 for n in range(16)]:
        if bench.settle(vehicle.parameters.set(GAIN, value)) is State.CONFIRMED:
            for _ in range(40):
                bench.step()
                assert agent.parameters[GAIN] == value
    bench.up.rate = bench.down.rate = 0.0
    bench.run(31)
    assert float32(vehicle.flight.parameters[GAIN]) == agent.parameters[GAIN]


@pytest.mark.parametrize("seed", [0, 12])
def test_a_confirmed_mission_is_the_one_on_board_and_comes_back_unmixed(seed):
    bench = Bench(agent := SimulatedAgent(), faults=0.0, seed=seed, step_s=0.02)
    transfers, confirmed = bench.ready().service(MissionClient), 0
    aboard = agent.simulation.services.missions
    bench.up.rate = bench.down.rate = 0.15
    for turn in range(5):
        items = [local_item(WAYPOINT, 2 + turn / 4, 2 + n / 4, 1.0) for n in range(3)]
        if bench.settle(transfers.upload(Mission(tuple(items)))) is State.CONFIRMED:
            confirmed += 1
            assert repr(aboard.items) == repr(items)
        if bench.settle(download := transfers.download()) is State.CONFIRMED:
            assert repr(list(download.mission.items)) == repr(aboard.items)
    assert confirmed >= 2


def flown():
    bench = Bench(agent := Watched(), step_s=0.02)
    vehicle = bench.connect()
    bench.until(lambda: agent.commander.arming_problem() is None)
    assert bench.settle(vehicle.arm()) is bench.settle(vehicle.takeoff(0.5)) is State.CONFIRMED
    bench.until(lambda: agent.commander.mode is Mode.HOLD)
    return bench, agent, vehicle


@pytest.mark.parametrize("meanwhile", ["nothing", "a reboot", "a new station"])
def test_copies_of_a_whole_flights_orders_do_not_start_it_again(meanwhile):
    bench, agent, vehicle = flown()
    vehicle.land()
    bench.until(lambda: not agent.commander.armed)
    copies = [m.raw for m in bench.sent() if m.fields.get("command") in (ARM, TAKEOFF)]
    {"a reboot": agent.reboot, "a new station": bench.start_station}.get(meanwhile, bench.step)()
    bench.run(3)
    assert len(copies) == 2 and agent.commander.arming_problem() is None
    bench.up.write(bench.now_s, b"".join(copies))
    bench.run(0.5)
    assert not agent.commander.armed
    assert bench.settle(bench.connect().arm()) is State.CONFIRMED


def test_a_dead_stations_arming_is_not_obeyed_after_the_next_has_taken_over():
    bench = Bench(agent := Watched(), step_s=0.02)
    vehicle = bench.ready()
    bench.up_is_cut = True
    vehicle.arm()
    bench.run(0.2)
    bench.start_station()
    bench.up_is_cut = False
    bench.run(5)
    bench.up.write(bench.now_s, next(m.raw for m in bench.sent() if m.fields.get("command") == ARM))
    bench.run(0.5)
    assert not agent.commander.armed


def test_the_copy_of_an_emergency_stop_does_not_end_the_next_flight():
    bench = Bench(agent := Watched(), step_s=0.02)
    vehicle = bench.ready()
    bench.up_is_cut = True
    stop = vehicle.emergency_stop()
    bench.run(0.5)
    bench.up_is_cut = False
    assert bench.settle(stop) is bench.settle(vehicle.arm()) is State.CONFIRMED
    bench.up.write(bench.now_s, b"".join(m.raw for m in bench.sent() if m.fields.get("param2")))
    bench.run(0.5)
    assert agent.commander.armed


def test_a_repeat_whose_answer_was_lost_does_not_undo_a_failsafes_landing():
    bench, agent, vehicle = flown()
    bench.down_is_cut = True
    hold = vehicle.hold()
    bench.run(0.2)
    agent.commander.land()
    bench.run(0.9)
    bench.down_is_cut = False
    assert bench.settle(hold) is State.CONFIRMED and agent.commander.mode is Mode.LAND


def test_a_late_stick_does_not_undo_a_landing():
    bench, agent, vehicle = flown()
    manual = vehicle.service(ManualControlClient)
    for sticks in (Sticks(up=1), Sticks(up=1), None):
        manual.move(sticks)
        bench.run(0.2)
    bench.settle(vehicle.land())
    pressed = [m.raw for m in bench.sent() if m.name == "MANUAL_CONTROL" and m["buttons"]]
    bench.up.write(bench.now_s, pressed[-1])
    bench.run(0.2)
    assert agent.commander.mode is Mode.LAND


@pytest.mark.parametrize("order", ["arm", "emergency_stop"])
def test_numbers_that_another_station_has_used_are_left_behind(order):
    bench = Bench(Watched(), step_s=0.02)
    first = bench.ready()
    bench.settle(first.disarm())
    bench.start_station()
    bench.station.numbering.next = first.numbering.next - order_numbers.REACH // 2
    request = getattr(bench.connect(), order)()
    assert bench.until(lambda: request.state is State.CONFIRMED) < 0.5


def test_an_agent_that_returns_no_numbers_is_still_flown(monkeypatch):
    monkeypatch.setattr(order_numbers, "acknowledgement_fields", lambda _: {})
    bench, agent, vehicle = flown()
    assert bench.settle(vehicle.emergency_stop()) is State.CONFIRMED and not agent.commander.armed


def test_another_station_at_the_same_address_is_obeyed():
    bench = Bench(agent := SimulatedAgent(), step_s=0.02)
    bench.ready()
    other = Encoder(255, 190)
    for value in range(1, 13):
        for _ in range(20):  # through all of its sequence numbers
            other.encode("PING")
        write = {"param_id": GAIN, "param_value": struct.pack("<f", value), "param_type": 9}
        frames = other.encode("HEARTBEAT", type=6) + other.encode("PARAM_SET", **write)
        bench.up.write(bench.now_s, frames)
        bench.run(0.3)
        assert agent.parameters[GAIN] == value


def test_a_cut_frame_on_a_quiet_uplink_holds_up_no_order():
    bench = Bench(agent := Watched(), step_s=0.02, automatic=False)
    vehicle = bench.connect()
    bench.run(3)
    bench.up.write(bench.now_s, Encoder(255, 190).encode("LOGGING_DATA", data=b"x" * 249)[:12])
    vehicle.arm()
    assert bench.until(lambda: agent.commander.armed) < 0.6


@pytest.mark.parametrize(
    ("earlier", "later"),
    [("arm", "disarm"), ("disarm", "arm"), ("land", "land")],
)
def test_an_autopilots_late_answer_does_not_confirm_the_next_order(earlier, later):
    bench = Bench(copter := ArduCopter(), step_s=0.02)
    vehicle = bench.ready()
    assert bench.settle(getattr(vehicle, earlier)()) is State.CONFIRMED
    copter.mode = copter.GUIDED
    bench.run(5)
    heard = Parser().feed(b"".join(frame for _, frame, _ in bench.records))
    command = mav.MAV_CMD_NAV_LAND if earlier == "land" else ARM
    (answer,) = (m.raw for m in heard if m.name == "COMMAND_ACK" and m["command"] == command)
    bench.up_is_cut = True
    request = getattr(vehicle, later)()
    bench.run(0.1)
    bench.down.write(bench.now_s, answer)
    bench.run(2)
    assert request.pending
    bench.up_is_cut = False
    assert bench.settle(request) is State.CONFIRMED


def test_nothing_that_was_pending_is_sent_when_the_laptop_wakes():
    bench = Bench(px4 := Px4(), step_s=0.02)
    vehicle = bench.ready()
    bench.up_is_cut = True
    requests = [vehicle.arm(), vehicle.parameters.set("RATE_P", 0.5)]
    bench.run(0.2)
    bench.up_is_cut = False
    bench.suspend_station(8)
    bench.run(2)
    assert [request.state for request in requests] == [State.UNANSWERED] * 2
    assert not px4.armed and px4.parameters["RATE_P"] == 0.125
    assert bench.settle(vehicle.arm()) is State.CONFIRMED


@pytest.mark.parametrize("jump_s", [-4.5, 3600])
def test_a_landing_outlasts_a_jump_of_the_vehicles_clock(jump_s):
    bench = Bench(px4 := Px4(), step_s=0.02)
    vehicle = bench.ready()
    bench.run(3)
    bench.up_is_cut = True
    landing = vehicle.land()
    px4.booted_s -= jump_s
    bench.run(1)
    bench.up_is_cut = False
    assert bench.settle(landing) is State.CONFIRMED and px4.mode == px4.LAND


def test_two_vehicles_with_one_number_are_named_and_neither_is_armed():
    bench = Bench(first := Px4(), second := Px4(), step_s=0.02)
    second.booted_s -= 100
    bench.run(4)
    (vehicle,) = bench.station.vehicles()
    for request in (vehicle.arm(), vehicle.parameters.set("RATE_P", 0.5)):
        assert request.state is State.REFUSED and "two vehicles" in request.detail
    assert any("Orders reach both" in event.text for event in vehicle.flight.events)
    bench.vehicles.remove(second)
    bench.run(6)
    assert bench.settle(vehicle.arm()) is State.CONFIRMED and first.armed


def test_a_second_slower_way_is_neither_a_twin_nor_a_reboot():
    bench = Bench(Px4(), step_s=0.02, baud=115_200)
    vehicle, copied = bench.connect(), 0
    while bench.now_s < 8:
        bench.step()
        t_s, frame, outgoing = bench.records[copied]
        if t_s < bench.now_s - 1.5 and copied < len(bench.records) - 1:
            copied += 1
            bench.station.step(bench.now_s, b"" if outgoing else frame)
    assert vehicle.ambiguity is None
    assert not [event for event in vehicle.flight.events if "restarted" in event.text]
