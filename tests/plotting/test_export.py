import csv

import numpy as np
import pytest

from gcs.logs.progress import ProgressReporter
from gcs.telemetry.store import Series
from gcs.views.plots.export import write_curves
from onboard.common.errors import MavdeckError


def test_every_sample_keeps_its_time_and_names_stay_text(tmp_path):
    curves = {
        "roll": Series(np.array([1.0, 2.0, 2.0]), np.array([0.5, np.nan, -7.0]), "°"),
        '=a,"b"\r': Series(np.array([1.5, 2.0]), np.array([1_700_000_000_123_456.0, 4.0]), ""),
    }
    write_curves(path := tmp_path / "a.csv", curves, ProgressReporter(None, None))
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["time_s", "roll (°)", '\'=a,"b"\r'],
            ["1.000000", "0.5", ""],
            ["1.500000", "", "1700000000123456"],
            ["2.000000", "", "4"],
            ["2.000000", "-7", ""],
        ]


def test_an_empty_span_replaces_no_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(MavdeckError, match="no samples"):
        write_curves(
            path, {"roll": Series(np.empty(0), np.empty(0), "")}, ProgressReporter(None, None)
        )
    assert path.read_text() == "old"
