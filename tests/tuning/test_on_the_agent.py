"""Streams, excitation and proposals, with the simulated agent behind a 57,600-baud radio."""

import json
import math

import numpy as np
import pytest

from gcs.live import RequestState as State
from gcs.parameters import read_parameters
from gcs.tuning import Tuner, analyze, propose, usual_excitation
from gcs.tuning.signals import read_tracking
from gcs.views.plots.tracking import tracking_curves
from main import main
from onboard.agent.endpoint import Command
from onboard.cli import main as agent_main
from onboard.common.errors import MavdeckError
from onboard.control.commander import Mode
from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.geometry.rotations import from_euler
from onboard.protocol.excitation import START, Excitation, Shape
from tests.support.bench import Bench
from tests.support.flying import Rehearsal
from tests.support.true_loops import Airframe, judge
from tests.support.tuning_rounds import DEFAULTS, ChangedAgent, Rig, loop_gains, meets_the_aim


class Hover:
    def __init__(self):
        self.simulation = (agent := ChangedAgent("mocap")).simulation
        self.bench = Bench(agent)
        self.vehicle = self.bench.ready()
        self.tuner = self.vehicle.service(Tuner)
        self.exciter = self.simulation.services.excitation
        self.on_the_ground = self.tuner.excite(usual_excitation("rate", "roll"))
        self.bench.settle(self.on_the_ground)
        self.bench.settle(self.vehicle.arm())
        self.bench.settle(self.vehicle.takeoff(1.2))
        self.steady()

    def steady(self):
        commander = self.simulation.agent.commander
        self.bench.until(lambda: commander.mode.name == "HOLD")
        self.bench.run(2.5)

    def start(self, excitation):
        request = self.tuner.excite(excitation)
        assert self.bench.settle(request) is State.CONFIRMED, request
        assert self.exciter.is_running

    @property
    def last_words(self):
        return self.simulation.agent.notices[-1][1]


@pytest.fixture(scope="module")
def hover():
    return Hover()


@pytest.mark.parametrize(
    ("loop", "axis", "shape"),
    [
        ("rate", "yaw", Shape.DOUBLET),
        ("attitude", "pitch", Shape.STEP),
        ("velocity", "y", Shape.CHIRP),
        ("position", "z", Shape.STEP),
    ],
)
def test_each_loop_is_excited_in_flight_and_heard_at_50_hz(hover, loop, axis, shape):
    flight, binding = hover.vehicle.flight, hover.tuner.editor.profile.binding(loop, axis)
    hover.tuner.focus(binding)
    hover.steady()
    from_s = hover.vehicle.now_s
    hover.start(excitation := usual_excitation(loop, axis, shape))
    hover.bench.run(2)
    assert hover.tuner.excitation_left_s == pytest.approx(excitation.duration_s - 2, abs=1)
    hover.bench.run(excitation.duration_s - 1.5)
    assert hover.last_words == "Excitation complete" and not hover.tuner.excitation_left_s
    tracking = read_tracking(flight.store, binding, from_s, math.inf)
    assert tracking.rate_hz >= 50
    if axis == "z":
        shown = tracking_curves(flight.store, binding, from_s).response
        assert float(shown.reading(from_s + 1)[1].split()[0]) > 0.5  # a height
    (response,) = analyze(flight, loop, axis, from_s=from_s)
    assert response.figures, response.problem
    assert hover.vehicle.latest("SYS_STATUS", 2.5) and hover.vehicle.latest(
        "LOCAL_POSITION_NED", 1.5
    )

    hover.tuner.focus(None)
    hover.bench.run(2)
    agent = hover.simulation.agent
    rates_hz = [agent.endpoint.downlink.rate_hz(name) for name in ("ATTITUDE", "DEBUG_VECT")]
    assert rates_hz == [20, 0] and agent.parameters.values["TUNE_TRACE"] == 0


def test_excitation_is_bounded_and_needs_a_hover(hover):
    assert hover.on_the_ground.state is State.REFUSED and "HOLD" in hover.on_the_ground.detail
    usual = usual_excitation("attitude", "roll")
    assert usual.to_params(7) == (3, 3, math.radians(4), 20, 0.3, 6, 7)  # the wire format
    with pytest.raises(MavdeckError, match="at most 15 deg"):
        hover.tuner.excite(usual._replace(amplitude=1.0))
    for change in (
        {"amplitude": math.radians(12)},  # allowed on the rig only
        {"amplitude": math.nan},
        {"duration_s": 600},
        {"to_hz": 90},
        {"from_hz": 0},
    ):
        request = hover.vehicle.command(START, *usual._replace(**change).to_params(1))
        assert hover.bench.settle(request) is State.REFUSED and not hover.exciter.is_running
    with pytest.raises(MavdeckError, match="does not know"):
        Excitation.from_params((9, 0, 0.1, 5, 1, 1))


@pytest.mark.parametrize("cause", ["stop", "command", "stick", "link", "drift"])
def test_anything_ends_an_excitation_and_a_repeat_does_not_restart_it(hover, cause):
    hover.steady()
    vehicle, bench, chirp = hover.vehicle, hover.bench, usual_excitation("attitude", "roll")
    if cause == "drift":
        vehicle.parameters.set("POS_XY_P", 0.0)
        chirp = Excitation(Shape.STEP, "velocity", "x", 0.5, 20, 0.05)
    hover.start(chirp)
    start = next(m for m in reversed(bench.sent()) if m.fields.get("command") == START)
    bench.up_is_cut = cause == "link"
    {
        "stop": hover.tuner.stop_excitation,
        "command": vehicle.hold,
        "stick": lambda: vehicle.send("MANUAL_CONTROL", x=300, z=500),
    }.get(cause, lambda: None)()
    bench.until(lambda: not hover.exciter.is_running, 3.0 if cause in ("link", "drift") else 0.2)
    notices = [text for _, text in hover.simulation.agent.notices if "Excitation" in text]
    assert notices[-1].startswith("Excitation ended") and (
        cause in notices[-1] or cause in ("command", "stick")
    )
    bench.up_is_cut = False
    vehicle.parameters.set("POS_XY_P", DEFAULTS["POS_XY_P"])
    hover.steady()
    hover.simulation.agent.endpoint.dispatch(start)
    assert not hover.exciter.is_running and hover.simulation.contact is None


@pytest.mark.parametrize("after_s", [0, 1.5])
def test_going_back_to_good_ends_an_excitation(hover, after_s):
    hover.steady()
    hover.tuner.excite(usual_excitation("attitude", "roll"))
    hover.bench.run(after_s)
    assert hover.exciter.is_running == bool(after_s)
    hover.tuner.back_to_good()
    hover.bench.run(0.5)
    assert not hover.exciter.is_running


def test_a_start_that_was_lost_does_not_begin_after_hold(hover):
    hover.steady()
    hover.bench.up_is_cut = True
    hover.tuner.excite(usual_excitation("attitude", "roll"))
    hover.bench.run(0.3)
    hover.bench.up_is_cut = False
    hover.vehicle.hold()
    hover.bench.run(2)
    assert not hover.exciter.is_running


@pytest.mark.parametrize(
    ("words", "inside", "beyond"),
    [
        ("tilt limit", *({"q_world_body": from_euler(0, rad, 0)} for rad in (0.51, 0.53))),
        ("rate limit", {"rate_body_rps": (2.4, 2.4, 0)}, {"rate_body_rps": (2.5, 2.5, 0)}),
        ("rate limit", {}, {"rate_body_rps": (math.nan, 0, 0)}),
        ("height outside", {"down_m": -0.41}, {"down_m": -0.39}),
        ("height outside", {"down_m": -2.49}, {"down_m": -2.51}),
        ("motors saturated", {"motor": 0.99}, {"motor": 1.0}),
        ("motors saturated", {"motor": 0.04}, {"motor": 0.03}),
    ],
)
def test_each_limit_ends_an_excitation_and_nothing_short_of_it(words, inside, beyond):
    agent = (simulation := ChangedAgent("mocap").simulation).agent
    agent.commander.armed, agent.commander.mode = True, Mode.HOLD
    exciter, plain = simulation.services.excitation, Setpoint((0, 0, -1))
    start_m = min(max(inside.get("down_m", -1.0), -2.4), -0.5)

    def adds_after(seconds, down_m=start_m, motor=0.5, **changes):
        for _ in range(round(seconds / 0.1)):
            agent.endpoint.heard_s = agent.now_s = agent.now_s + 0.1
            agent.estimator.state = NavState(
                agent.now_s, position_world_m=(3, 3, down_m), **changes
            )
            agent.controller.targets = Targets(motors=(0.5, 0.5, 0.5, motor))
            setpoint = plain
            for adjust in agent.setpoint_filters:
                setpoint = adjust(setpoint)
        return setpoint != plain

    assert not adds_after(0.1)
    exciter._start(Command(START, usual_excitation("attitude", "roll").to_params(1), None))
    assert adds_after(1.5, **inside)
    if "motor" in beyond:
        assert adds_after(0.9, **beyond)
    assert not adds_after(0.3 if "motor" in beyond else 0.1, **beyond)
    assert words in agent.notices[-1][1] and not adds_after(0.2)


def test_two_rounds_tune_a_hidden_airframe_and_nothing_is_sent_unasked():
    rig = Rig.drawn(seed=0, loss=0.02)
    before, flight = rig.verdicts("roll"), rig.vehicle.flight
    with pytest.raises(MavdeckError, match="Too little excitation"):
        propose(flight, "roll")
    rig.excite("roll")
    plant, (inertia, lag_s, _) = propose(flight, "roll").fit.plant, rig.airframes["roll"]
    assert plant.lag_s / plant.gain == pytest.approx(inertia * lag_s, rel=0.15)
    assert not flight.parameter_changes
    rig.apply("roll")
    proposal = rig.round("roll")
    after = rig.verdicts("roll")
    assert meets_the_aim(before, after) and rig.flown_step("roll")[0] < 15
    for loop, truth in zip(proposal.loops, after, strict=True):
        assert loop.predicted.margins.phase_deg == pytest.approx(truth.phase_margin_deg, abs=8)
        assert loop.predicted.figures.rise_s == pytest.approx(truth.rise_s, rel=0.2)


def test_the_rigs_own_log_on_the_command_line(tmp_path, capsys):
    assert agent_main(["sim", "rig", "--fast", "--out", str(tmp_path)]) == 0
    capsys.readouterr()
    log = str(tmp_path / "flight.tlog")
    assert main(["tune", "analyze", log, "--json"]) == 0
    found = {(r["loop"], r["axis"]): r for r in json.loads(capsys.readouterr().out)}
    for axis, inertia in (("roll", 0.034), ("pitch", 0.034), ("yaw", 0.035)):
        truths = judge(Airframe(inertia, 0.31744), *loop_gains(DEFAULTS, axis))
        for loop, truth in zip(("rate", "attitude"), truths, strict=True):
            assert found[loop, axis]["rise_s"] == pytest.approx(truth.rise_s, rel=0.2)
            assert found[loop, axis]["overshoot_pct"] == pytest.approx(truth.overshoot_pct, abs=5)

    assert main(["tune", "propose", log, "--json", "--out", str(tmp_path / "next.param")]) == 0
    proposal = json.loads(capsys.readouterr().out)
    assert read_parameters(tmp_path / "next.param") == proposal["gains"]
    assert 1 / proposal["plant"]["gain"] == pytest.approx(0.034, rel=0.3)
    assert main(["tune", "spectrum", log, "--json"]) == 0
    assert np.max(json.loads(capsys.readouterr().out)["frequency_hz"]) == pytest.approx(25, abs=1)
    for words, expected in ((["analyze"], "roll rate"), (["propose"], "Phase margin")):
        assert main(["tune", *words, log]) == 0 and expected in capsys.readouterr().out


def test_a_rig_that_flies_its_plan_says_how_to_take_it_over():
    flight = Rehearsal(scenario="rig")
    flight.simulation.start_plan()
    flight.until(lambda: flight.commander.mode is Mode.RIG)
    tuner, chirp = flight.vehicle.service(Tuner), usual_excitation("rate", "roll")
    refused = tuner.excite(chirp)
    flight.until(lambda: not refused.pending)
    assert refused.state is State.REFUSED and "send Hold first" in refused.detail
    flight.do(flight.vehicle.hold())
    flight.run(2.0)
    flight.do(tuner.excite(chirp))
    assert flight.simulation.services.excitation.is_running
