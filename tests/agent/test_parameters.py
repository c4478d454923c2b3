import math
from pathlib import Path

import pytest

from gcs.live import RequestState
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.services.parameter_storage import ParameterStorage
from tests.support.flying import Rehearsal

SAMPLES = Path(__file__).parents[1] / "samples"


def test_the_station_learns_every_value_unit_range_and_help():
    flight = Rehearsal("radio.loss=0.1")
    seen, declared = flight.vehicle.flight, flight.agent.parameters.declared
    flight.until(lambda: len(seen.parameter_info) == len(declared), within_s=120)
    assert seen.parameters == flight.agent.parameters.values
    gains = [info for name, info in seen.parameter_info.items() if name[-2:] in ("_P", "_I", "_D")]
    assert len(gains) == 30
    assert all(g.unit and g.help and g.minimum <= g.default < g.maximum for g in gains)


def test_a_gain_set_in_flight_survives_a_restart(tmp_path):
    path = tmp_path / "stored.json"
    flight = Rehearsal(storage=ParameterStorage(path)).hover()
    flight.do(flight.vehicle.parameters.set("RATE_ROLL_P", 1.1))
    flight.until(path.exists, within_s=600)
    assert Rehearsal(storage=ParameterStorage(path)).agent.parameters.values["RATE_ROLL_P"] == 1.1


def test_a_reset_brings_the_defaults_back(tmp_path):
    path = tmp_path / "stored.json"
    flight = Rehearsal(storage=ParameterStorage(path))
    flight.do(flight.vehicle.parameters.set("NAV_SPEED", 0.7))
    flight.do(flight.vehicle.command(mav.MAV_CMD_PREFLIGHT_STORAGE, 2))
    assert flight.agent.parameters.values["NAV_SPEED"] == 0.5
    assert ParameterStorage(path).values == {}


@pytest.mark.parametrize("value", [-1.0, 1e6, math.nan, math.inf])
def test_a_value_out_of_range_is_refused(value):
    flight = Rehearsal()
    before = flight.agent.parameters.values.copy()
    assert (
        flight.settle(flight.vehicle.parameters.set("RATE_ROLL_P", value)) is RequestState.REFUSED
    )
    with pytest.raises(MavdeckError, match="RATE_ROLL_P must be 0 to 10"):
        flight.agent.parameters.set("RATE_ROLL_P", value)
    assert flight.agent.parameters.values == before


def test_version_1_opens_and_keeps_names_that_this_vehicle_lacks(tmp_path):
    path = tmp_path / "stored.json"
    path.write_bytes((SAMPLES / "stored_parameters_v1.json").read_bytes())
    flight = Rehearsal(storage=ParameterStorage(path))
    flight.do(flight.vehicle.parameters.set("NAV_SPEED", 0.7))
    assert flight.agent.parameters.values["ATT_ROLL_P"] == 4.5
    assert ParameterStorage(path).values == {"ATT_ROLL_P": 4.5, "OTHER_SETUP": 2, "NAV_SPEED": 0.7}


@pytest.mark.parametrize(
    ("content", "cause"), [('{"version": 2}', "version 2"), ("[", "damaged"), ("{}", "damaged")]
)
def test_a_file_that_cannot_be_read_is_named_and_left_alone(tmp_path, content, cause):
    path = tmp_path / "stored.json"
    path.write_text(content)
    with pytest.raises(MavdeckError, match=cause):
        ParameterStorage(path)
    assert path.read_text() == content


@pytest.mark.parametrize("in_flight", [False, True])
def test_a_full_disk_is_told_once_keeps_the_old_file_and_is_caught_up_with(
    in_flight, tmp_path, monkeypatch
):
    def no_room(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "stored.json"
    flight = Rehearsal(storage=ParameterStorage(path))
    flight.do(flight.vehicle.parameters.set("NAV_SPEED", 0.6))
    if in_flight:
        flight.hover()
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", no_room)
        for value in (0.7, 0.8):
            flight.do(flight.vehicle.parameters.set("NAV_SPEED", value))
        flight.until(lambda: "No space left" in "".join(flight.notices), within_s=600)
        assert ParameterStorage(path).values == {"NAV_SPEED": 0.6}
    flight.until(lambda: flight.notices[-1] == "Parameters stored", within_s=600)
    assert ParameterStorage(path).values == {"NAV_SPEED": 0.8}
    assert sum("not stored" in text for text in flight.notices) == 1


def test_a_stored_value_out_of_range_is_named_and_the_rest_are_used(tmp_path):
    path = tmp_path / "stored.json"
    path.write_text('{"version": 1, "parameters": {"NAV_SPEED": 99, "NAV_CLIMB": 0.4}}')
    flight = Rehearsal(storage=ParameterStorage(path))
    values = flight.agent.parameters.values
    assert (values["NAV_SPEED"], values["NAV_CLIMB"]) == (0.5, 0.4)
    assert "99 not used: NAV_SPEED must be" in flight.notices[0]
