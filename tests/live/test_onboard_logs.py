"""Listing and downloading the logs that an autopilot keeps."""

import json
import random

import pytest

from gcs.cli import _vehicle
from gcs.live import RequestState as State
from gcs.live.log_download import LogDownload, part_of
from main import main
from onboard.common.errors import MavdeckError
from tests.live.test_connection import serve
from tests.support.autopilots import ArduCopter, Px4
from tests.support.bench import Bench

DATE_S = 1_790_000_000
LINK_S = 109 / 90 / 5760  # for each byte of a log


def keeping(kind, *sizes, **options):
    autopilot = kind(**options)
    autopilot.logs = [(0, random.Random(size).randbytes(size)) for size in sizes]
    return autopilot


def listed(bench):
    listing = bench.connect().logs.list()
    assert bench.settle(listing) is State.CONFIRMED, listing.detail
    return listing.entries


def begin(bench, path, patience_s=30, index=-1):
    download = LogDownload(bench.connect(), listed(bench)[index], path, patience_s)
    return download, download.steps()


def go_on(bench, steps, until=lambda: False):
    """The seconds that it took."""
    start_s = bench.now_s
    for _ in steps:
        bench.step()
        if until():
            break
    return bench.now_s - start_s


@pytest.mark.parametrize("kind", [ArduCopter, Px4])
@pytest.mark.parametrize("count", [0, 1, 80])
def test_the_list_is_whole_despite_loss(kind, count):
    entries = listed(Bench(keeping(kind, *range(count)), frame_loss=0.2, step_s=0.02, seed=count))
    assert entries == [(kind.first_log_id + n, n, None) for n in range(count)]


def test_px4s_newest_log_is_known_by_its_date():
    px4 = Px4()
    px4.logs = [(DATE_S + 5, b"a"), (DATE_S + 9, b"bb"), (DATE_S, b"")]
    assert [entry.id for entry in listed(Bench(px4))] == [2, 0, 1]


@pytest.mark.parametrize("kind", [ArduCopter, Px4])
@pytest.mark.parametrize(
    ("link", "share"),
    [({}, 0.9), ({"frame_loss": 0.2}, 0.6), ({"latency_s": 0.15}, 0.75), ({"faults": 0.1}, 0.2)],
)
def test_a_log_arrives_exact_and_keeps_the_link_full(kind, link, share, tmp_path):
    autopilot = keeping(kind, 5, 40_001, bytes_per_s=92_160)  # its port is faster than the radio
    autopilot.rates_hz = {"HEARTBEAT": 1.0}
    bench = Bench(autopilot, automatic=False, **link)
    assert go_on(bench, begin(bench, tmp_path / "a")[1]) < 40_001 * LINK_S / share
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [autopilot.logs[1][1]]
    assert "faults" in link or not bench.down.overflowed_bytes


@pytest.mark.parametrize("size", [0, 1, 90, 180])
def test_small_logs(size, tmp_path):
    bench = Bench(copter := keeping(ArduCopter, size))
    go_on(bench, begin(bench, tmp_path / "a")[1])
    assert (tmp_path / "a").read_bytes() == copter.logs[0][1]


@pytest.mark.parametrize("kind", [ArduCopter, Px4])
def test_an_order_goes_first_and_arming_ends_the_download(kind, tmp_path):
    bench = Bench(autopilot := keeping(kind, 60_000))
    download, steps = begin(bench, path := tmp_path / "a")
    vehicle = bench.connect()
    go_on(bench, steps, lambda: download.done_bytes > 20_000)
    assert vehicle.latest("HEARTBEAT", within_s=1.2) and vehicle.latest("ATTITUDE", within_s=2.5)
    arm, ordered_s = vehicle.arm(), bench.now_s
    assert bench.until(lambda: autopilot.armed) < 0.05
    assert bench.settle(arm) is State.CONFIRMED and bench.now_s - ordered_s < 0.25
    with pytest.raises(MavdeckError, match=r"stopped at 2\d.\d kB: the vehicle is armed"):
        go_on(bench, steps)
    assert not path.exists() and autopilot.logs[0][1].startswith(part_of(path).read_bytes())
    assert vehicle.logs.list().detail == "the vehicle is armed"


@pytest.mark.parametrize("is_same_log", [True, False])
def test_it_goes_on_where_it_stopped_unless_the_log_is_another(is_same_log, tmp_path):
    bench = Bench(px4 := keeping(Px4, 20_000), automatic=False)
    download, steps = begin(bench, path := tmp_path / "a", patience_s=2)
    go_on(bench, steps, lambda: download.done_bytes > 15_000)
    bench.down_is_cut = True
    with pytest.raises(MavdeckError, match="stopped sending"):
        go_on(bench, steps)
    bench.down_is_cut = False
    if not is_same_log:  # the same size and the same header
        px4.logs = [(0, px4.logs[0][1][:9000] + bytes(11_000))]
    bench.start_station()
    download, steps = begin(bench, path)
    seconds = go_on(bench, steps)
    assert path.read_bytes() == px4.logs[0][1] and not part_of(path).exists()
    assert (download.resumed_bytes > 15_000 and seconds < 2.5) == is_same_log


def test_a_log_that_was_listed_while_open_is_fetched_to_its_end(tmp_path):
    bench = Bench(copter := keeping(ArduCopter, 1000))
    download, steps = begin(bench, tmp_path / "a")
    copter.logs = [(0, copter.logs[0][1] + b"the rest")]
    go_on(bench, steps)
    assert (tmp_path / "a").read_bytes() == copter.logs[0][1] and not download.is_growing


def test_a_log_is_found_again_after_the_ids_have_shifted(tmp_path):
    bench = Bench(px4 := keeping(Px4, 300, 400))
    wanted, (_, steps), (_, other) = px4.logs[1], *(begin(bench, tmp_path / n) for n in "ab")
    px4.logs.insert(0, (0, bytes(900)))
    bench.run(2)
    go_on(bench, steps)
    assert (tmp_path / "a").read_bytes() == wanted[1]
    px4.logs.remove(wanted)
    bench.run(2)
    with pytest.raises(MavdeckError, match="logs have changed"):
        go_on(bench, other)


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_vehicle, "_HEAR_ALL_S", 0.0)
    copter, path = keeping(ArduCopter, 300, 9000, bytes_per_s=1e6), tmp_path / "new" / "a.bin"
    copter.logs[0] = (DATE_S, copter.logs[0][1])
    with serve(copter) as served:

        def log(*words):
            return main(["log", *map(str, words), "--connect", served.url]), *capsys.readouterr()

        assert json.loads(log("list", "--json")[1]) == [
            {"id": 1, "size_bytes": 300, "time_unix_s": DATE_S},
            {"id": 2, "size_bytes": 9000, "time_unix_s": None},
        ]
        assert log("download", "last", "--out", path) == (
            0,
            f"log 2 written to {path}: 9.0 kB\n",
            "",
        )
        status, out, error = log("download", 7, "--out", path)
        assert (status, out, error.count("\n")) == (1, "", 1) and "no log 7, but 1 to 2" in error
    assert path.read_bytes() == copter.logs[1][1]
