"""Whatever a station fetches from the autopilot, the agent keeps its IMU and answers writes."""

import pytest

from gcs.live import RequestState as State
from tests.live.test_onboard_logs import begin, go_on
from tests.support.autopilot_files import packed_parameters
from tests.support.autopilots import many_parameters
from tests.support.bridged_flight import Flight
from tests.support.flight_controllers import FlyingCopter, FlyingPx4
from tests.support.other_station import OtherStation, rate_and_gap, watch_imu

LOG = bytes(n % 251 for n in range(5000))


def settled(folder, kind):
    flight = Flight(folder, kind, settings=many_parameters(150))
    flight.autopilot.logs = [(0, LOG)]
    flight.until(lambda: flight.station.parameters.complete, 3)
    if kind is FlyingPx4:
        flight.until(lambda: flight.station.flight.parameter_info, 6)
    flight.run(1.5)
    return flight


@pytest.mark.parametrize("kind", [FlyingCopter, FlyingPx4])
def test_another_station_gets_all_that_it_asks_at_once_and_starves_nothing(kind, tmp_path):
    flight = settled(tmp_path, kind)
    autopilot, other = flight.autopilot, OtherStation(flight.bench)
    imu_s = watch_imu(flight.aircraft.vehicle.bridge)
    assert other.list_parameters() == set(autopilot.parameters)
    autopilot.files["a"] = content = packed_parameters(autopilot.parameters)
    path = "@PARAM/param.pck" if kind is FlyingCopter else "a"
    assert other.read_in_bursts(path, block_bytes=20) == content
    flight.bench.settle(flight.station.logs.list())
    assert other.read_log(autopilot.first_log_id, len(LOG)) == LOG
    rate_hz, gap_s = rate_and_gap(imu_s)
    assert 78 < rate_hz < 115 and gap_s < 0.06
    assert not flight.heard("PARAM_REQUEST_LIST")
    assert max(m.count for m in flight.heard("LOG_REQUEST_DATA")) < 1000

    other.ask_for_every_stream()
    assert 100 <= autopilot.rates_hz["RAW_IMU" if kind is FlyingCopter else "HIGHRES_IMU"] < 115
    assert autopilot.rates_hz["BATTERY_STATUS"] < 60


def test_a_write_is_answered_during_a_listing_and_a_log_arrives_whole(tmp_path):
    flight = settled(tmp_path, FlyingCopter)
    for _ in range(5):
        OtherStation(flight.bench).send("PARAM_REQUEST_LIST")
        flight.run(0.1)
    write = flight.station.parameters.set("GROUP1_1", 2.5)
    flight.until(lambda: write.state is State.CONFIRMED, 0.4)
    go_on(flight.bench, begin(flight.bench, tmp_path / "log")[1])
    assert (tmp_path / "log").read_bytes() == LOG
