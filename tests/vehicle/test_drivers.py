"""Drivers on real pseudo-terminals and sockets, against devices emulated from their manuals."""

import math
import os
import time
from contextlib import closing

import cv2
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common

from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin, load_plugin
from onboard.geometry import rotations as rot
from onboard.hardware.clocks import OneWayClock, RoundTripClock
from onboard.hardware.drivers import DRIVERS, DriverSetup
from onboard.protocol.links import open_link
from onboard.runtime.driver_thread import DriverThread
from tests.support.bench import wait_until
from tests.support.devices import Ig500, Urg, plugged_in

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals")


def make(kind, folder, **options):
    driver = load_plugin("onboard.hardware.drivers", kind, "sensor").SENSOR
    return driver(
        DriverSetup(kind, folder, folder / "stored"), msgspec.convert(options, driver.Options)
    )


def running(driver):
    return closing(DriverThread(driver, time.monotonic, Plugin(DRIVERS, "", type(driver))))


def gather(thread, count):
    samples = []
    wait_until(lambda: samples.extend(thread.take()) or len(samples) >= count)
    return samples


@needs_pty
def test_hokuyo_scans_run_clockwise_and_survive_noise_and_replugging(tmp_path):
    port, scans = tmp_path / "ttyACM0", []
    with running(make("hokuyo", tmp_path, url=f"serial:{port}:115200")) as thread:
        assert "no such device" in wait_until(lambda: thread.driver.trouble)
        for _ in range(2):
            with plugged_in(Urg(), port):
                thread.take()
                scans += gather(thread, 6)
            wait_until(lambda: thread.driver.trouble)
    for scan in scans:
        np.testing.assert_array_equal(scan.ranges_m, scans[0].ranges_m)
    scan = scans[0]
    at = lambda degrees: round((math.radians(degrees) - scan.first_bearing_rad) / scan.step_rad)  # noqa: E731
    assert [scan.ranges_m[at(degrees)] for degrees in (-90, 0, 90)] == [1.640, 1.384, 1.128]
    np.testing.assert_array_equal(scan.ranges_m[::-1][56:60], [np.inf, np.nan, np.nan, np.inf])


@needs_pty
def test_ig500_is_read_in_each_of_its_formats_through_noise_and_replugging(tmp_path):
    port = tmp_path / "ttyUSB0"
    with running(make("ig500", tmp_path, url=f"serial:{port}:115200", yaw_deg=90)) as thread:
        for mode, mask, kept in ((0, 0x1A, 0x1A), (3, 0x01, 0x818)):
            with plugged_in(device := Ig500(mode, mask), port):
                thread.take()
                for sample in gather(thread, 8):
                    assert sample.gyro_body_rps == pytest.approx((0.5, 0.25, 0.125))
                    assert sample.accel_body_mps2 == pytest.approx((-2, 1.5, -9.75))
            assert device.mask == kept
            wait_until(lambda: thread.driver.trouble)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.binary(max_size=200), st.integers(0, 2200))
def test_no_noise_stops_a_parser_or_passes_for_a_sample(tmp_path_factory, noise, at):
    for kind, device in (("hokuyo", Urg()), ("ig500", Ig500(0, 0x818))):
        driver, out = make(kind, tmp_path_factory.getbasetemp(), url="unused"), []
        driver.write = out.append
        driver.greet()
        while out:
            driver.feed(0.0, device.step(out.pop(0)))
        data = device.step(b"")
        driver.feed(1.0, data[:at] + noise + data[at:])
        assert driver.feed(2.0, b"".join(device.step(b"") for _ in range(9)))


def test_flow_range_and_pose_come_from_mavlink(tmp_path):
    codec = common.MAVLink(None, 9, 1)
    north_up = rot.from_euler(0.1, 0.2, math.pi / 2)  # in east, north, up: facing north, nose down
    messages = [
        codec.optical_flow_rad_encode(5_000_000, 7, 40_000, 0.004, 0.02, 0, 0, 0, 0, 255, 0, -1),
        codec.distance_sensor_encode(5000, 20, 600, 333, 0, 1, common.MAV_SENSOR_ROTATION_NONE, 0),
        codec.distance_sensor_encode(
            5000, 20, 600, 120, 0, 0, common.MAV_SENSOR_ROTATION_PITCH_270, 0
        ),
        codec.att_pos_mocap_encode(5_000_000, [0, 0, 0, 0], 0, 0, 0),
        codec.att_pos_mocap_encode(5_000_000, north_up, 1, 2, 3),
    ]
    data = b"\xfd\x00junk" + b"".join(message.pack(codec) for message in messages)

    def first(kind, **options):
        with closing(open_link("udpin:127.0.0.1:0")) as free:
            port = free.url.rpartition(":")[2]
        driver = make(kind, tmp_path, url=f"udpin:127.0.0.1:{port}", **options)
        with running(driver) as thread, closing(open_link(f"udpout:127.0.0.1:{port}")) as sender:
            return wait_until(lambda: sender.read(0) or sender.write(data) or thread.take())[0]

    flow = first("flow", mounts=[{"id": 3}, {"id": 7}])  # moving forward, the floor runs backward
    assert (flow.sensor, flow.quality, flow.flow_rps) == (1, 1.0, pytest.approx((-0.5, 0.1)))
    assert first("range", offset_m=0.05).range_m == 1.25
    pose = first("mocap", axes="enu")
    assert pose.position_world_m == (2, 1, -3)
    assert rot.to_euler(pose.q_world_body) == pytest.approx((0.1, -0.2, 0.0), abs=1e-6)


def test_a_side_by_side_video_is_split_scaled_and_played_once(tmp_path):
    writer = cv2.VideoWriter(
        str(tmp_path / "v.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 50, (256, 96)
    )
    for number in range(6):
        writer.write(
            np.hstack([np.full((96, 128, 3), grey, np.uint8) for grey in (20 * number, 200)])
        )
    writer.release()
    driver = make("stereo", tmp_path, file="v.avi", width=64, height=48, swapped=True, hfov_deg=60)
    with running(driver) as thread:
        samples = gather(thread, 6)
        assert wait_until(lambda: driver.trouble) == "the video has ended"
    assert [round(s.right.mean() / 20) for s in samples] == list(range(6))
    assert samples[0].left.shape == (48, 64) and samples[0].left.mean() == pytest.approx(200, abs=3)
    rig = driver.calibration()
    assert rig.left.t_body_camera_m == pytest.approx((0, -0.03, 0)) and rig.baseline_m == 0.06
    with running(make("camera", tmp_path, file="v.avi")) as thread:
        assert "256×96" in wait_until(lambda: thread.driver.trouble)
        assert thread.driver.arming_problem() == "camera is not calibrated"


def test_a_camera_gets_a_fixed_exposure_each_time_it_comes_back(tmp_path, monkeypatch):
    opened = []

    class Capture:
        def __init__(self, source):
            self.told, self.frames = {}, iter(range(3))
            opened.append(self)

        isOpened = release = lambda self: True
        getBackendName = lambda self: "V4L2"  # noqa: E731
        get = lambda self, key: 0.0  # noqa: E731
        grab = lambda self: next(self.frames, None) is not None  # noqa: E731
        retrieve = lambda self: (True, np.zeros((480, 640, 3), np.uint8))  # noqa: E731

        def set(self, key, value):
            self.told[key] = value
            return key != cv2.CAP_PROP_EXPOSURE or self.told.get(cv2.CAP_PROP_AUTO_EXPOSURE) == 1

    monkeypatch.setattr(cv2, "VideoCapture", Capture)
    with running(make("camera", tmp_path, exposure=40, hfov_deg=70)) as thread:
        gather(thread, 6)
    assert [capture.told[cv2.CAP_PROP_EXPOSURE] for capture in opened[:2]] == [40, 40]
    assert thread.driver.arming_problem() is None


def test_a_kalibr_chain_gives_the_rig_and_a_wrong_size_is_named(tmp_path, shared_data):
    chain = str(shared_data("flight/calibration/kalibr_euroc_radtan.yaml"))
    rig = make("stereo", tmp_path, calibration=chain, width=376, height=240).calibration()
    assert rig.baseline_m == pytest.approx(0.110, abs=0.001) and rig.right.fx == pytest.approx(
        229, abs=1
    )
    with pytest.raises(MavdeckError, match="is for 752×480, not for 640×480"):
        make("camera", tmp_path, calibration=chain).calibration()


def test_clocks_see_through_jitter_drift_and_restarts():
    chance, one_way, both_ways = np.random.default_rng(0), OneWayClock(), RoundTripClock()
    for t_s in np.arange(0, 60, 0.1):
        device_s = (t_s + 500 if t_s < 30 else t_s - 30) * (1 + 5e-5)
        up_s, down_s = 0.001 + chance.exponential(0.004, 2)
        stamp_s = one_way.stamp(device_s, t_s + down_s)
        both_ways.add(t_s - up_s, device_s, t_s + down_s)
        if t_s % 30 > 3:
            assert stamp_s == pytest.approx(t_s + 0.001, abs=0.002)
            assert device_s + both_ways.offset_s == pytest.approx(t_s, abs=0.002)
