"""`mavdeck params` and `mavdeck tune` against emulated autopilots on loopback."""

import pytest

from gcs.cli import _vehicle
from gcs.parameters import read_parameters
from gcs.tuning import load_profile
from main import main
from onboard.services.parameter_storage import ParameterStorage
from tests.live.test_connection import serve
from tests.support.autopilots import ArduCopter, Px4, float32
from tests.support.flight_controllers import Aircraft, FlyingCopter


@pytest.fixture(autouse=True)
def only_one_vehicle(monkeypatch):
    monkeypatch.setattr(_vehicle, "_HEAR_ALL_S", 0.0)


def writes(autopilot):
    return {m.param_id for m in autopilot.heard if m.get_type() == "PARAM_SET"}


def test_the_agent_behind_an_autopilot(tmp_path):
    aircraft, path = Aircraft(tmp_path, FlyingCopter()), tmp_path / "agent.param"
    with serve(aircraft) as served:
        where = ["--agent", "--connect", served.url]
        assert main(["params", "set", "fc_max_speed", "0,5", *where]) == 0
        assert main(["params", "save", str(path), *where]) == 0
    assert read_parameters(path)["FC_MAX_SPEED"] == 0.5 and not writes(aircraft.controller)


def test_save_diff_and_load_a_selection(tmp_path, capsys):
    px4, path = Px4({"A_P": 0.125, "B_P": 2.0, "COUNT": -5000000}), tmp_path / "a.params"
    with serve(px4) as served:

        def params(*words):
            return main(["params", *map(str, words), "--connect", served.url])

        assert params("save", path) == 0
        assert read_parameters(path) == px4.parameters and "-5000000\t6" in path.read_text()
        path.write_text("a_p,0.25\nB_P,2\nCOUNT,7\nA,0,31\n")
        assert params("load", path) == 1
        assert "line 4" in capsys.readouterr().err and not writes(px4)
        path.write_text("a_p,0.25\nB_P,2\nCOUNT,7\nGONE,1\n")
        assert params("load", path, "--only", "*_P") == 0
        assert writes(px4) == {"A_P"} and px4.parameters["A_P"] == 0.25
        capsys.readouterr()
        assert params("diff", path) == 0
        assert capsys.readouterr().out.split() == ["COUNT", "7", "-5000000", "GONE", "1", "-"]
        assert params("load", path) == 1
        assert "has no GONE" in capsys.readouterr().err and px4.parameters["COUNT"] == 7


def test_gains_are_set_saved_and_restored(capsys):
    gains = load_profile("arducopter").gains
    copter = ArduCopter(
        {name: float(gain.typical) for name, gain in gains.items()}, bytes_per_s=1e6
    )
    with serve(copter) as served:

        def tune(*words):
            return main(["tune", *words, "--connect", served.url])

        assert tune("save-set", "stock") == 0
        assert tune("set", "rate", "roll", "P=0,4", "--linked") == 1
        assert "add --yes" in capsys.readouterr().err and not writes(copter)
        assert tune("set", "rate", "roll", "P=0,4", "--linked", "--yes") == 0
        assert copter.parameters["ATC_RAT_PIT_P"] == float32(0.4)
        assert tune("apply-set", "stock", "--yes") == 0
        assert copter.parameters["ATC_RAT_PIT_P"] == float32(0.135)
        assert tune("excite", "rate", "roll", "--fly") == 1 and not copter.armed


def test_a_stored_value_outranks_the_configuration_in_words_until_it_is_reset(tmp_path, capsys):
    storage = ParameterStorage(tmp_path / "data" / "parameters.json")
    storage.values["FC_MAX_SPEED"] = 0.25
    storage.save()
    aircraft = Aircraft(tmp_path, FlyingCopter(), "[parameters]\nFC_MAX_SPEED = 0.5")
    assert "Stored values outrank the configuration's FC_MAX_SPEED" in aircraft.notices()
    with serve(aircraft) as served:
        assert main(["params", "reset", "--yes", "--connect", served.url]) == 0
    assert "FC_MAX_SPEED  0.25  ->  0.5" in capsys.readouterr().out
    assert not aircraft.vehicle.outranked() and not ParameterStorage(storage.path).values
