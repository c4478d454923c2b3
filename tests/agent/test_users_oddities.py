"""Users' code in the other ways that people write it, and with outputs that would do harm."""

import math
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from onboard import api
from onboard.agent.stage import STAGES, Payload
from onboard.agent.stage_host import StageHost
from onboard.agent.stage_runner import InlineRunner
from onboard.control.setpoint import Setpoint
from onboard.hardware.drivers import DRIVERS, DriverSetup, checked_samples
from onboard.runtime.driver_thread import DriverThread
from onboard.runtime.process_runner import ProcessRunner
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.users_code import scenario_with, write

HEAD = """\
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from onboard.api import *
OLD = Parameter("OLD", 2, 0, 9, "", "")
class Mixin:
    gain = Tunable("GAIN", 3, 0, 9)
"""


def simulation_of(folder, body, before="", runner=InlineRunner, name="mine.py"):
    code = f"{HEAD}{before}\nclass Mine(Mixin, Stage):\n    {body}\nSTAGE = Mine\n"
    (folder / name).write_bytes(code.replace("\n", "\r\n").encode("utf-8-sig"))
    path = scenario_with(folder, f"[stages.mine]\nkind = '{name}'")
    return Simulation(load_scenario(path), make_runner=runner)


def in_auto(folder, guidance):
    body = f"""inputs, guides = [RangeSample], True
    def process(self, sample, situation): return {guidance}"""
    simulation = simulation_of(folder, body)
    commander = simulation.agent.commander
    for seconds, order in ((2, commander.arm), (0, commander.take_off), (3, commander.start_auto)):
        fly(simulation, seconds)
        order()
    return simulation


def fly(simulation, seconds):
    for _ in range(round(seconds * simulation.turn_rate_hz)):
        simulation.step()


@pytest.mark.parametrize(
    ("before", "start"),
    [
        ("", "def __init__(self): self.n = 0"),
        ("", "def __init__(self): super().__init__(); self.n = 0"),
        ("", "def __init__(self, context): super().__init__(context); self.n = 0"),
        ("", "def __init__(self, c, o): self.n = 0"),
        ("", "def __init__(self, *a, **k): super().__init__(*a, **k); self.n = 0"),
        ("@dataclass", "n: int = 0"),
    ],
)
def test_a_stage_may_begin_in_any_of_the_usual_ways(tmp_path, before, start):
    body = f"""{start}
    inputs = (RangeSample)
    parameters = (OLD,)
    def process(self, sample, situation): self.n += 1
    def summary(self):
        values = np.array([self.gain, self.context.parameters[OLD]])
        return {{"fed": self.n > 0 and self.options is not None, "all": {{"values": values}}}}"""
    simulation = simulation_of(tmp_path, body, before, name="my stage-2.py")
    fly(simulation, 0.2)
    assert simulation.summary()["stages"]["mine"] == {"fed": True, "all": {"values": [3, 2]}}


def test_a_stage_without_inputs_is_told_so_and_cannot_hide_its_tunable(tmp_path):
    simulation = simulation_of(tmp_path, "def process(self, sample, situation): pass")
    assert simulation.agent.notices[0][1] == "mine gets no samples: it has no `inputs`"
    with pytest.raises(api.MavdeckError, match="line 10: GAIN is the operator's to set"):
        simulation_of(tmp_path, "def warm_up(self): self.gain = 1")


def test_guidance_in_wrong_units_is_held_to_the_limits(tmp_path):
    simulation = in_auto(tmp_path, "Guidance(sample.t_s, (4e9, 0, 0), 30, False, None, 1.0)")
    simulation.agent.parameters.set("LIM_STAGE_SPEED", 0.3)
    fly(simulation, 2)
    reference = simulation.agent.commander.reference
    assert reference.velocity_world_mps == pytest.approx((0.3, 0, 0), abs=0.01)
    assert simulation.plant.truth.rate_body_rps[2] == pytest.approx(math.radians(120), abs=0.3)
    assert sum("held to LIM_STAGE_SPEED" in text for _, text in simulation.agent.notices) == 1


def test_a_height_with_the_wrong_sign_does_not_fly_into_the_floor(tmp_path):
    simulation = in_auto(tmp_path, "Guidance(sample.t_s, down_m=1.5)")
    fly(simulation, 5)
    legs_m = simulation.scenario.airframe.leg_height_m
    assert -simulation.plant.truth.position_world_m[2] - legs_m == pytest.approx(0.25, abs=0.08)


def test_fixes_that_claim_to_be_exact_leave_the_filter_sound(tmp_path):
    body = """inputs = (MocapSample,)
    def process(self, s, situation):
        return [PoseFix(s.t_s, s.position_world_m, s.q_world_body, 0, 0)] * 3"""
    simulation = simulation_of(tmp_path, body)
    simulation.agent.parameters.set("EST_SOURCE", 1)
    fly(simulation, 3)
    state, truth = simulation.agent.state, simulation.plant.truth
    assert state.has_position and math.dist(state.position_world_m, truth.position_world_m) < 0.05


def test_a_flood_of_outputs_makes_the_stage_late_and_not_the_loop(tmp_path):
    body = """inputs = (ImuSample,)
    def process(self, sample, situation): return [Value("v", n) for n in range(1000)]"""
    with closing(simulation_of(tmp_path, body, runner=ProcessRunner)) as simulation:
        agent, taken_s = simulation.agent, []
        agent.parameters.set("FS_STAGE_HUNG", 600)
        agent.output_listeners.append(lambda *_: taken_s.append(agent.now_s))
        while len(taken_s) < 5000 or not agent.notices:
            assert not agent.runners[0].failure
            simulation.step()
            time.sleep(0.001)
        assert np.unique(taken_s, return_counts=True)[1].max() == 100
        assert agent.notices[0][1] == "mine cannot keep up"


@dataclass
class Labelled(api.RangeSample):
    label: str


def test_a_drivers_samples_reach_the_loop_as_plain_numbers_and_as_copies():
    grey = np.zeros((2, 2), np.uint8)
    given = [
        Labelled(np.float32(1), np.array([2]), "left"),
        api.ImuSample(1, np.zeros((3, 1)), [0, 0, -9]),
        api.ImageSample(1, "front", grey),
    ]
    ranged, imu, image = checked_samples(given, lambda: 1.0)
    grey += 1
    assert repr((ranged, imu.gyro_body_rps)) == repr((Labelled(1.0, 2.0, "left"), (0.0, 0.0, 0.0)))
    assert not image.grey.any()


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (api.RangeSample(1.7e9, 1.0), "in the future"),
        (api.ScanSample(1.0, 0.0, 0.1, np.zeros(0), 5.0), "malformed"),
        (api.ScanSample(1.0, 0.0, 0.1, np.ones(9), math.inf), "malformed"),
        (api.ScanSample(1.0, None, 0.1, np.ones(9), 5.0), "malformed"),
    ],
)
def test_a_drivers_sample_that_the_loop_could_not_use_is_refused(sample, words):
    with pytest.raises(api.MavdeckError, match=words):
        checked_samples(sample, lambda: 1.0)


def test_a_driver_that_never_waits_is_paced(tmp_path):
    code = """\
        from onboard.api import *
        class Eager(Driver):
            def __init__(self): self.reads = 0
            def read(self, clock):
                self.reads += 1
                return RangeSample(clock(), 1.0)
        SENSOR = Eager
    """
    write(tmp_path, eager_py=code)
    plugin, start_s = DRIVERS.find("eager.py", tmp_path), time.monotonic()
    driver = plugin.make(DriverSetup("eager", Path(), Path()))
    with closing(DriverThread(driver, time.monotonic, plugin)) as thread:
        while driver.reads < 400:
            assert driver.trouble is None
            time.sleep(0.01)
    assert thread.take() and driver.reads < 2300 * (time.monotonic() - start_s) + 50


def test_a_stage_may_extend_a_shipped_one(tmp_path):
    code = "from onboard.stages.flow_hover import STAGE as Base\nclass STAGE(Base): pass"
    write(tmp_path, hover_py=code)
    plugin = STAGES.find("hover.py", tmp_path)
    plugin = replace(plugin, options=plugin.cls.Options())
    given = [api.Guidance(0.0, setpoint=Setpoint((0, 0, -1))), Payload(0xD400, 1, b"map")]
    plugin.cls.__init__, plugin.cls.process = api.Stage.__init__, lambda *_: given
    situation = api.Situation(api.NavState(), False, api.Mode.STANDBY, None)
    assert StageHost(plugin, None).process(api.Sample(0.0), situation)[0] == given


def test_a_stage_that_keeps_an_estimator_from_flying_is_named(tmp_path):
    head = "from onboard.api import *\nclass STAGE(Stage):\n    inputs = (MocapSample,)\n"
    fix = "    def process(self, s, _): yield PoseFix(s.t_s, (0, 0, 0), (1, 0, 0, 0), 1, 1)"
    tables = "[stages.logger]\nkind = 'logger.py'\n[stages.vio]\nkind = 'vio.py'"
    path = scenario_with(tmp_path, tables, logger_py=head, vio_py=head + fix)
    fly(simulation := Simulation(load_scenario(path), make_runner=InlineRunner), 4)
    assert [text for _, text in simulation.agent.notices] == [
        "logger flies, but gives no fixes: set `estimates` in vio"
    ]


def test_a_crash_is_noticed_though_a_process_of_the_stages_lives_on(tmp_path):
    body = """inputs = (ImuSample,)
    def process(self, sample, situation):
        import os, time
        os._exit(3) if os.fork() else time.sleep(30)"""
    with closing(simulation_of(tmp_path, body, runner=None)) as simulation:
        fly(simulation, 0.1)
        assert simulation.stage_failures() == {"mine": "it ended with status 3"}
