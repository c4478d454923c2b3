import csv
import json
import math
import threading

import numpy as np
import pytest
from mcap.reader import make_reader

from gcs.logs import Cancelled, load
from gcs.logs.export import export
from main import main
from onboard.common.errors import MavdeckError
from onboard.geometry.rotations import to_euler
from onboard.protocol.payloads import slam
from onboard.protocol.tunnel import Splitter
from tests.logs.samples import START_S, opened, said

TEXTS = ['=HYPERLINK("x")', " +1", "-2", "@a", 'plain, "quoted"\nand more']


@pytest.fixture
def log(tmp_path):
    records = [
        said(0, "HEARTBEAT", autopilot=3, type=2),
        said(0, "ATTITUDE", roll=0.1, yaw=3.0, rollspeed=math.nan),
        said(1, "LOCAL_POSITION_NED", x=1, y=2, z=-3),
        said(2, "ATTITUDE", roll=0.1, yaw=-3.0),
        *(said(3, "STATUSTEXT", text=text) for text in TEXTS),
        said(4, "HEARTBEAT", system=2, autopilot=12, type=2),
    ]
    return opened(tmp_path, b"".join(records))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_has_a_line_for_each_message_and_no_formula(log, tmp_path):
    export(log, tmp_path / "out.CSV")
    rows = read_csv(tmp_path / "out.CSV")
    assert [float(row["time_s"]) for row in rows] == [0, 0, 1, 2, 3, 3, 3, 3, 3]
    assert [row["ATTITUDE.roll"] for row in rows[:4]] == ["0.1", "", "", "0.1"]
    assert rows[2]["LOCAL_POSITION_NED.z"] == "-3.0"
    assert [row["STATUSTEXT.text"] for row in rows[4:]] == [*("'" + t for t in TEXTS[:4]), TEXTS[4]]


def test_mcap_is_read_back_by_its_library(log, tmp_path):
    export(log, tmp_path / "out.mcap")
    with (tmp_path / "out.mcap").open("rb") as file:
        messages = list(make_reader(file, validate_crcs=True).iter_messages("/ATTITUDE"))
    assert [message.log_time / 1e9 - START_S for _, _, message in messages] == [0, 2]
    schema, _, first = messages[0]
    fields = json.loads(first.data)
    assert (fields["yaw"], fields["rollspeed"]) == (3, None)
    assert json.loads(schema.data)["properties"].keys() == fields.keys()


def test_tum_interpolates_the_attitude_the_short_way(log, tmp_path):
    export(log, tmp_path / "out.tum")
    t, x, y, z, qx, qy, qz, qw = np.loadtxt(tmp_path / "out.tum")
    assert (t, x, y, z) == (1, 1, 2, -3)
    assert np.abs(to_euler((qw, qx, qy, qz))) == pytest.approx((0.1, 0, math.pi), abs=1e-5)


@pytest.mark.parametrize("suffix", [".csv", ".mcap", ".tum"])
def test_a_cancelled_export_leaves_the_old_file(suffix, log, tmp_path):
    target, cancel = tmp_path / "out" / f"old{suffix}", threading.Event()
    target.parent.mkdir()
    target.write_text("old")
    with pytest.raises(Cancelled):
        export(log, target, lambda _: cancel.set(), cancel)
    assert [path.read_text() for path in target.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".csv", ".mcap", ".tum"])
def test_a_full_disk_leaves_the_old_file(suffix, log, tmp_path):
    resource = pytest.importorskip("resource")
    (target := tmp_path / f"old{suffix}").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
    try:
        with pytest.raises(MavdeckError, match="cannot write"):
            export(log, target)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert target.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_ply_holds_the_slam_map(tmp_path):
    rows = np.array([[100, 200, -50, 3]])
    packet = slam.encode_packet(slam.MapPacket(slam.RecordKind.LANDMARK, 1, np.array([0]), rows))
    (chunk,) = Splitter().split(slam.MAP_TYPE, slam.VERSION, packet)
    export(opened(tmp_path, said(0, "TUNNEL", **chunk)), tmp_path / "map.ply")
    assert "end_header\n1.0000 2.0000 -0.5000" in (tmp_path / "map.ply").read_text()


def test_the_log_itself_is_never_overwritten(log, tmp_path):
    path = log.path.rename(tmp_path / "log.csv")
    with pytest.raises(MavdeckError, match="is the log itself"):
        export(load(path), path)


def test_a_real_log_survives_the_trip_through_csv(shared_data, tmp_path):
    log = load(shared_data("flight/dataflash/copter30_text_flight.log"))
    export(log, tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")
    assert len(rows) == sum(log.counts.values())
    yaws = [float(row["ATT.Yaw"]) for row in rows if row["ATT.Yaw"]]
    assert yaws == log.series("ATT.Yaw").values.tolist()


def test_info_command(log, capsys):
    assert main(["log", "info", str(log.path), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    expected = {"format": "tlog", "duration_s": 4, "parameters": 0, "warnings": []}
    assert expected.items() <= info.items()
    assert info["counts"]["HEARTBEAT"] == 2
    assert main(["log", "info", str(log.path)]) == 0
    assert "ArduCopter #1, PX4 #2" in capsys.readouterr().out


def test_export_command_chooses_messages_and_vehicles(log, tmp_path, capsys):
    command = ["log", "export", str(log.path), "--out", str(tmp_path / "out.csv")]
    assert main([*command, "--only", "att*"]) == 0
    assert len(read_csv(tmp_path / "out.csv")) == 2
    assert "--vehicle" in capsys.readouterr().err
    assert main([*command, "--vehicle", "2"]) == 0
    assert [row["HEARTBEAT.autopilot"] for row in read_csv(tmp_path / "out.csv")] == ["12"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["out.xls"], ".csv, .mcap, .tum or .ply"),
        (["out.ply"], "no map to export"),
        (["out.csv", "--only", "GPS"], "no message 'GPS'"),
        (["out.csv", "--vehicle", "9"], "choose from 1, 2"),
        (["out.tum", "--vehicle", "2"], "no attitude"),
        (["log/out.csv"], "cannot write"),
    ],
)
def test_failures_are_one_line(words, cause, log, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["log", "export", "log", "--out", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["log"]
