import pytest

from gcs.live import RequestState as State
from gcs.live.parameter_writes import Refusal
from tests.support.autopilots import ArduCopter, Autopilot, Px4, float32, many_parameters
from tests.support.bench import Bench
from tests.support.parameter_downloads import LIMIT_S, VEHICLES, download_s


def values(vehicle):
    items = vehicle.flight.parameters.items()
    return {name: value if isinstance(value, int) else float32(value) for name, value in items}


def start(emulator, **link):
    bench = Bench(emulator, **link)
    return bench, bench.ready()


@pytest.mark.parametrize("loss", ["frame_loss", "loss"])
@pytest.mark.parametrize("kind", VEHICLES)
def test_a_thousand_arrive_exact_within_one_and_a_half_times_the_limit(kind, loss):
    assert download_s(kind, seed=101, **{loss: 0.2}) < 1.5 * LIMIT_S


def test_a_slow_radio_gives_a_usable_part_and_then_all():
    copter = ArduCopter(many_parameters(400), version=1, bytes_per_s=3840)
    copter.has_ftp = False
    bench = Bench(copter, baud=38_400, loss=0.3)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.progress[0] > 50)
    assert values(vehicle).items() <= copter.parameters.items()
    name = next(name for name in list(copter.parameters)[200:] if name not in values(vehicle))
    assert bench.settle(vehicle.parameters.set(name, 4)) is State.CONFIRMED
    assert not vehicle.parameters.complete
    bench.until(lambda: vehicle.parameters.complete, within_s=15)
    assert values(vehicle) == copter.parameters and vehicle.parameters.progress == (400, 400)


def test_a_vehicle_that_overruns_its_radio_is_still_downloaded():
    px4 = Px4(many_parameters(400), bytes_per_s=11_520)
    bench = Bench(px4, buffer_bytes=202)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.complete, within_s=10)
    assert bench.down.overflowed_bytes and values(vehicle) == px4.parameters


@pytest.mark.parametrize("outage_s", [1, 30])
def test_the_last_few_are_quick_also_after_an_outage(outage_s):
    bench = Bench(px4 := Px4(many_parameters(400)), loss=0.2)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.progress[0] >= 380)
    bench.up_is_cut = bench.down_is_cut = True
    bench.run(outage_s)
    bench.up_is_cut = bench.down_is_cut = False
    bench.until(lambda: vehicle.parameters.complete, within_s=2)
    assert values(vehicle) == px4.parameters


@pytest.mark.parametrize("deaf_to", ["on_param_request_list", "on_param_request_read"])
def test_either_half_of_the_protocol_is_enough(deaf_to):
    px4 = Px4(many_parameters(60))
    setattr(px4, deaf_to, lambda _: None)
    _, vehicle = start(px4, loss=0.1)
    assert values(vehicle) == px4.parameters


def test_a_vehicle_without_parameters_is_not_pestered():
    emulator = Autopilot()
    emulator.parameters.clear()
    bench = Bench(emulator, step_s=0.05)
    bench.run(180)
    assert len([m for m in bench.sent(120) if m.name.startswith("PARAM")]) <= 8


@pytest.mark.parametrize(
    ("kind", "capabilities", "bytewise", "value", "wire"),
    [
        (Px4, 0, True, 5, "05000000"),
        (Px4, 0, True, -5_000_000, "c0b4b3ff"),  # as a float, a signalling NaN
        (ArduCopter, 0, False, 5, "0000a040"),
        (ArduCopter, 16, True, 5, "05000000"),
        (Autopilot, 131072, False, 5, "0000a040"),
    ],
)
def test_integers_are_encoded_as_the_vehicle_wants(kind, capabilities, bytewise, value, wire):
    emulator = kind(capabilities=capabilities)
    emulator.bytewise = bytewise
    bench = Bench(emulator, loss=0.2)
    vehicle = bench.connect()
    assert bench.settle(vehicle.parameters.set("COUNT", value)) is State.CONFIRMED
    assert {m.raw[10:14].hex() for m in bench.sent() if m.name == "PARAM_SET"} == {wire}
    assert emulator.parameters["COUNT"] == vehicle.flight.parameters["COUNT"] == value


def test_a_write_is_pending_until_the_vehicle_reports_it():
    bench, vehicle = start(ArduCopter())
    bench.down_is_cut = True
    write = vehicle.parameters.set("RATE_P", 0.3)
    bench.run(1)
    assert write.pending and vehicle.flight.parameters["RATE_P"] == 0.125
    bench.down_is_cut = False
    assert bench.settle(write) is State.CONFIRMED
    assert vehicle.parameters.last_write("RATE_P") is write
    assert vehicle.flight.parameter_changes[-1][1:] == ("RATE_P", 0.125, 0.3)


def test_refusal_clamping_and_silence_are_told_apart():
    bench, vehicle = start(
        copter := ArduCopter({"A": 1.0, "B": 1.0, "C": 1.0, "GAIN": 1}), loss=0.2
    )
    copter.read_only, copter.limits = {"A"}, {"B": (0.0, 2.0)}
    kept, clamped = (vehicle.parameters.set(name, 5) for name in "AB")
    unknown, fraction = vehicle.parameters.set("gain", 5), vehicle.parameters.set("GAIN", 0.5)
    assert {bench.settle(w) for w in (kept, clamped, unknown, fraction)} == {State.REFUSED}
    assert (kept.refusal, kept.detail) == (Refusal.KEPT, "the vehicle kept 1.0")
    assert (clamped.refusal, clamped.reported) == (Refusal.CLAMPED, 2.0)
    assert unknown.detail.endswith("did you mean GAIN?") and fraction.refusal is Refusal.INVALID
    bench.up_is_cut = True
    assert bench.settle(vehicle.parameters.set("C", 5)) is State.UNANSWERED


@pytest.mark.parametrize(("takes", "state"), [(True, State.CONFIRMED), (False, State.REFUSED)])
def test_a_write_without_an_echo_is_read_back(takes, state):
    bench, vehicle = start(copter := ArduCopter())
    copter.on_param_set = lambda m: takes and copter.parameters.update(RATE_P=m.param_value)
    assert bench.settle(vehicle.parameters.set("RATE_P", 0.5)) is state


def test_an_old_value_on_its_way_is_no_refusal():
    bench, vehicle = start(px4 := Px4())
    bench.up_is_cut = True
    write = vehicle.parameters.set("RATE_P", 0.5)
    bench.run(0.05)
    for _ in range(4):
        px4.report("RATE_P", 0)
    bench.run(0.3)
    bench.up_is_cut = False
    assert bench.settle(write) is State.CONFIRMED


def test_an_undone_write_is_not_confirmed_by_a_stale_report():
    bench, vehicle = start(px4 := Px4(), latency_s=0.2)
    first = vehicle.parameters.set("RATE_P", 0.5)
    px4.report("RATE_P", 0)
    bench.run(0.1)
    undo = vehicle.parameters.set("RATE_P", 0.125)
    bench.until(lambda: px4.parameters["RATE_P"] == 0.5)
    bench.up_is_cut = True
    bench.run(1)
    bench.up_is_cut = False
    assert bench.settle(undo) is State.CONFIRMED and px4.parameters["RATE_P"] == 0.125
    assert first.state is State.SUPERSEDED


def test_a_changed_count_or_a_reboot_brings_a_new_download():
    bench, vehicle = start(copter := ArduCopter({"ENABLE": 0, "OLD": 1.0, "Z": 2.0}))
    copter.parameters = {"ENABLE": 0, "NEW_1": 3.0, "NEW_2": 4.0, "Z": 2.0}
    bench.settle(vehicle.parameters.set("ENABLE", 1))
    bench.until(lambda: vehicle.parameters.complete)
    assert values(vehicle) == copter.parameters
    bench.run(2)
    copter.parameters["Z"] = 9.0
    copter.reboot()
    bench.until(lambda: values(vehicle) == copter.parameters, within_s=10)


def test_many_writes_and_telemetry_share_a_radio_with_small_buffers():
    px4 = Px4(many_parameters(150))
    bench, vehicle = start(px4, buffer_bytes=256, packet_bytes=64, loss=0.05)
    attitude = vehicle.flight.store.table("ATTITUDE")
    since_s, count = bench.now_s, attitude.count
    writes = [vehicle.parameters.set(name, 1) for name in px4.parameters]
    assert {bench.settle(write) for write in writes} == {State.CONFIRMED}
    assert set(px4.parameters.values()) == {1}
    assert bench.up.overflowed_bytes == 0
    assert (attitude.count - count) / (bench.now_s - since_s) > 15


def test_late_answers_do_not_have_every_parameter_sent_twice():
    bench = Bench(Px4(many_parameters(1000)), step_s=0.005, loss=0.2)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.complete)
    assert vehicle.flight.store.table("PARAM_VALUE").count < 1050
