import random

import pytest

from gcs.live import Service, Station, tables
from gcs.live.loss import LossCounter
from gcs.live.station import MAX_VEHICLES
from gcs.telemetry.flight import EventKind
from onboard.common.errors import MavdeckError
from onboard.protocol.framing import RADIO_SOURCE, Encoder, Parser
from onboard.protocol.modes import AGENT_MODES
from onboard.protocol.payloads import parameter_info
from onboard.protocol.tunnel import Joiner, PayloadType, Splitter
from tests.support.autopilots import ArduCopter, Autopilot, Px4
from tests.support.bench import Bench


def beat(encoder, **fields):
    return encoder.encode("HEARTBEAT", **{"type": 2, "autopilot": 12, **fields})


def link_events(vehicle):
    return [event.text for event in vehicle.flight.events if event.kind is EventKind.LINK]


@pytest.fixture
def station():
    return Station(lambda _: None)


def test_heartbeats_go_out_twice_a_second():
    bench = Bench()
    bench.run(10)
    assert [(m.name, m.system, m["type"]) for m in bench.sent()] == [("HEARTBEAT", 255, 6)] * 20


def test_a_vehicle_lives_by_its_own_messages_alone(station):
    first, second, radio = Encoder(1, 1), Encoder(2, 1), Encoder(*RADIO_SOURCE)
    camera, other_station = Encoder(1, 100), Encoder(254, 190)
    station.step(0.0, beat(camera, autopilot=8) + beat(first) + beat(second))
    for t_s in range(1, 6):
        chatter = radio.encode("RADIO_STATUS", rssi=200) + beat(other_station, type=6)
        station.step(t_s, chatter + beat(second) + beat(camera, autopilot=8))
    dead, living = station.vehicles()
    assert (dead.alive, living.alive, dead.loss_fraction) == (False, True, 1.0)
    names = {table.name for table in dead.flight.store.tables()}
    assert names == {"HEARTBEAT", "HEARTBEAT@100", "RADIO_STATUS"}
    assert living.flight.store.series("RADIO_STATUS.rssi").values[-1] == 200
    assert station.bytes_per_s == 5760
    station.step(6.0, beat(first))
    assert dead.alive and link_events(dead) == ["Link lost", "Link regained after 6 s"]


def test_a_late_message_is_no_reboot(station):
    encoder = Encoder(1, 1)
    for step, uptime_ms in enumerate((611_941, 610_541, 612_000, 9000, 614_000, 8925, 9925)):
        station.step(step, beat(encoder) + encoder.encode("ATTITUDE", time_boot_ms=uptime_ms))
        assert link_events(station.vehicles()[0]) == ["The vehicle restarted"] * (step == 6)


def loss_of(numbers):
    """`numbers` are (component, count), heard 100 times a second."""
    counter = LossCounter()
    for at, (component, count) in enumerate(numbers):
        counter.count(at / 100, component, count & 0xFF, str(count).encode())
    return counter.fraction


@pytest.mark.parametrize(
    "numbers",
    [
        [(component, n + 9 * component) for n in range(600) for component in (1, 191)],
        [(1, n) for n in range(600) for _ in range(2)],
        [(1, max(n - late, 0)) for n in range(600) for late in (0, 5)],
        [(1, n ^ 3) for n in range(600)],
        [(1, n) for n in (*range(400), *range(50))],
        [(1, n + offset) for n in range(600) for offset in (0, 100)],
        [(1, 256 * n) for n in range(600)],
    ],
    ids=[
        "components",
        "copies",
        "late copies",
        "reordered",
        "reboot",
        "two counters",
        "no counter",
    ],
)
def test_a_working_link_shows_no_loss(numbers):
    assert loss_of(numbers) < 0.005


def test_real_loss_is_counted_and_then_forgotten():
    chance = random.Random(1)
    lossy = [(1, n) for n in range(3000) if chance.random() > 0.2]
    assert loss_of(lossy) == pytest.approx(0.2, abs=0.03)
    assert loss_of([*lossy, *((1, n) for n in range(3000, 5000))]) < 0.01


def test_unknown_messages_are_recorded_and_are_no_loss_and_keys_are_not_recorded():
    recorded, encoder, stream = [], Encoder(1, 1), b""
    station = Station(lambda _: None, record=lambda _, raw, out: out or recorded.append(raw))
    for _ in range(20):
        stream += beat(encoder)
        unknown = bytearray(encoder.encode("ATTITUDE", roll=1.0))
        unknown[7:10] = (54_321).to_bytes(3, "little")
        stream += unknown
    stream += beat(encoder)
    for at in range(0, len(stream), 7):
        station.step(at / 1000, stream[at : at + 7])
    station.step(1.0, encoder.encode("SETUP_SIGNING", secret_key=bytes(range(32))))
    assert b"".join(recorded) == stream
    assert station.vehicles()[0].loss_fraction == 0


def test_damage_costs_only_the_damaged_frames(station):
    chance, encoder, intact = random.Random(2), Encoder(1, 1), []
    station.step(0.0, beat(encoder))
    for number in range(1, 2000):
        frame = encoder.encode("ATTITUDE", time_boot_ms=number, yawspeed=1.0)
        if number < 1990 and chance.random() < 0.2:
            frame = frame[: chance.randrange(len(frame) - 2)] + chance.randbytes(9)
        else:
            intact.append(number)
        station.step(number / 100, frame)
    store = station.vehicles()[0].flight.store
    assert store.series("ATTITUDE.time_boot_ms").values.tolist() == intact


@pytest.mark.parametrize("autopilot", [0, 3, 12])
def test_random_messages_raise_no_fault(autopilot, station):
    chance, encoder = random.Random(autopilot), Encoder(1, 1)
    station.step(0.0, beat(encoder, autopilot=autopilot))
    (vehicle,) = station.vehicles()
    names = "HEARTBEAT PARAM_VALUE PARAM_ERROR COMMAND_ACK STATUSTEXT TUNNEL AUTOPILOT_VERSION"
    names += " ATTITUDE LOCAL_POSITION_NED GLOBAL_POSITION_INT EXTENDED_SYS_STATE"
    layouts = [Parser().feed(encoder.encode(name))[0].layout for name in names.split()]
    for step in range(2000):
        layout = chance.choice(layouts)
        payload = bytes(chance.choice((0, 0, 1, 3, 12, 127, 255)) for _ in range(layout.size))
        station.step(step / 50, encoder.frame(layout, payload))
        if step % 20 == 0:
            vehicle.go_to(1, 1, -1), vehicle.takeoff(1)
            vehicle.parameters.set(chance.choice([*vehicle.flight.parameters, "A"]), 1)
    assert not [text for text in link_events(vehicle) if "Fault" in text]


def test_each_name_and_each_element_of_an_array_is_a_series(station):
    encoder = Encoder(1, 1)
    frames = [encoder.encode("NAMED_VALUE_FLOAT", name=n, value=v) for v, n in enumerate("aba")]
    station.step(0.0, beat(encoder) + b"".join(frames) + encoder.encode("ODOMETRY", q=(1, 2, 3, 4)))
    store = station.vehicles()[0].flight.store
    wanted = {"NAMED_VALUE_FLOAT[a].value": [0, 2], "NAMED_VALUE_FLOAT[b].value": [1]}
    for name, values in (wanted | {"ODOMETRY.q[2]": [3]}).items():
        assert name in store.names() and store.series(name).values.tolist() == values


def test_vehicles_tables_and_events_are_bounded(station, monkeypatch):
    monkeypatch.setattr(tables, "MAX_EVENTS", 100)
    encoder = Encoder(1, 1)
    for number in range(600):
        named = encoder.encode("NAMED_VALUE_FLOAT", name=f"n{number}")
        text = encoder.encode("STATUSTEXT", text=f"text {number}")
        station.step(number / 100, beat(Encoder(1 + number % 250, 1)) + named + text)
    station.step(6.0, encoder.encode("ATTITUDE"))
    flight = station.vehicles()[0].flight
    assert len(station.vehicles()) == MAX_VEHICLES
    assert len(flight.store.tables()) <= tables.MAX_TABLES and flight.store.table("ATTITUDE")
    assert flight.store.table("NAMED_VALUE_FLOAT[n3]").count == 1
    assert len(flight.events) <= 100 and "text 599" in [event.text for event in flight.events]


def test_a_failing_service_is_reported_once_and_stops_nothing():
    class Failing(Service):
        def tick(self, now_s):
            raise KeyError("oops")

    bench = Bench(px4 := Px4())
    vehicle = bench.connect()
    assert vehicle.service(Failing) is vehicle.service(Failing)
    bench.settle(vehicle.arm())
    (text,) = link_events(vehicle)
    assert px4.armed and "Failing.tick" in text and "oops" in text


@pytest.mark.parametrize("baud", [19_200, 57_600])
@pytest.mark.parametrize("count", [1, 2])
def test_streams_fit_the_link(baud, count):
    bench = Bench(*(ArduCopter(system=n + 1) for n in range(count)), baud=baud)
    bench.ready()
    bench.run(3)
    assert 0.3 < bench.station.received_bytes_per_s / (baud / 10) < 0.65
    for vehicle in bench.station.vehicles():
        for name in ("ATTITUDE", "LOCAL_POSITION_NED", "ATTITUDE_TARGET", "SYS_STATUS"):
            assert vehicle.latest(name, within_s=2.5)


def test_an_owner_gets_its_rates_and_they_are_restored():
    bench = Bench(copter := ArduCopter(), loss=0.2, step_s=0.02)
    vehicle = bench.ready()
    bench.run(10)
    before = copter.rates_hz.copy()
    vehicle.streams.request("tuning", {"ATTITUDE": 40, "PID_TUNING": 40})
    bench.run(10)
    assert copter.rates_hz["ATTITUDE"] == copter.rates_hz["PID_TUNING"] == 40
    assert copter.rates_hz["LOCAL_POSITION_NED"] < before["LOCAL_POSITION_NED"]
    vehicle.streams.release("tuning")
    bench.run(10)
    assert copter.rates_hz == before | {"PID_TUNING": 0}
    with pytest.raises(MavdeckError, match="no message NOPE"):
        vehicle.streams.request("tuning", {"NOPE": 1})


def test_closing_restores_the_rates():
    bench = Bench(px4 := Px4())
    bench.ready().streams.request("tuning", {"ATTITUDE": 50, "HIGHRES_IMU": 10})
    bench.run(2)
    bench.station.close()
    px4.step(bench.now_s, bench.up.read(bench.now_s + 1))
    assert (px4.rates_hz["ATTITUDE"], px4.rates_hz["HIGHRES_IMU"]) == (25, 0)


@pytest.mark.parametrize("outage_s", [0, 6])
@pytest.mark.parametrize("old", [False, True])
def test_streams_return_after_a_reboot(old, outage_s):
    copter = ArduCopter(version=1 if old else 2)
    copter.old = old
    bench = Bench(copter, step_s=0.02)
    vehicle = bench.ready()
    assert vehicle.latest("ATTITUDE") and vehicle.latest("LOCAL_POSITION_NED")
    assert any(m.name == "REQUEST_DATA_STREAM" for m in bench.sent()) == old
    bench.up_is_cut = bench.down_is_cut = True
    bench.run(outage_s)
    copter.reboot()
    bench.up_is_cut = bench.down_is_cut = False
    bench.run(12)
    assert vehicle.latest("ATTITUDE", 0.2) and vehicle.latest("LOCAL_POSITION_NED", 0.5)
    assert link_events(vehicle).count("The vehicle restarted") == 1


class Describing(Autopilot):
    first_mode = AGENT_MODES["STANDBY"]
    splitter, joiner = Splitter(), Joiner()

    def on_tunnel(self, m):
        frame = self.joiner.add(self.now_s, m.payload_type, bytes(m.payload[: m.payload_length]))
        for name in parameter_info.decode_request(frame.data):
            data = parameter_info.encode_info(parameter_info.ParameterInfo(name, "help " * 30))
            for chunk in self.splitter.split(PayloadType.PARAMETER_INFO, 1, data):
                self.send("TUNNEL", **chunk | {"payload": chunk["payload"].ljust(128, b"\0")})


def test_our_agent_is_asked_for_descriptions_gains_first_and_for_no_streams():
    names = [*(f"LIMIT_{n}" for n in range(16)), "RATE_P", "RATE_I", "RATE_D"]
    bench = Bench(agent := Describing(dict.fromkeys(names, 1.0)), loss=0.1, step_s=0.02)
    flight = bench.connect().flight
    bench.until(lambda: len(flight.parameter_info) == len(names))
    assert b"RATE_P" in next(m for m in bench.sent() if m.name == "TUNNEL")["payload"]
    assert agent.rates_hz == {"HEARTBEAT": 1.0}
