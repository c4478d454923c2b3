import csv
import json
import xml.etree.ElementTree as ET

import pytest

from onboard.cli import main
from onboard.sim.campaign import workers
from onboard.sim.campaign.jobs import Case, cross
from onboard.sim.campaign.table import student, wilson_pct

SHORT = ["--duration", "3"]


def campaign(folder, *words, scenario="mocap"):
    return main(["campaign", scenario, "--out", str(folder), *words])


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_intervals():
    assert wilson_pct(100, 100) == pytest.approx((100, 96.3, 100), abs=0.05)
    assert wilson_pct(5, 20) == pytest.approx((25, 11.2, 46.9), abs=0.05)
    assert student([1, 2, 3]) == pytest.approx((2, -0.484, 4.484), abs=1e-3)
    assert student([7]) == (7, None, None)


def test_grids_multiply_and_keep_arrays_whole():
    cases = cross([Case("a", ("X=1",))], ["wind.draft_mps=[0,0,0],[0.1, 0, 0]", "Y=1, 2"])
    assert len(cases) == 4
    assert cases[-1].changes == ("X=1", "wind.draft_mps=[0.1, 0, 0]", "Y=2")


def test_it_tabulates_plots_and_resumes(tmp_path, capsys, monkeypatch):
    flown, fly = [], workers.fly
    monkeypatch.setattr(workers, "fly", lambda job: flown.append(job) or fly(job))
    words = [*SHORT, "--jobs", "1", "--case", "+<b>", "--grid", "NAV_CLIMB=0.2,0.5"]
    assert campaign(tmp_path, "--runs", "2", *words) == 0
    output = capsys.readouterr()
    assert "2/2 (34-100 %)" in output.out
    assert "4/4 flights" in output.err
    assert rows(tmp_path / "table.csv")[0]["case"] == "'+<b> NAV_CLIMB=0.2"
    assert len(ET.parse(tmp_path / "tracks.svg").findall(".//{*}polyline")) == 4

    next((tmp_path / "flights").iterdir()).write_text('{"version": 1, "fail')
    assert campaign(tmp_path, "--runs", "3", "--json", *words) == 0
    assert len(flown) == 4 + 1 + 2
    output = capsys.readouterr()
    assert [case["flights"] for case in json.loads(output.out)["cases"]] == [3, 3]
    assert "is damaged, so it is flown again" in output.err
    assert campaign(tmp_path, "--runs", "1", "--set", "wind.gust_mps=0", *words) == 0
    assert len(flown) == 9


def test_a_crash_or_a_refusal_is_a_failed_flight(tmp_path):
    blind = ["--case", "blind", "DROP_POINTS=1000", "DROP_RULES=0", "DROP_HEIGHT=0.1"]
    unsafe = ["--case", "unsafe", "DROP_MARGIN=0"]
    assert (
        campaign(tmp_path, "--runs", "1", "--jobs", "1", *blind, *unsafe, scenario="droplet") == 0
    )
    failures = [row["failure"] for row in rows(tmp_path / "flights.csv")]
    assert "hit an obstacle" in failures[0]
    assert "did not fly" in failures[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--grid", "NAV_CLIMB"], "--grid takes"),
        (["--grid", "NAV_CLIMB=0.5,99"], "NAV_CLIMB must be"),
        (["--grid", "NAV_CLIMB=1,1"], "same name"),
        (["--grid", "NAV_CLIMB=0,2, 0,5"], "ambiguous"),
        (["--grid", "NAV_CLIMB=0,2;9,9"], "NAV_CLIMB must be"),
        (["--case", "NAV_CLIMB=1"], "label"),
        (["--scheduler", "nonsense://127.0.0.1:1"], "cannot reach"),
    ],
)
def test_mistakes_are_named_before_any_flight(tmp_path, capsys, words, cause):
    if "--scheduler" in words:
        pytest.importorskip("distributed")
    assert campaign(tmp_path, "--runs", "1", *words) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("flights/*"))


def test_processes_and_a_cluster_fly_the_same_flights(tmp_path):
    distributed = pytest.importorskip("distributed")
    assert campaign(tmp_path / "local", "--runs", "3", "--jobs", "2", *SHORT) == 0
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_port=0,
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:  # fmt: skip
        url = cluster.scheduler_address
        assert campaign(tmp_path / "cluster", "--runs", "3", "--scheduler", url, *SHORT) == 0
    local, remote = (rows(tmp_path / name / "flights.csv") for name in ("local", "cluster"))
    assert local == remote
    assert len({row["estimate_rms_m"] for row in local}) > 1
