"""A stage that raises, crashes, hangs or leaks is named, gets its failsafe and is started again."""

import os
import time
from contextlib import closing

import numpy as np
import pytest

from onboard.agent.stage_runner import InlineRunner
from onboard.control.commander import Mode, Refused
from onboard.control.guidance import Goal
from onboard.protocol.framing import Parser
from onboard.runtime.process_runner import Backlog, ProcessRunner
from onboard.runtime.stage_messages import SHARED_BYTES, SharedImages, StageRequest
from onboard.samples import ImageSample, ImuSample
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.users_code import FAULTY, scenario_with

pytestmark = pytest.mark.skipif(os.name != "posix", reason="stages get no processes here")


class Flight:
    def __init__(self, folder, runner=None):
        path = scenario_with(folder, "[stages.guide]\nkind = 'faulty.py'", faulty_py=FAULTY)
        self.simulation = Simulation(load_scenario(path), make_runner=runner)
        self.agent, self.commander = self.simulation.agent, self.simulation.agent.commander
        self.close, self.set = self.simulation.close, self.agent.parameters.set
        self.frames = []

    def until(self, condition, pause_s=0.0):
        give_up_s = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < give_up_s, self.notices
            self.simulation.step()
            self.frames += self.agent.endpoint.downlink.pump(self.simulation.t_s)
            time.sleep(pause_s)

    def fly(self, seconds, pause_s=0.0):
        end_s = self.simulation.t_s + seconds
        self.until(lambda: self.simulation.t_s >= end_s, pause_s)

    def start_auto(self, pause_s=0.0):
        self.until(lambda: self.commander.arming_problem() is None, pause_s)
        self.commander.arm()
        self.commander.take_off(0.6)
        self.fly(2.0, pause_s)
        self.commander.start_auto()
        self.until(lambda: self.simulation.plant.truth.velocity_world_mps[0] > 0.1, pause_s)

    @property
    def notices(self):
        return [text for _, text in self.agent.notices]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (1, "faulty.py, line 19: IndexError: list index out of range"),
        (2, "faulty.py, line 21: it crashed: segmentation fault"),
        (3, "faulty.py, line 23: it hung for 1 s"),
        (4, "it took over 300 MB of memory"),
        (5, "faulty.py, line 27: Guidance.velocity_mps must be 3 finite numbers, not (nan, 0, 0)"),
        (6, "it ended with status 3"),
    ],
)
def test_the_vehicle_holds_until_the_stage_is_back(tmp_path, fault, words):
    with closing(Flight(tmp_path)) as flight:
        flight.start_auto()
        first_pid = flight.simulation.summary()["stages"]["guide"]["pid"]
        flight.set(*(("FS_STAGE_HUNG", 1) if fault == 3 else ("FS_STAGE_MEMORY", 300)))
        flight.set("FAULT", fault)
        flight.fly(0.3)
        assert flight.notices[-1] == f"guide failed ({words}): holding"
        assert flight.commander.mode is Mode.HOLD
        with pytest.raises(Refused, match="guide failed"):
            flight.commander.go_to(Goal((2.0, 2.0, -1.0)))
        flight.set("FAULT", 0)
        flight.set("FS_STAGE_HUNG", 60)
        flight.fly(3.2)
        assert flight.notices[-1] == "guide works again" and flight.commander.mode is Mode.HOLD
        summary = flight.simulation.summary()
    assert summary["stages"]["guide"]["pid"] not in (first_pid, os.getpid())
    assert summary["stage_failures"] == {"guide": words} and not summary["contact"]


def test_a_stage_that_keeps_failing_is_started_ever_less_often_and_never_lets_it_arm(tmp_path):
    with closing(Flight(tmp_path, InlineRunner)) as flight:
        flight.set("FAULT", 1)
        record, failures_s = flight.agent.supervisor.records["guide"], set()
        flight.fly(0.3)
        while flight.simulation.t_s < 17:
            flight.simulation.step()
            failures_s.add(record.failed_s)
            assert flight.commander.arming_problem()
        assert np.diff(sorted(failures_s)) == pytest.approx([1, 2, 4, 8], abs=0.3)
        assert len(flight.notices) == 1


def test_with_the_deployed_runner_a_hang_stalls_neither_control_nor_heartbeat(tmp_path):
    with closing(Flight(tmp_path, ProcessRunner)) as flight:
        flight.set("FS_STAGE_LATE", 10)  # simulated time outruns a process on a busy machine
        flight.start_auto(pause_s=0.001)
        for name, value in (("FS_STAGE_HUNG", 600), ("FAULT", 3), ("FS_STAGE_LATE", 1)):
            flight.set(name, value)
        flight.frames.clear()
        flight.fly(3.0)
        assert sum(m.name == "HEARTBEAT" for m in Parser().feed(b"".join(flight.frames))) >= 6
        assert "guide cannot keep up: holding" in flight.notices
        assert flight.simulation.plant.truth.position_world_m[2] == pytest.approx(-0.6, abs=0.15)
        flight.set("FS_STAGE_HUNG", 1)
        flight.until(lambda: flight.agent.runners[0].failure, 0.005)
        for name, value in (("FS_STAGE_HUNG", 600), ("FAULT", 0), ("FS_STAGE_LATE", 10)):
            flight.set(name, value)
        flight.until(lambda: flight.notices[-1] == "guide works again", 0.005)
        flight.commander.land()
        flight.until(lambda: not flight.commander.armed)
        assert flight.simulation.contact is None


def test_a_stage_that_is_behind_skips_old_images_and_keeps_the_imu():
    backlog, skipped = Backlog(), []
    for t_s in range(5):
        skipped.append(backlog.add(t_s, ImuSample(t_s, (0, 0, 0), (0, 0, 0)), None))
        skipped.append(backlog.add(t_s, ImageSample(t_s, "front", np.zeros((2, 2))), None))
    batches = [[f"{type(j.sample).__name__[:3]} {j.sample.t_s}" for j in backlog.next_batch()]]
    batches.append([job.sample.t_s for job in backlog.next_batch()])
    assert batches == [["Imu 0", "Imu 1", "Imu 2", "Imu 3", "Ima 3"], [4, 4]]
    assert [sample.t_s for sample in skipped if sample] == [0, 1, 2]


def test_images_travel_in_shared_memory_and_are_the_readers_own(tmp_path):
    grey = np.random.default_rng(0).integers(0, 255, (480, 640), np.uint8)
    with (tmp_path / "memory").open("w+b") as file:
        file.truncate(SHARED_BYTES)
        loop, stage = SharedImages(file.fileno()), SharedImages(file.fileno())
    data = loop.pack(StageRequest(jobs=[(ImageSample(1.0, "front", grey), None)]))
    got = stage.unpack(data).jobs[0][0].grey
    loop.pack(StageRequest(jobs=[(ImageSample(2.0, "front", 255 - grey), None)]))
    assert len(data) < 1000 and np.array_equal(got, grey)
