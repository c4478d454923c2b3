import os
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
