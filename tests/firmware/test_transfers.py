"""Parameters, metadata, events and logs of real ArduCopter and PX4, over the radio model."""

import pytest

from gcs.live import RequestState as State
from gcs.live.services.component_metadata import ComponentMetadata
from gcs.logs import load
from tests.live.test_files import recording, texts
from tests.live.test_onboard_logs import begin, go_on
from tests.support.bench import Bench
from tests.support.real_firmware import RealArduCopter, RealPx4

FAST = {"baud": 10_000_000, "buffer_bytes": 1 << 20}
RESTLESS = ("STAT_", "BARO1_GND", "BARO2_GND", "COMPASS_DEC")


def rejoined(bench, **link):
    """Another station, on another link to the same vehicle."""
    again = Bench(*bench.vehicles, **link)
    again.now_s = bench.now_s
    if again.up.bytes_per_s > 1e5:
        again.station.uplink.bytes_per_s = None
    return again, again.connect()


def steady(vehicle):
    return {k: v for k, v in vehicle.flight.parameters.items() if not k.startswith(RESTLESS)}


def banners(vehicle):
    return sum(text.startswith("ArduCopter V") for text in texts(vehicle.flight))


def test_arducopters_file_equals_its_listing(tmp_path):
    with RealArduCopter(tmp_path) as copter:
        bench = Bench(copter, automatic=False)
        bench.run(10)
        results = []
        for link, within_s in (({}, 10), ({"frame_loss": 0.2}, 20)):
            bench, vehicle = rejoined(bench, **link)
            bench.until(lambda: vehicle.parameters.complete, within_s)  # noqa: B023
            assert banners(vehicle) <= 1
            assert not [m for m in bench.sent() if m.name.startswith("PARAM")]
            results.append(steady(vehicle))
            bench.run(1)
        bench, vehicle = rejoined(bench, automatic=False, **FAST)
        vehicle.send("PARAM_REQUEST_LIST")
        bench.run(5)
        assert len(results[0]) > 1300 and results == [steady(vehicle)] * 2


def test_arducopter_without_ftp(tmp_path, monkeypatch):
    with RealArduCopter(tmp_path) as copter:
        bench = Bench(copter, automatic=False)
        monkeypatch.setattr(type(bench.connect().flight.firmware), "parameter_file", None)
        bench.run(10)
        for link, within_s, listings in (({}, 16, 0), (FAST, 3, 1), ({"frame_loss": 0.2}, 30, 0)):
            bench, vehicle = rejoined(bench, **link)
            bench.until(lambda: vehicle.parameters.complete, within_s)  # noqa: B023
            assert banners(vehicle) == listings
            bench.run(1)


def test_px4_describes_itself_and_says_why_it_refuses(tmp_path, monkeypatch):
    with RealPx4(tmp_path / "px4", {"EKF2_GPS_CTRL": 0}) as px4:
        bench = Bench(px4, automatic=False, **FAST)
        bench.run(15)
        bench, vehicle = rejoined(bench, frame_loss=0.05, **FAST)
        bench.until(lambda: vehicle.service(ComponentMetadata).complete, 200)
        assert "roll rate" in vehicle.flight.parameter_info["MC_ROLLRATE_P"].help.lower()
        assert "POSITION_SLOW" in vehicle.modes()
        bench.down.frame_loss = bench.up.frame_loss = 0.0
        bench.settle(vehicle.set_mode("LOITER"))
        bench.run(3)
        assert bench.settle(arm := vehicle.arm()) is State.REFUSED
        assert "No valid position estimate" in arm.detail
        bench.run(1)
    monkeypatch.setenv("MAVDECK_HOME", str(tmp_path / "elsewhere"))
    assert arm.detail in texts(recording(bench, tmp_path))


@pytest.mark.parametrize(
    ("kind", "parameters", "pattern"),
    [
        (RealArduCopter, {"LOG_DISARMED": 1}, "logs/*.BIN"),
        (RealPx4, {"SDLOG_MODE": 1}, "log/*/*.ulg"),
    ],
)
def test_a_log_is_the_vehicles_byte_for_byte_and_opens(kind, parameters, pattern, tmp_path):
    with kind(tmp_path / "vehicle", parameters) as firmware:
        bench = Bench(firmware, automatic=False, frame_loss=0.02, **FAST)
        bench.run(6)
        download, steps = begin(bench, path := tmp_path / "log")
        go_on(bench, steps, lambda: download.fraction > 0.4)
        steps.close()
        download, steps = begin(bench, path, index=0)
        go_on(bench, steps)
        theirs = min(firmware.folder.glob(pattern)).read_bytes()
    ours = path.read_bytes()
    assert download.resumed_bytes and len(ours) > 100_000
    assert ours == (theirs[: len(ours)] if download.is_growing else theirs)
    assert len(load(path).flights[0].parameters) > 800
