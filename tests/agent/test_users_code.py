"""Stages and drivers from a user's own file or package."""

import json
import pickle
import re
import shlex
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gcs.deploy.bundle import make_bundle
from gcs.logs import load
from onboard import api
from onboard.agent.stage_runner import InlineRunner
from onboard.cli import main
from onboard.protocol.framing import Parser
from onboard.protocol.payloads import drawing
from onboard.protocol.tunnel import Joiner
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.users_code import scenario_with, write

DOCS = Path(__file__).resolve().parents[2] / "docs"
MINE = "[stages.mine]\nkind = 'mine.py'\n"
HEAD = "from onboard.api import *\nclass Mine(Stage):\n    inputs = (ImuSample,)\n"
TAIL = "\nSTAGE = Mine\n"

BEAM = """\
    from dataclasses import dataclass
    from onboard.api import Driver, DriverConfig, Sample

    @dataclass
    class BeamSample(Sample):
        ahead_m: float

    class Beam(Driver):
        class Options(DriverConfig):
            noise_m: float = 0.0

        def calibration(self):
            return {"offset_m": 0.25}

        def read(self, clock):
            raise OSError("no such port")

        def simulate(self, scene):
            noise_m = scene.random.gauss(0, self.options.noise_m)
            return [BeamSample(scene.t_s, scene.distance_m((1, 0, 0)) + noise_m)]

    SENSOR = Beam
"""
FROM_BEAM = """\
    from beam import BeamSample
    from onboard.api import Config, PoseFix, Stage

    class FromBeam(Stage):
        class Options(Config):
            wall_m: float = 0.0

        inputs = (BeamSample,)

        def process(self, sample, situation):
            print("it talks")
            north_m = self.options.wall_m - sample.ahead_m
            offset_m = self.context.calibrations["beam"]["offset_m"]
            return PoseFix(sample.t_s, (north_m, offset_m, 0), (1, 0, 0, 0), 0.1, 0.1)

    STAGE = FromBeam
"""


def agent(*words):
    return main([str(word) for word in words])


def test_the_tutorial_from_an_empty_folder_to_a_release(tmp_path, monkeypatch, capfd):
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    code, scenario, vehicle = re.findall(r"```(?:python|toml)\n(.*?)```", text, re.DOTALL)
    write(tmp_path, wanderer_py=code, wander_toml=scenario, vehicle_toml=vehicle)
    sim, campaign, check = (
        shlex.split(line) for line in re.findall(r"^mavdeck-agent (.*)", text, re.MULTILINE)
    )
    monkeypatch.chdir(tmp_path)
    assert len(code.splitlines()) <= 42

    assert agent(*sim, "--duration", 40) == 0
    summary = json.loads(Path("run/summary.json").read_text())
    assert not (summary["contact"] or summary["stage_failures"]) and summary["coverage_pct"] > 5
    log = load("run/flight.tlog")
    clear_m = log.series("NAMED_VALUE_FLOAT[clear_m].value").values
    assert len(clear_m) > 350 and clear_m.min() < 1.4 < 3 < clear_m.max()
    assert log.flights[0].parameters["WAN_KEEP"] == pytest.approx(1.4)
    assert agent(*sim, "--duration", 40, "--runner", "inline", "--out", "again") == 0
    assert Path("again/flight.tlog").read_bytes() == Path("run/flight.tlog").read_bytes()

    capfd.readouterr()
    assert agent(*campaign, "--runs", 1, "--duration", 8, "--jobs", 2, "--json") == 0
    rows = json.loads(capfd.readouterr().out)
    assert "Droplet" in str(rows) and "Wanderer" in str(rows)
    assert len(re.findall(r",True,|,1,", Path("study/flights.csv").read_text())) >= 2

    assert agent(*check) == 0
    names = zipfile.ZipFile(make_bundle(tmp_path, "vehicle.toml").archive).namelist()
    assert "config/wanderer.py" in names

    Path("wanderer.py").write_text(code.replace("points[:, 2]", "points[:, 3]"))
    capfd.readouterr()
    assert agent(*sim, "--duration", 2) == 1
    assert capfd.readouterr().err.strip() in text


def test_the_manual_names_all_of_the_api():
    manual = (DOCS / "api.md").read_text(encoding="utf-8")
    assert [name for name in api.__all__ if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (None, "cannot read"),
        ("x = 1\ndef f(:\n", "mine.py, line 2: SyntaxError"),
        ("\nimport nowhere", "mine.py, line 2: ModuleNotFoundError: No module named 'nowhere'"),
        ("import sys\nsys.exit()", "mine.py, line 2: SystemExit"),
        ("import helper", "helper.py, line 3: ZeroDivisionError"),
        ("STAGE = 3", "mine.py must define STAGE, a subclass of onboard.api.Stage"),
        (HEAD + "    inputs = ('imu',)" + TAIL, "mine.py, line 2: `inputs` must be a tuple"),
        (HEAD + "    Options = dict" + TAIL, "Options must extend onboard.api.Config"),
        (HEAD + "    x = Tunable('speed', 1, 0, 2)" + TAIL, "mine.py, line 4: a parameter's name"),
        (HEAD + "    x = Tunable('X', 3, 0, 2)" + TAIL, "mine.py, line 4: X must be 0 to 2"),
        (HEAD + "    x = Tunable('NAV_SPEED', 1, 0, 2)" + TAIL, "NAV_SPEED is declared twice"),
        (HEAD + "    def __init__(self, c, o):\n        {}['k']" + TAIL, "line 5: KeyError: 'k'"),
        (HEAD + "    def warm_up(self):\n        1 / 0" + TAIL, "line 5: ZeroDivisionError"),
    ],
)
def test_a_mistake_before_the_flight_is_one_line_with_both_files(tmp_path, capfd, code, words):
    files = {"mine_py": code, "helper_py": "\n\n1 / 0"} if code else {}
    assert agent("sim", scenario_with(tmp_path, MINE, **files), "--fast", "--runner=inline") == 1
    error = capfd.readouterr().err
    assert re.search(r"scenario.toml, line \d+: stages.mine: ", error) and words in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("raise OSError('port \\udcff')", "OSError: port ?"),
        ("yield 3", "a stage cannot give a int"),
        ("yield Guidance(0.0)", "a stage that gives Guidance must set `guides` or `routes`"),
        ("yield PoseFix(0, (0, 0), (1, 0, 0, 0), 1, 1)", "PoseFix.position_world_m must be 3"),
        ("yield PoseFix(0, (0, 0, 0), (0, 0, 0, 0), 1, 1)", "PoseFix.q_world_body must be a unit"),
        ("yield Value('much too long', 1)", "a value's name is 1 to 10"),
        ("yield Points('p', [1, 2])", "points are rows of 3 numbers"),
        ("yield Lines('p', [], 'red')", "a colour is like '#ff8000'"),
        ("yield ImageSample(0, 'c', [1])", "its ImageSample is malformed"),
        ("while True: yield Value('v', 1)", "over 1000 outputs"),
        ("yield sample", "it gives a sample of a kind that it takes"),
        ("yield PoseFix(1.7e9, (0, 0, 0), (1, 0, 0, 0), 1, 1)", "PoseFix.t_s is 1.7e+09, which is"),
        ("yield PoseFix(0, (0, 0, 0), (1, 0, 0, 0), 1e200, 1)", "PoseFix.position_sigma_m must"),
        ("yield VelocityFix(0, (0, 0, 0), (1, -1, 1))", "VelocityFix.sigma_mps cannot be negative"),
        ("yield RangeSample(1e9, 1.0)", "RangeSample.t_s is 1e+09, which is in the future"),
        ("yield MocapSample(0, (1e308, 0, 0), (1, 0, 0, 0))", "its MocapSample has an absurd"),
        ("yield AltitudeSample(0, None)", "its AltitudeSample is malformed"),
        ("self.guides = True; yield Guidance(0, setpoint=1)", "Guidance.setpoint and Payload"),
    ],
)
def test_a_wrong_output_is_refused_at_its_line(tmp_path, line, words):
    code = f"{HEAD}    def process(self, sample, situation):\n        {line}{TAIL}"
    scenario = load_scenario(scenario_with(tmp_path, MINE, mine_py=code))
    simulation = Simulation(scenario, make_runner=InlineRunner)
    simulation.run(0.1)
    assert simulation.stage_failures()["mine"].startswith(f"mine.py, line 5: {words}")


def test_a_stage_cannot_flood_the_radio(tmp_path):
    code = f"""{HEAD}    def process(self, sample, situation):
        yield from (Value(f"v{{n}}", sample.t_s) for n in range(8))
        if round(sample.t_s * 200) % 10 == 0:
            yield from (Points(f"p{{n}}", [(sample.t_s, n, 0)] * 500) for n in range(2))
        yield Notice(Severity.WARNING, f"at {{sample.t_s}}"){TAIL}"""
    scenario = load_scenario(scenario_with(tmp_path, MINE, mine_py=code))
    simulation, frames = Simulation(scenario, make_runner=InlineRunner), []
    while simulation.t_s < 10:
        simulation.step()
        frames += simulation.agent.endpoint.downlink.pump(simulation.t_s)
    messages, joiner = Parser().feed(b"".join(frames)), Joiner()
    sent = lambda name: [m for m in messages if m.name == name]  # noqa: E731
    assert len(sent("ATTITUDE")) > 185 and len(sent("STATUSTEXT")) <= 13
    assert len(sent("NAMED_VALUE_FLOAT")) == pytest.approx(180, abs=5)
    assert 4500 < sum(len(m.raw) for m in sent("TUNNEL")) < 0.13 * 57_600
    assert {m["name"] for m in sent("NAMED_VALUE_FLOAT")[-8:]} == {f"v{n}" for n in range(8)}
    assert sent("NAMED_VALUE_FLOAT")[-1]["value"] > 9.9  # the newest, and no backlog
    chunks = (m["payload"][: m["payload_length"]] for m in sent("TUNNEL"))
    whole = filter(None, (joiner.add(0, drawing.PAYLOAD_TYPE, chunk) for chunk in chunks))
    shapes = [drawing.decode(frame.data) for frame in whole]
    assert {shape.name for shape in shapes} == {"p0", "p1"}
    assert shapes[-1].points_world_m.shape == (120, 3) and shapes[-1].points_world_m[0, 0] > 7


def test_a_long_drawing_of_strokes_keeps_whole_ones():
    strokes = [row for n in range(300) for row in ((n, 0, 0), (n, 1, 0), (np.nan,) * 3)]
    points_m = drawing.decode(drawing.encode(api.Lines("rays", strokes).shape)).points_world_m
    starts, ends, gaps = points_m[0::3], points_m[1::3], points_m[2::3]
    assert len(starts) == 40 and (starts[0, 0], starts[-1, 0]) == (0, 299)
    assert np.array_equal(ends - starts, [(0, 1, 0)] * 40) and np.isnan(gaps).all()


def test_a_driver_and_its_own_samples_are_simulated_recorded_and_replayed(tmp_path, capfd):
    wall_m = load_scenario("mocap").world.size[0]
    tables = f"""
        [sensors.beam]
        kind = "beam.py"
        noise_m = 0.01
        [stages.mine]
        kind = "from_beam.py"
        wall_m = {wall_m}
    """
    path = scenario_with(tmp_path, tables, beam_py=BEAM, from_beam_py=FROM_BEAM)
    out, poses = tmp_path / "out", tmp_path / "poses.tum"
    assert agent("sim", path, "--fast", "--duration", 3, "--record", "--out", out, "--json") == 0
    summary = json.loads(capfd.readouterr().out)
    assert summary["estimators"]["mine"]["fixes"] == 60
    assert Path(summary["recording"]).parent == out / "recordings"
    estimator = tmp_path / "from_beam.py"
    assert agent("replay", out, "--estimator", estimator, "--out", poses, "--json") == 0
    assert json.loads(capfd.readouterr().out)["poses"] == 60
    north_m, east_m = np.loadtxt(poses)[:, 1:3].T
    assert north_m == pytest.approx(np.loadtxt(out / "truth.tum")[:60, 1], abs=0.06)
    assert north_m.std() > 0.005 and (east_m == 0.25).all()


def test_a_driver_without_a_model_is_read_and_its_mistake_bars_arming(tmp_path):
    code = BEAM.replace("def simulate", "def unused")
    path = scenario_with(tmp_path, "[sensors.beam]\nkind = 'beam.py'", beam_py=code)
    with closing(Simulation(load_scenario(path))) as simulation:
        simulation.run(2.0)
        problem = simulation.agent.commander.arming_problem()
    assert problem == "beam failed (beam.py, line 16: OSError: no such port)"


def test_a_worker_needs_no_file_and_an_edit_makes_another_flight(tmp_path, monkeypatch):
    code = "from size import SIZE\n" + HEAD + "    def summary(self): return {'size': SIZE}" + TAIL
    path = scenario_with(tmp_path, MINE, mine_py=code, size_py="SIZE = 1")
    sent, before = pickle.dumps(load_scenario(path)), repr(load_scenario(path))
    write(tmp_path, size_py="SIZE = 22")
    edited = load_scenario(path)
    assert repr(edited) != before
    assert Simulation(edited, make_runner=InlineRunner).summary()["stages"]["mine"] == {"size": 22}
    (tmp_path / "mine.py").unlink()
    scenario = pickle.loads(sent)
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr("tempfile.tempdir", None)
    with closing(Simulation(scenario)) as simulation:
        assert simulation.summary()["stages"]["mine"] == {"size": 1}
        assert list(temporary.iterdir())
    assert not list(temporary.iterdir())


def test_a_file_may_have_a_librarys_name(tmp_path):
    tables = "[stages.mine]\nkind = 'random.py'"
    scenario = load_scenario(scenario_with(tmp_path, tables, random_py=HEAD + TAIL))
    assert scenario.stages["mine"].cls.__name__ == "Mine"
    assert hasattr(sys.modules["random"], "gauss")


def test_an_installed_package_offers_stages_and_drivers(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (info := site / "lab_code-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-code\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[mavdeck.stages]\nfrom-beam = from_beam\n[mavdeck.sensors]\nbeam = beam:Beam\n"
    )
    write(site, beam_py=BEAM, from_beam_py=FROM_BEAM)
    monkeypatch.setenv("PYTHONPATH", f"{DOCS.parent}:{site}")
    path = scenario_with(tmp_path, "[sensors.beam]\n[stages.From_Beam]")
    words = [sys.executable, "-m", "onboard", "sim", path, "--fast", "--duration=2", "--json"]
    done = subprocess.run(words, capture_output=True, check=True)
    assert json.loads(done.stdout)["estimators"]["from_beam"]["fixes"] == 40
