"""Pairs of libraries that have crashed other programs are kept apart."""

import re
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
WANTED = {r.name: r for r in map(Requirement, PROJECT["dependencies"])}


def test_only_the_opencv_without_a_qt_plugin_is_asked_for():
    assert [name for name in WANTED if "opencv" in name] == ["opencv-python-headless"]


def test_qt_and_pyqtgraph_are_locked_to_the_pair_under_test():
    for name in ("PySide6-Essentials", "pyqtgraph"):
        locked = re.fullmatch(r"==([\d.]+)", str(WANTED[name].specifier))
        assert locked and locked[1] == metadata.version(name)
