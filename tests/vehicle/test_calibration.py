"""Calibrations, started and saved from the station over a lossy radio."""

import math

import numpy as np
import pytest

from gcs.live.setup import SetupClient, latest_report
from onboard.calibration.camera_files import load_calibration
from onboard.calibration.procedures.chessboard import ChessboardProcedure
from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera, extrinsic_rotation
from onboard.protocol.payloads import setup as wire
from onboard.protocol.tunnel import Frame
from onboard.runtime.configuration import load_configuration
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import FlowSample, ImageSample, ImuSample
from tests.support import calibration as truth
from tests.support.bench import Bench


class Desk:
    def __init__(self, folder):
        self.aircraft = truth.OnTheBench(folder)
        self.bench = Bench(self.aircraft, frame_loss=0.1, step_s=0.02, automatic=False)
        self.station = self.bench.connect()
        self.setup = self.station.service(SetupClient)

    def act(self, *request):
        self.setup.act(*request)
        self.bench.until(lambda: not self.setup.is_busy)

    def report(self):
        self.setup.watch()
        self.bench.run(0.4)
        return latest_report(self.station.flight, self.bench.now_s)

    def finish_and_save(self, sensor):
        before = self.aircraft.vehicle
        self.bench.until(lambda: self.report().progress.can_save, 20)
        progress = self.report().progress
        self.act("save", sensor)
        self.bench.until(lambda: self.aircraft.vehicle is not before)
        return progress


def test_a_stereo_pair_is_calibrated_and_the_vehicle_restarts_with_it(tmp_path):
    desk = Desk(tmp_path)
    desk.act("start", "eyes", wire.Board(9, 6, truth.SQUARE_M))
    desk.act("save", "eyes")
    assert "no finished calibration" in desk.station.flight.events[-1].text
    desk.aircraft.show(truth.board_views())
    progress = desk.finish_and_save("eyes")
    assert progress.error_px < 0.3 and len(progress.coverage) == 2
    rig = desk.aircraft.vehicle.calibrations["eyes"]
    assert rig.baseline_m == pytest.approx(truth.BASELINE_M, rel=0.01)
    for camera in (rig.left, rig.right):
        assert camera.fx == pytest.approx(truth.FOCAL_PX, rel=0.01)
        assert camera.distortion[0] == pytest.approx(truth.K1, abs=0.02)
    assert rig.right.t_body_camera_m == pytest.approx((0, truth.BASELINE_M / 2, 0), abs=0.002)
    np.testing.assert_allclose(rig.left.R_body_camera, extrinsic_rotation(0, math.radians(-10)))

    desk.act("forget", "eyes")
    desk.bench.run(2.0)
    assert desk.aircraft.vehicle.sources["eyes"].driver.arming_problem() == "eyes is not calibrated"


def test_a_late_copy_of_an_earlier_request_does_not_act_again(tmp_path):
    service = truth.OnTheBench(tmp_path).vehicle.setup
    running = []
    for action, serial in (("start", 7), ("cancel", 8), ("start", 7)):
        data = wire.encode(wire.SetupRequest(action, serial, "eyes", wire.Board()))
        service._answer(Frame(0.0, wire.REQUEST_TYPE, wire.VERSION, 0, data))
        running.append(service._report().progress is not None)
    assert running == [True, False, False]


@pytest.mark.parametrize("tilt_rad", [0.45, 0.0])
def test_one_camera_needs_tilted_views(tmp_path, tilt_rad):
    procedure = ChessboardProcedure("front", wire.Board())
    images = [left for left, _ in truth.board_views(tilt_rad) for _ in range(2)]
    for number, image in enumerate(images):
        procedure.process(ImageSample(number, "front", image), None)
    assert procedure.progress.can_save == bool(tilt_rad)
    if tilt_rad:
        procedure.save(tmp_path / "front.yaml")
        lens = load_calibration(tmp_path / "front.yaml").camera
        assert (lens.fx, lens.cx) == pytest.approx((truth.FOCAL_PX, 163), abs=2.5)
    else:
        assert "Tilt the board" in procedure.progress.hint


def test_a_fisheye_is_calibrated_beyond_a_half_sphere(tmp_path):
    true = Camera(320, 240, 98.0, 98.0, 163.0, 118.0, "equidistant", (-0.02, 0.003, 0, 0))
    procedure = ChessboardProcedure("front", wire.Board(), is_fisheye=True)
    images = [left for left, _ in truth.board_views(fisheye=true) for _ in range(2)]
    for number, image in enumerate(images):
        procedure.process(ImageSample(number, "front", image), None)
    assert procedure.progress.can_save, procedure.progress
    procedure.save(tmp_path / "front.yaml")
    lens = load_calibration(tmp_path / "front.yaml").camera
    pixels = [(5, 118), (315, 118), (163, 5), (200, 150)]
    assert true.unproject(pixels)[0, 2] < 0
    assert np.abs(lens.unproject(pixels) - true.unproject(pixels)).max() < 0.015


def test_a_fisheye_in_the_configuration_chooses_that_model(tmp_path):
    lens = "sensors.camera = { fisheye = true, hfov_deg = 190 }"
    (path := tmp_path / "vehicle.toml").write_text(truth.CONFIG + lens)
    vehicle = OnboardVehicle(load_configuration(path), tmp_path)
    assert vehicle.calibrations["camera"].model == "equidistant"
    procedure = vehicle.setup._procedure(vehicle.sources["camera"], wire.Board())
    assert procedure._is_fisheye and not vehicle.sources["eyes"].driver.is_fisheye


def test_the_accelerometer_is_corrected_from_six_poses(tmp_path):
    desk, faces = Desk(tmp_path), np.vstack([np.eye(3), -np.eye(3)]) * rot.GRAVITY_MPS2

    def sense(now_s):
        reading = faces[int(now_s / 1.2) % 6] * (1.02, 0.99, 1) + (0.3, 0, -0.2)
        desk.aircraft.vehicle.from_sensor("imu", [ImuSample(now_s, (0, 0, 0), tuple(reading))])

    desk.aircraft.sense = sense
    desk.act("start", "imu")
    assert "+0.30" in desk.finish_and_save("imu").result
    force_mps2 = desk.aircraft.vehicle.agent.latest(ImuSample).accel_body_mps2
    assert sorted(np.abs(force_mps2)) == pytest.approx((0, 0, rot.GRAVITY_MPS2), abs=0.002)


def test_a_flow_sensors_direction_is_found_by_turning(tmp_path):
    desk, frame = Desk(tmp_path), np.array(rot.to_matrix(rot.from_euler(0.3, -0.2, 0.5)))

    def sense(now_s):
        rate_at = lambda t_s: np.sin(t_s * np.array((2.0, 3.1, 4.3)))  # noqa: E731
        x, y, _ = rate_at(now_s - 0.01) @ frame
        desk.aircraft.vehicle.from_sensor(
            "imu", [ImuSample(now_s, tuple(rate_at(now_s)), (0, 0, -9.8))]
        )
        desk.aircraft.vehicle.from_sensor("flow", [FlowSample(now_s, 0, (-y, x), 1.0)])

    desk.aircraft.sense = sense
    desk.act("start", "flow")
    desk.finish_and_save("flow")
    np.testing.assert_allclose(
        desk.aircraft.vehicle.calibrations["flow"][0].R_body_sensor, frame, atol=0.01
    )


def test_a_damaged_report_does_not_stop_the_asking(tmp_path):
    desk = Desk(tmp_path)
    desk.bench.run(1.0)
    downlink = desk.aircraft.vehicle.agent.endpoint.downlink
    for _ in range(3):
        downlink.send_frame(wire.REPORT_TYPE, wire.VERSION, b"\x00")
        desk.bench.run(0.1)
    with pytest.raises(MavdeckError, match="damaged"):
        latest_report(desk.station.flight, desk.bench.now_s)
    desk.act("start", "imu")
    assert desk.report().progress.sensor == "imu"


def test_arming_ends_and_bars_a_calibration(tmp_path):
    desk = Desk(tmp_path)
    desk.act("start", "../vehicle")
    assert "no sensor" in desk.station.flight.events[-1].text
    desk.act("start", "imu")
    desk.aircraft.vehicle.agent.failsafes.check = lambda *_: None
    desk.aircraft.vehicle.agent.commander.armed = True
    desk.act("start", "eyes")
    assert desk.report().refusal == "the vehicle is armed" and desk.report().progress is None


def test_stored_payloads_still_read_and_newer_ones_are_refused():
    request = bytes.fromhex("94a5737461727407a465796573930906cb3f9999999999999a")
    assert wire.decode(Frame(0, 0, 1, 0, request), wire.SetupRequest) == wire.SetupRequest(
        "start", 7, "eyes"
    )
    report = (
        b"\x98\x07\xc0\xa3PX4\xc0\x91\xa1a\x91\x95\xa3imu\x64\xc0\xa4flow\xc2\xa3off\x92\xa3imu\x32"
    )
    sensors, progress = (
        [wire.SensorHealth("imu", 100, None, "flow", False)],
        wire.Progress("imu", 50),
    )
    expected = wire.SetupReport(7, None, "PX4", None, ["a"], sensors, "off", progress)
    assert wire.decode(Frame(0, 0, 1, 0, report), wire.SetupReport) == expected
    for version, data, words in ((2, report, "format version 2"), (1, report[:9], "damaged")):
        with pytest.raises(MavdeckError, match=words):
            wire.decode(Frame(0, 0, version, 0, data), wire.SetupReport)
