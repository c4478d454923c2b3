import math
from pathlib import Path

import pytest

from gcs.live import RequestState
from onboard.agent.parameter_storage import ParameterStorage
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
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
