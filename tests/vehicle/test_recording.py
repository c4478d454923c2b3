import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from onboard.agent.stage_runner import InlineRunner
from onboard.airframe import Airframe
from onboard.cli import main
from onboard.common.errors import MavdeckError
from onboard.estimation.state import Pose, PoseFix
from onboard.geometry.camera import Camera, StereoRig
from onboard.geometry.tum import tum_line
from onboard.replay.opening import open_dataset
from onboard.replay.recording import format
from onboard.replay.recording.recorder import Recorder, RecordingConfig
from onboard.runtime.configuration import load_configuration
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import FlowSample, ImageSample, ImuSample, ScanSample
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.bench import wait_until

SAMPLE = Path(__file__).parents[1] / "samples" / "recording_v1.mcap"
CONFIG = """links = ["udpout:127.0.0.1:9"]
airframe = { mass_kg = 1.0, radius_m = 0.3 }
home = { north_m = 2.0, heading_deg = 30 }
recording.keep_free_mb = 0
sensors.imu = { kind = "ig500", url = "serial:/dev/absent" }
"""


def recorder_in(folder, **config):
    lens = Camera.from_fov(8, 6, 1.0)
    calibrations = {"front": lens, "pair": StereoRig(lens, lens)}
    stages = {"slam": ("keyframe_slam", {"imu": False, "save_map": "lab.map"})}
    setting = format.RecordedSetting(
        Airframe(1.0, 0.3), Pose((1, 2, 0), 0.5), calibrations, {"A": 1.0}, stages
    )
    return Recorder(folder, RecordingConfig(**{"keep_free_mb": 0} | config), setting)


def record_a_little(folder):
    recorder = recorder_in(folder)
    for t_s in (0.5, 1.5, 2.5, 3.5):
        recorder.add(t_s, t_s > 2, "imu", ImuSample(t_s, (0.1, 0.2, 0.3), (0, 0, np.float64(-9.8))))
        recorder.add(t_s, t_s > 2, "front", ImageSample(t_s, "front", np.full((6, 8), 7, np.uint8)))
    recorder.add(4, True, "lidar", ScanSample(4, -1, 0.5, np.array([1.25, np.inf, np.nan]), 4))
    recorder.close()
    return next(folder.glob("*/00001.mcap"))


def test_replay_gives_the_estimates_of_the_flight(tmp_path):
    class Skipping(InlineRunner):
        """As a process does when it is behind."""

        lines = []

        def submit(self, now_s, item, situation):
            if round(now_s * 1000) % 70 == 0:
                self.on_skip(item)
            else:
                super().submit(now_s, item, situation)

        def collect(self, now_s):
            outputs = super().collect(now_s)
            fixes = [o for o in outputs if isinstance(o, PoseFix)]
            self.lines += [tum_line(f.t_s, f.position_world_m, f.q_world_body) for f in fixes]
            return outputs

    angles = [(180, 0), (90, 0), (-90, 0), (0, 90), (0, -90), (0, 0)]
    mounts = ", ".join(
        f"{{ id = {n}, roll_deg = {r}, pitch_deg = {p} }}" for n, (r, p) in enumerate(angles)
    )
    (path := tmp_path / "vehicle.toml").write_text(
        f'{CONFIG}sensors.flow = {{ url = "udpin:127.0.0.1:0", mounts = [{mounts}] }}\n'
        "stages.flow-direction = { revise_position = true }\nparameters.FLOW_ACC_NOISE = 0.02\n"
    )
    vehicle = OnboardVehicle(load_configuration(path), tmp_path, make_runner=Skipping)
    directions = [mount.direction_body.round(6).tolist() for mount in vehicle.calibrations["flow"]]
    simulation = Simulation(
        load_scenario("mocap", changes=[f"sensors.flow.directions={directions}"])
    )
    read, agent = simulation.sensors.read, vehicle.agent

    def share(truth):
        samples = read(truth)
        vehicle.from_sensor("imu", [s for s in samples if isinstance(s, ImuSample)])
        vehicle.from_sensor("flow", [s for s in samples if isinstance(s, FlowSample)])
        agent.commander.armed = simulation.agent.commander.armed
        if truth.t_s == 3.0:
            agent.parameters.set("FLOW_ACC_NOISE", 0.005)
        vehicle.step(truth.t_s)
        return samples

    vehicle.start()
    simulation.sensors.read = share
    simulation.run(4.5)
    vehicle.close()
    (run,) = (tmp_path / "recordings").iterdir()
    out = tmp_path / "again.tum"
    assert main(["replay", str(run), "--estimator", "flow-direction", "--out", str(out)]) == 0
    replayed = out.read_text().splitlines(keepends=True)
    assert len(Skipping.lines) > 100 and replayed[: len(Skipping.lines)] == Skipping.lines


@pytest.mark.parametrize("is_stored", [True, False])
def test_samples_and_calibrations_come_back_as_they_were(tmp_path, is_stored):
    path = SAMPLE if is_stored else record_a_little(tmp_path)
    dataset = open_dataset(path)
    imu, image, *_, scan = dataset.samples()
    assert imu == ImuSample(0.5, (0.1, 0.2, 0.3), (0, 0, -9.8)) and dataset.span_s == (0.5, 4)
    assert image.grey.dtype == np.uint8 and image.grey.tolist() == [[7] * 8] * 6
    np.testing.assert_array_equal(scan.ranges_m, [1.25, np.inf, np.nan])
    assert dataset.calibrations["pair"].right.fx == Camera.from_fov(8, 6, 1.0).fx
    assert dataset.options_of("keyframe-slam") == {"imu": False}
    with path.open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count == 11


def test_a_newer_recording_is_refused(tmp_path, monkeypatch):
    encode = format.encode_setting
    monkeypatch.setattr(format, "encode_setting", lambda old: encode(replace(old, version=2)))
    with pytest.raises(MavdeckError, match="has format version 2; this Mavdeck reads up to 1"):
        open_dataset(record_a_little(tmp_path))


def test_a_file_cut_or_zeroed_anywhere_gives_all_before_the_damage(tmp_path):
    whole, counts = SAMPLE.read_bytes(), []
    for size in range(0, len(whole), 97):
        for tail in (b"", bytes(300)):
            (path := tmp_path / "cut.mcap").write_bytes(whole[:size] + tail)
            try:
                count = len(list(open_dataset(path).samples()))
            except MavdeckError:
                count = 0
        counts.append(count)
    assert counts == sorted(counts) and len(set(counts)) > 4 and counts[-1] == 9


@pytest.mark.parametrize("damage", [bytes(200), b"\xff" * 200, b""], ids=["zeros", "ones", "gone"])
def test_damage_in_the_middle_costs_only_the_second_that_it_touches(tmp_path, damage):
    recorder = recorder_in(tmp_path)
    for t_s in range(1, 21):
        recorder.add(t_s, False, "imu", ImuSample(t_s, (0, 0, 0), (0, 0, t_s)))
    recorder.close()
    whole = (path := next(tmp_path.glob("*/00001.mcap"))).read_bytes()
    for at in range(len(whole) // 4, len(whole) // 2, 37):
        path.write_bytes(whole[:at] + damage + whole[at + 200 :])
        warnings = []
        times_s = [s.t_s for s in open_dataset(path, warn=warnings.append).samples()]
        assert times_s == sorted(set(times_s)) and 17 <= len(times_s) < 20 and times_s[-1] == 20
        assert len(warnings) == 1


def test_what_changed_during_a_gap_is_taken_up_after_it(tmp_path):
    recorder, noise = recorder_in(tmp_path, max_mb=1), np.random.default_rng(0).bytes(270_000)
    image = np.frombuffer(noise, np.uint8).reshape(300, -1)  # each fills a part
    for t_s in range(3):
        recorder.add(t_s, t_s > 0, "down", ImageSample(t_s, "down", image))
        recorder.note_parameter("A", 1.0 + (t_s < 2))
    recorder.close()
    next(tmp_path.glob("*/00002.mcap")).write_bytes(b"")
    changes = []
    flown = open_dataset(next(tmp_path.iterdir())).as_flown(
        "", (ImageSample,), lambda *c: changes.append(c)
    )
    assert [(sample.t_s, armed) for sample, armed in flown] == [(0, False), (2, True)]
    assert changes == [("A", 2.0), ("A", 1.0)]


@pytest.mark.parametrize(
    ("grey", "words"),
    [(np.zeros(48, np.uint8), "malformed"), (np.zeros((6, 9), np.uint8), "is for 8×6")],
)
def test_an_image_that_does_not_fit_never_reaches_an_estimator(tmp_path, grey, words):
    recorder = recorder_in(tmp_path)
    recorder.add(1, False, "front", ImageSample(1, "front", grey))
    recorder.close()
    with pytest.raises(MavdeckError, match=words):
        list(open_dataset(next(tmp_path.iterdir())).samples())


def test_a_sample_that_cannot_be_recorded_is_a_fault_and_not_the_end(tmp_path):
    recorder = recorder_in(tmp_path)
    recorder.add(1, False, "imu", ImuSample(1, object(), (0, 0, 0)))
    wait_until(lambda: recorder.fault)
    recorder.add(20, False, "imu", ImuSample(20, (0, 0, 0), (0, 0, 0)))
    recorder.close()
    assert [sample.t_s for sample in open_dataset(next(tmp_path.iterdir())).samples()] == [20]


def test_recordings_are_bounded_and_the_bench_never_pushes_out_a_flight(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (60, 100, 300), np.uint8)
    for images, armed in ((noise[:10], True), (noise, False), (noise, False)):
        recorder = recorder_in(tmp_path, max_mb=1)
        for number, image in enumerate(images):
            recorder.add(number, armed, "down", ImageSample(number, "down", image))
        recorder.close()
    assert 0.7e6 < sum(path.stat().st_size for path in tmp_path.glob("*/*")) < 1.05e6
    flight, bench = sorted(tmp_path.iterdir())
    assert len(list(open_dataset(flight).samples())) == 10
    warnings = []
    assert list(open_dataset(bench, warn=warnings.append).samples())[-1].t_s == 59
    assert "missing" in warnings[0]


def test_a_stalled_disk_leaves_a_gap_and_never_holds_up_the_loop(tmp_path, monkeypatch):
    (path := tmp_path / "vehicle.toml").write_text(CONFIG)
    is_stalled, is_free = threading.Event(), threading.Event()
    monkeypatch.setattr("os.fsync", lambda _: (is_stalled.set(), is_free.wait(60)))
    monkeypatch.setattr("onboard.replay.recording.recorder._MAX_WAITING_BYTES", 10_000)
    vehicle = OnboardVehicle(load_configuration(path), tmp_path)
    vehicle.start()

    def step():
        now_s = vehicle.agent.now_s + 0.25
        vehicle.from_sensor("imu", [ImuSample(now_s, (0, 0, 0), (0, 0, -9.8))])
        vehicle.step(now_s)
        return [text for _, text in vehicle.agent.notices]

    step()
    assert is_stalled.wait(30)
    assert "The recording has gaps: the disk is slow" in [step() for _ in range(40)][-1]
    assert vehicle.agent.failsafes.fault() is None
    is_free.set()
    wait_until(lambda: "recording works again" in step())
    vehicle.close()
    times_s = [s.t_s for s in open_dataset(next((tmp_path / "recordings").iterdir())).samples()]
    assert times_s[:12] == [0.25 * n for n in range(1, 13)] and times_s[12] > 10
    assert times_s[-1] == vehicle.agent.now_s


def test_a_full_disk_stops_only_the_recording_and_says_so(tmp_path, monkeypatch):
    (path := tmp_path / "vehicle.toml").write_text(CONFIG.replace("mb = 0", "mb = 5"))
    vehicle, usage = OnboardVehicle(load_configuration(path), tmp_path), shutil.disk_usage(tmp_path)
    vehicle.start()

    def step_until(text):
        def step():
            now_s = vehicle.agent.now_s + 0.5
            vehicle.from_sensor("imu", [ImuSample(now_s, (0, 0, 0), (0, 0, -9.8))])
            vehicle.step(now_s)
            return any(text == notice for _, notice in vehicle.agent.notices)

        wait_until(step)

    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=4e6))
    step_until("The recording has stopped (the disk is nearly full)")
    assert vehicle.agent.failsafes.fault() is None
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=9e6))
    step_until("recording works again")
    vehicle.close()
