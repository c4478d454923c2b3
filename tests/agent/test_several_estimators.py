"""One estimator flies, and the others run beside it."""

import json

import numpy as np
import pytest

from gcs.live import RequestState
from onboard.agent.stage import Payload
from onboard.agent.stage_runner import InlineRunner
from onboard.cli import main
from onboard.control.commander import Mode
from onboard.control.guidance import Goal
from onboard.protocol.payloads.flow import FlowStatus
from onboard.services.parameter_storage import ParameterStorage
from onboard.sim import simulation
from onboard.sim.scenario import load_scenario
from tests.support.flying import Rehearsal
from tests.support.users_code import scenario_with

# Motion capture, moved east by an offset.
SHIFTED = """\
    from onboard.api import *

    class Shifted(Stage):
        class Options(Config):
            east_m: float = 0.0
            number: int = 0

        inputs = (MocapSample,)
        estimates = True
        broken = Tunable("BROKEN", 0, 0, 2)

        def arming_problem(self):
            return "it is off" if self.options.east_m else None

        def process(self, sample, situation):
            assert self.broken != self.options.number
            north_m, east_m, down_m = sample.position_world_m
            place_m = (north_m, east_m + self.options.east_m, down_m)
            yield PoseFix(sample.t_s, place_m, sample.q_world_body, 0.01, 0.02)

    STAGE = Shifted
"""
TABLES = """
    [stages.right]
    kind = "shifted.py"
    number = 1
    [stages.wrong]
    kind = "shifted.py"
    number = 2
    east_m = 0.5
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_usual_runner", InlineRunner)
    return scenario_with(tmp_path, TABLES, shifted_py=SHIFTED)


@pytest.fixture
def flight(path, tmp_path):
    storage = ParameterStorage(tmp_path / "stored.json")
    flight = Rehearsal("EST_SOURCE=1", scenario=path, storage=storage)
    flight.until(lambda: flight.vehicle.parameters.complete)
    flight.commander.arm()
    flight.commander.take_off(1.0)
    flight.until(lambda: flight.commander.mode is Mode.HOLD)
    return flight


def choose(flight, number):
    return flight.settle(flight.vehicle.parameters.set("EST_STAGE", number))


def test_only_the_first_flies_and_each_has_its_track_and_error(path, tmp_path):
    out = tmp_path / "out"
    words = ["--fast", "--duration", "8", "--set", "EST_SOURCE=1", "--out", str(out)]
    assert main(["sim", path, *words]) == 0
    summary = json.loads((out / "summary.json").read_text())
    right, wrong = summary["estimators"].values()
    assert (right["flies"], wrong["flies"], wrong["state"]) == (True, False, "tracking")
    assert right["error_rms_m"] < 0.02 and summary["estimate_rms_m"] < 0.02
    assert wrong["error_rms_m"] == pytest.approx(0.5, abs=0.01)
    tracks = [np.loadtxt(out / f"estimate-{name}.tum") for name in ("right", "wrong")]
    assert len(tracks[0]) > 100 and (tracks[1] - tracks[0])[:, 2] == pytest.approx(0.5, abs=1e-3)


def test_a_change_in_flight_moves_the_estimate_and_not_the_vehicle(flight, tmp_path):
    east_m = flight.truth.position_world_m[1]
    assert choose(flight, 2) is RequestState.CONFIRMED
    flight.run(4)
    assert flight.truth.position_world_m[1] == pytest.approx(east_m, abs=0.1)
    assert flight.agent.state.position_world_m[1] == pytest.approx(east_m + 0.5, abs=0.1)
    assert "The on-board estimator is wrong" in flight.notices
    assert "EST_STAGE" not in ParameterStorage(tmp_path / "stored.json").values


def test_the_failure_of_one_beside_changes_nothing_and_it_cannot_take_over(flight):
    flight.commander.go_to(Goal((3.0, 3.0, -1.0)))
    flight.agent.parameters.set("BROKEN", 2)
    flight.run(0.3)
    flight.agent.parameters.set("BROKEN", 0)
    assert flight.notices[-1] == "wrong failed (shifted.py, line 16: AssertionError)"
    assert flight.commander.mode is Mode.GOTO
    flight.run(1.5)
    assert flight.agent.estimators.tracks["wrong"].state(flight.agent.now_s) == "restarted"
    assert choose(flight, 2) is RequestState.REFUSED
    assert flight.agent.estimators.flying == "right"


def test_the_flying_one_is_not_believed_after_a_restart_until_the_vehicle_is_down(flight):
    flight.agent.parameters.set("BROKEN", 1)
    flight.run(0.3)
    flight.agent.parameters.set("BROKEN", 0)
    flight.until(lambda: not flight.commander.armed)
    assert "Position lost: landing" in flight.notices and flight.simulation.contact is None
    flight.until(lambda: flight.commander.arming_problem() is None)
    home_m = flight.agent.runners[0].context.home.position_world_m
    assert home_m == pytest.approx(flight.truth.position_world_m, abs=0.7)


def test_two_of_a_kind_do_not_mix_what_they_send():
    changes = ["stages.paper.kind=flow-direction", "stages.paper.form=paper"]
    flight = simulation.Simulation(load_scenario("flow-hover", changes=changes))
    senders, publish = [], flight.agent.publisher.publish

    def note(now_s, name, output):
        if isinstance(output, Payload) and output.payload_type == FlowStatus.TYPE:
            senders.append(name)
        publish(now_s, name, output)

    flight.agent.publisher.publish = note
    flight.run(2.0)
    assert len(senders) > 5 and set(senders) == {"flow-direction"}
    flight.agent.parameters.set("EST_STAGE", 2)
    while flight.t_s < 4:
        flight.step()
    assert set(senders[-5:]) == {"paper"}


def test_a_recorded_simulation_replays_to_the_same_poses(tmp_path):
    out, poses = tmp_path / "out", tmp_path / "poses.tum"
    words = ["--fast", "--duration", "6", "--record", "--out", str(out)]
    assert main(["sim", "flow-hover", *words, "--set", "stages.other.kind=flow-direction"]) == 0
    assert main(["replay", str(out), "--estimator", "flow-direction", "--out", str(poses)]) == 0
    flown = (out / "estimate-flow-direction.tum").read_text().splitlines()
    assert len(flown) > 100 and set(flown) <= set(poses.read_text().splitlines())
