import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"

# Child processes must run this checkout, and parallel workers must not each take every core.
os.environ["PYTHONPATH"] = str(ROOT)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def mavdeck_home(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's own files."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("MAVDECK_HOME", str(home))
    return home


@pytest.fixture(scope="session")
def shared_data():
    """`shared_data("flight/tlog/x.tlog")` is the file's path, or skips the test without it."""

    def find(relative):
        path = DATA / relative
        if not path.exists():
            pytest.skip(f"../shared/data/{relative} is absent")
        return path

    return find


@pytest.fixture(scope="session")
def qapp_args():
    """Qt gets a real X server of its own, since the map stays blank on the offscreen platform."""
    if sys.platform == "linux":
        if not shutil.which("Xvfb"):
            pytest.skip("Xvfb is not installed")
        # It ends by itself when this process lets go of it, and not a moment before.
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-terminate"]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with server.stdout:
            os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
        os.environ["QT_QPA_PLATFORM"] = "xcb"
    return ["mavdeck"]
