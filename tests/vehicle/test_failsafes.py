"""Failures of stages, and of the sensors of a vehicle that the agent flies by itself."""

import threading

import numpy as np
import pytest

from onboard.agent.stage import Notice, Stage
from onboard.agent.stage_runner import InlineRunner
from onboard.control.commander import Mode, Refused
from onboard.control.guidance import Goal, Guidance
from onboard.notices import Severity
from onboard.protocol.framing import Parser
from onboard.runtime.thread_runner import ThreadRunner
from onboard.samples import ImageSample, ImuSample, RangeSample
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.bench import wait_until


class Guide(Stage):
    inputs = (RangeSample,)
    guides = True

    def __init__(self):
        self.may_work, self.is_broken = threading.Event(), False
        self.may_work.set()

    def process(self, sample, situation):
        self.may_work.wait()
        if self.is_broken:
            raise IndexError("no such feature")
        return [Guidance(sample.t_s, (0.3, 0, 0), valid_s=60)]


def fly(simulation, seconds):
    """Returns how many heartbeats were sent."""
    frames = []
    for _ in range(round(seconds * simulation.scenario.rate_hz)):
        simulation.step()
        frames += simulation.agent.endpoint.downlink.pump(simulation.t_s)
    return sum(message.name == "HEARTBEAT" for message in Parser().feed(b"".join(frames)))


def airborne(*changes):
    simulation = Simulation(load_scenario("mocap", changes=changes))
    fly(simulation, 1.5)
    simulation.agent.commander.arm()
    simulation.agent.commander.take_off(0.6)
    fly(simulation, 2.0)
    return simulation, simulation.agent.commander


def notices(simulation):
    return [text for _, text in simulation.agent.notices]


def test_a_crashed_stage_holds_and_bars_goals_and_arming():
    simulation, commander = airborne()
    simulation.agent.add_stage(InlineRunner("guide", stage := Guide()))
    commander.start_auto()
    fly(simulation, 0.3)
    stage.is_broken = True
    fly(simulation, 0.3)
    assert commander.mode is Mode.HOLD
    assert notices(simulation)[-1] == "guide failed (IndexError: no such feature): holding"
    with pytest.raises(Refused, match="guide failed"):
        commander.go_to(Goal((2.0, 2.0, -1.0)))
    assert "guide failed" in commander.arming_problem()


def test_a_hung_stage_stalls_neither_control_nor_heartbeat_and_may_recover():
    simulation, commander = airborne()
    runner = ThreadRunner("guide", stage := Guide())
    stage.may_work.clear()
    simulation.agent.add_stage(runner)
    commander.start_auto()
    assert fly(simulation, 2.0) >= 4
    assert commander.mode is Mode.HOLD and "guide cannot keep up: holding" in notices(simulation)
    stage.may_work.set()
    wait_until(lambda: runner.lag_s(simulation.t_s) == 0)
    simulation.agent.parameters.set("FS_STAGE_LATE", 10)  # simulated time outruns any thread
    fly(simulation, 2.2)
    runner.finish()
    assert notices(simulation)[-1] == "guide works again" and commander.mode is Mode.HOLD


def test_a_stage_that_is_behind_skips_old_images_and_keeps_the_imu():
    class Slow(Guide):
        def process(self, sample, situation):
            self.may_work.wait()
            return [Notice(Severity.INFO, f"{type(sample).__name__[:3]} {sample.t_s}")]

    runner, skipped, done = ThreadRunner("slow", stage := Slow()), [], []
    stage.may_work.clear()
    runner.on_skip = skipped.append
    for t_s in range(5):
        runner.submit(t_s, ImuSample(t_s, (0, 0, 0), (0, 0, 0)), None)
        runner.submit(t_s, ImageSample(t_s, "front", np.zeros((2, 2))), None)
    stage.may_work.set()
    wait_until(lambda: done.extend(runner.collect(0)) or len(done) == 7)
    runner.finish()
    assert [n.text for n in done] == ["Imu 0", "Imu 1", "Imu 2", "Imu 3", "Ima 3", "Imu 4", "Ima 4"]
    assert [sample.t_s for sample in skipped] == [0, 1, 2]


def test_without_an_imu_the_motors_stop_rather_than_run_away():
    simulation, commander = airborne("sensors.imu.outages_s=[[3.5, 99]]")
    fly(simulation, 0.5)
    assert not commander.armed and notices(simulation)[-1] == "No IMU data: motors stopped"
