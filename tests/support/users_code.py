"""Stages as users write them: in files outside the checkout."""

from textwrap import dedent

from onboard.common.paths import RESOURCES

MOCAP = (RESOURCES / "scenarios/mocap.toml").read_text()

# FAULT chooses what it does at line 19 or after, in flight or on the bench.
FAULTY = """\
import ctypes, os, time
import numpy as np
from onboard.api import *

class Faulty(Stage):
    inputs = (RangeSample, ImageSample)
    guides = True
    fault = Tunable("FAULT", 0, 0, 9)

    def warm_up(self):
        self.kept = []

    def summary(self):
        return {"pid": np.int64(os.getpid())}

    def process(self, sample, situation):
        yield Guidance(sample.t_s, np.array([0.3, 0, 0]), valid_s=60)
        if self.fault == 1:
            [][0]
        if self.fault == 2:
            ctypes.string_at(0)
        while self.fault == 3:
            time.sleep(100)
        while self.fault == 4:
            self.kept.append(np.ones(1_000_000)); time.sleep(0.005)
        if self.fault == 5:
            yield Guidance(sample.t_s, (float("nan"), 0, 0))
        if self.fault == 6:
            os._exit(3)

STAGE = Faulty
"""


def write(folder, **files):
    """`my_stage_py="..."` writes my_stage.py."""
    for name, text in files.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(dedent(text))


def scenario_with(folder, tables, **files):
    """The `mocap` scenario with more tables, and the files that they name."""
    write(folder, scenario_toml=f"{MOCAP}\n{dedent(tables)}", **files)
    return str(folder / "scenario.toml")
