"""What users' stages draw and publish, several estimators, and the computer's load."""

import numpy as np
import pytest
from PySide6.QtWidgets import QMessageBox, QPushButton, QTabBar

from gcs.live.station import Station
from gcs.logs import load
from gcs.views.drawings import LASTS_S, Drawings
from gcs.views.estimators import ErrorReference, EstimatorHistory
from gcs.views.named_values import own_values, short_name
from gcs.views.plots.curves import Curves
from gcs.views.plots.views import views
from onboard.cli import main as agent_main
from onboard.common.paths import find_resource
from onboard.protocol.framing import Encoder
from onboard.protocol.links import open_link
from onboard.protocol.payloads import drawing, estimators, setup
from onboard.protocol.tunnel import Splitter
from tests.support.bench import Served
from tests.support.flight_controllers import Aircraft, FlyingCopter
from tests.support.payloads import stored
from widgets.panels.load_view import LoadView

SHIFTED = """
from onboard.api import *

class STAGE(Stage):
    class Options(Config):
        north_m: float = 0.0
        is_mute: bool = False

    inputs, estimates = (MocapSample,), True

    def process(self, sample, situation):
        north, east, down = sample.position_world_m
        if not self.options.is_mute:
            place = (north + self.options.north_m, east, down)
            yield PoseFix(sample.t_s, place, sample.q_world_body, 0.01, 0.02)
"""
SKETCHER = """
from onboard.api import *

class STAGE(Stage):
    inputs = (MocapSample,)
    reach_m = Tunable("MY_REACH", 1.0, 0.1, 3, "m", "How far the line goes")

    def process(self, sample, situation):
        yield Value("reach", self.reach_m)
        yield Lines("<b>way</b>", [(0, 0, 0), (self.reach_m, 0, 0)], "#00ff00")
        yield Points("early", [(1, 1, -1)] if sample.t_s < 3 else [])
"""
STAGES = """
[stages]
sketcher = { kind = "sketcher.py" }
exact = { kind = "shifted.py" }
shifted = { kind = "shifted.py", north_m = 0.2 }
mute = { kind = "shifted.py", is_mute = true }
"""


def write_stages(folder):
    (folder / "shifted.py").write_text(SHIFTED)
    (folder / "sketcher.py").write_text(SKETCHER)


@pytest.fixture(scope="module")
def tlog(tmp_path_factory):
    write_stages(folder := tmp_path_factory.mktemp("stages"))
    (folder / "s.toml").write_text(find_resource("scenario", "mocap").read_text() + STAGES)
    words = ["sim", str(folder / "s.toml"), "--fast", "--duration", "8", "--out", str(folder)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("signal.signal", lambda *_: None)
        assert agent_main(words) == 0
    return folder / "flight.tlog"


class Heard:
    """A live flight that is told what to hear."""

    def __init__(self):
        self.station, self.encoder, self.splitter = (
            Station(lambda _: None),
            Encoder(1, 1),
            Splitter(),
        )
        self.say(0, "HEARTBEAT", type=2, autopilot=0)
        self.flight = self.station.vehicles()[0].flight

    def say(self, t_s, message, **fields):
        self.station.step(t_s, self.encoder.encode(message, **fields))

    def tunnel(self, t_s, payload_type, data, version=1):
        for chunk in self.splitter.split(payload_type, version, data):
            self.say(t_s, "TUNNEL", **chunk)

    def draw(self, t_s, name, count, version=1):
        shape = drawing.make(name, np.ones((count, 3)), "#ffffff", False)
        self.tunnel(t_s, drawing.PAYLOAD_TYPE, drawing.encode(shape), version)


def test_the_newest_drawing_of_each_name_stands_until_it_is_cleared_or_no_longer_repeated():
    heard = Heard()
    drawings = Drawings(heard.flight)

    def sizes(at_s):
        return {shape.name: len(shape.points_world_m) for _, shape in drawings.at(at_s)}

    heard.draw(1, "a", 100)
    assert sizes(1) == {"a": 100}
    heard.draw(1, "b", 2)  # in the same instant, after the view has looked
    heard.draw(2, "a", 3)
    heard.draw(2.5, "a", 9, version=2)
    heard.tunnel(2.6, drawing.PAYLOAD_TYPE, b"damaged")
    assert sizes(3) == {"a": 3, "b": 2}
    heard.draw(4, "b", 0)
    assert sizes(4) == {"a": 3}
    assert [sizes(t_s) for t_s in (0.5, 1.5, 60, 3 + LASTS_S, 3)] == [
        {}, {"a": 100, "b": 2}, {"a": 3}, {}, {"a": 3, "b": 2},
    ]  # fmt: skip


def test_without_truth_the_error_is_the_vehicles_own_and_references_are_not_mixed():
    heard = Heard()
    history = EstimatorHistory(heard.flight)
    for t_s, has_mocap in ((1, True), (2, False)):
        row = estimators.EstimatorRow("a", "tracking", True, (0, 0, 0), 0, 100 * t_s)
        table = estimators.EstimatorTable([row], has_mocap)
        heard.tunnel(t_s, estimators.PAYLOAD_TYPE, estimators.encode(table))
        history.update()
    assert [history.latest(t_s).reference for t_s in (1, 2)] == [
        ErrorReference.MOCAP,
        ErrorReference.FLOWN,
    ]
    np.testing.assert_equal(history.errors_m("a", ErrorReference.MOCAP, 0, 9).values, [0.1, np.nan])


def test_errors_against_truth_are_not_swollen_by_the_radios_delay(tlog):
    (history := EstimatorHistory(load(tlog).flights[0])).update()
    assert np.nanmax(np.abs(np.diff(history.track_m("exact", 0, 8), axis=0))) > 0.2  # it moves
    for name, expected_m in (("exact", 0.0), ("shifted", 0.2)):
        errors_m = history.errors_m(name, ErrorReference.TRUTH, 1.5, 8).values
        assert len(errors_m) > 10 and np.abs(errors_m - expected_m).max() < 0.015


def test_a_log_shows_drawings_values_and_estimators(window, wait, qtbot, replay, tlog):
    dock = window.docks.by_name["estimators"]
    replay()
    qtbot.wait(600)
    assert dock.isHidden()
    playback = replay(tlog)
    wait(lambda: not dock.isHidden())
    window.show_layout("Fly")
    view, panel = window.docks.reveal("map").view, window.docks.reveal("estimators")

    def names():
        return {words.text for words in view.sketch.words}

    playback.seek(7.0)
    wait(lambda: {"— <b>way</b>", "exact: chosen", "shifted", "mute: starting"} == names(), 20)
    playback.seek(2.0)
    wait(lambda: "+ early" in names())
    wait(lambda: panel.flying.text().startswith("Motion capture flies"))
    assert [cells[0].text for cells in panel.model.rows] == ["exact", "shifted", "mute"]
    assert float(panel.model.rows[1][2].text) == pytest.approx(0.2, abs=0.015)
    assert "simulator's truth" in panel.reference.text() and panel.choose_button.isHidden()

    def rows_of_tabs():
        bars = [bar for bar in window.findChildren(QTabBar) if bar.isVisible() and bar.x() >= 0]
        return sum(bar.tabText(0) == "Estimators" for bar in bars)

    wait(lambda: rows_of_tabs() == 1, 5)
    (plots := window.docks.reveal("plots")).list_views()
    (reach,) = plots.values.actions()
    reach.trigger()
    assert reach.text() == "reach" and "NAMED_VALUE_FLOAT[reach].value" in window.context.plots


def test_the_operator_chooses_and_tunes_behind_an_autopilot(window, wait, tmp_path):
    write_stages(tmp_path)
    copter = FlyingCopter(FlyingCopter.SETTINGS)
    aircraft = Aircraft(tmp_path, copter, "[parameters]\nEST_SOURCE = 1\n[sensors.mocap]" + STAGES)
    plant, values = aircraft.airframe.plant, aircraft.agent.parameters.values
    copter.fly = lambda: plant.step(plant.truth.t_s + 0.005, [0] * 4)
    window.sources.connect_to("udpin:127.0.0.1:0")
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), aircraft):
        wait(lambda: not window.docks.by_name["estimators"].isHidden())
        panel = window.docks.reveal("estimators")
        wait(lambda: panel.choose_button.isEnabled() and panel.flying.text() == "exact flies")
        assert panel.reference.text() == "Error against motion capture"

        def choose(index):
            panel.list_choices()
            panel.choices.actions()[index].trigger()

        def agree():
            box = wait(lambda: [b for b in window.findChildren(QMessageBox) if b.isVisible()])[0]
            text = box.text()
            box.findChild(QPushButton, "confirm").click()
            return text

        choose(1)
        wait(lambda: panel.flying.text() == "shifted flies")
        copter.armed = True
        wait(lambda: aircraft.agent.commander.armed and window.context.vehicle.commands.armed)
        choose(2)
        assert values["EST_STAGE"] == 2 and "is armed" in agree()
        wait(lambda: "refused" in panel.outcome.text())
        assert "mute cannot take over: its state is 'starting'" in panel.outcome.text()
        choose(0)
        assert "0.20 m apart" in agree()
        wait(lambda: panel.flying.text() == "exact flies" and panel.outcome.isHidden())

        model = window.docks.reveal("agent_parameters").model
        wait(lambda: "MY_REACH" in model.rows)
        model.setData(model.index(model.rows.index("MY_REACH"), 1), "1.5")
        wait(lambda: values["MY_REACH"] == 1.5)
        copter.armed = False


def test_the_load_is_plotted_with_units_and_apart_from_users_values():
    heard = Heard()
    heard.say(1, "NAMED_VALUE_FLOAT", name="lag_slam", value=40)
    assert views(heard.flight)["The agent's computer"] == []
    for name in ("lost_turns", "cpu_pct", "cpu_slam", "memory_mb", "mem_slam", "temp_c", "mine"):
        heard.say(1, "NAMED_VALUE_FLOAT", name=name, value=1)
    curves = Curves(heard.flight.store)
    assert [
        [f"{short_name(name)} {curves.get(name).unit}" for name in plot]
        for plot in views(heard.flight)["The agent's computer"]
    ] == [
        ["lost_turns "], ["lag_slam ms"], ["cpu_pct %", "cpu_slam %"],
        ["mem_slam MB", "memory_mb MB"], ["temp_c °C"],
    ]  # fmt: skip
    assert list(map(short_name, own_values(heard.flight.store))) == ["mine"]


def test_the_load_names_a_failed_stage_and_is_absent_from_an_older_report(themed_app, qtbot):
    qtbot.addWidget(view := LoadView())
    stages = [setup.StageLoad("slam", "it crashed: segmentation fault", 2, 35, 80, 210)]
    view.show_load(setup.ComputerLoad(3, 120, 450, 61.5, stages))
    assert view.summary.text() == "Computer: CPU 120 %, 450 MB, 62 °C, 3 lost turns"
    cells = [view.stages.index(0, at).data() for at in range(5)]
    assert cells == ["slam", "35 ms", "80 %", "210 MB", "2"]
    assert view.failures.text() == "slam: it crashed: segmentation fault"
    view.show_load(stored(setup.REPORT_TYPE).load)
    assert view.isHidden()
