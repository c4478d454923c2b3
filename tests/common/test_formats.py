"""Each stored format: its sample still opens, and a newer or a damaged file is left alone."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from gcs.deploy.manager.layout import Failure, InstallLayout
from gcs.deploy.target import Remembered, recall, remember
from gcs.parameters.remembered import recall_metadata, remember_metadata
from gcs.telemetry.flight import Flight
from gcs.tuning.gain_sets import GainSet, read_gain_set, save_gain_set
from gcs.tuning.profile_files import load_profile
from gcs.views.workspace import Workspace, load_workspace
from onboard.calibration.camera_files import load_calibration
from onboard.calibration.flow_file import load_flow_calibration
from onboard.cli import main
from onboard.common.errors import MavdeckError
from onboard.common.stored import write_stored
from onboard.geometry.flow_mount import FlowMount
from onboard.protocol.keys import read_key
from onboard.protocol.modes import Autopilot
from onboard.runtime.configuration import load_configuration
from onboard.services.parameter_storage import ParameterStorage
from onboard.sim.campaign.folder import load_result
from onboard.sim.scenario import load_scenario
from onboard.sim.world import load_world

SAMPLES = Path(__file__).parents[1] / "samples"


def px4():
    return Flight(1, Autopilot.PX4)


def recalled_maximum(_):
    recall_metadata(flight := px4())
    return flight.parameter_info["MC_ROLLRATE_P"].maximum


def airframe_mass(path):
    return load_scenario("rig", changes=[f"airframe='{path}'"]).airframe.mass_kg


def flow_gain(path):
    return load_flow_calibration(path, [FlowMount(np.eye(3))])[1][0].gain


# By sample: its place in the user's folder, how to read one of its values, and that value.
READERS = {
    "airframe_v1.toml": ("a.toml", airframe_mass, 0.6),
    "camera_v1.yaml": ("c.yaml", lambda p: load_calibration(p).camera.fx, 301.25),
    "campaign_flight_v1.json": ("f.json", lambda p: load_result(p)["track_cm"][0], (200, 200)),
    "deployment_v1.json": ("deployment.json", lambda _: recall().target.port, 2222),
    "flow_calibration_v1.toml": ("f.toml", flow_gain, 1.02),
    "gain_set_v1.json": ("gain-sets/set-a.json", lambda p: read_gain_set(p).name, "Heavy battery"),
    "metadata_v1.json": ("metadata/px4.json", recalled_maximum, 0.5),
    "profile_v1.toml": ("profiles/mine.toml", lambda _: load_profile("mine").name, "Pendulum"),
    "release_v1.json": (
        "releases/r/release.json",
        lambda p: InstallLayout(p.parents[2]).describe("r")["config"],
        "config/vehicle.toml",
    ),
    "scenario_v1.toml": ("s.toml", lambda p: load_scenario(str(p)).settings.radio.baud, 38400),
    "signing_v1.key": ("keys/team.key", lambda _: read_key("team"), bytes(range(32))),
    "stored_parameters_v1.json": ("p.json", lambda p: ParameterStorage(p).values["OTHER_SETUP"], 2),
    "vehicle_v1.toml": ("v.toml", lambda p: load_configuration(p).settings.system, 7),
    "workspace_v1.json": ("w.json", lambda p: load_workspace(p).plots, [["ATTITUDE.roll"]]),
    "world_v1.toml": ("w.toml", lambda p: load_world(p).walker[0].speed, 0.3),
}


def save_parameters(path):
    storage = ParameterStorage(path.with_name("absent"))
    storage.path = path
    storage.save()


WRITERS = {
    "deployment_v1.json": lambda _: remember(Remembered()),
    "gain_set_v1.json": lambda _: save_gain_set(GainSet("a", "", {"P": 1.0})),
    "metadata_v1.json": lambda _: remember_metadata(px4(), {}),
    "stored_parameters_v1.json": save_parameters,
    "workspace_v1.json": lambda path: write_stored(path, Workspace()),
}


def newer(text):
    return re.sub(r'(version"?\s*[:=]\s*)1', r"\g<1>2", text, count=1)


def placed(home, sample, change=str):
    path = home / READERS[sample][0]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(change((SAMPLES / sample).read_text()))
    return path


@pytest.mark.parametrize("sample", READERS)
def test_the_sample_opens(mavdeck_home, sample):
    _, read, value = READERS[sample]
    assert read(placed(mavdeck_home, sample)) == value


@pytest.mark.parametrize("sample", READERS)
def test_a_newer_version_is_refused_in_words(mavdeck_home, sample):
    with pytest.raises((MavdeckError, Failure), match=r"(version 2|newer Mavdeck).* Upgrade"):
        READERS[sample][1](placed(mavdeck_home, sample, newer))


@pytest.mark.parametrize("change", [newer, lambda text: text[:30]], ids=["newer", "cut"])
@pytest.mark.parametrize("sample", WRITERS)
def test_what_cannot_be_read_is_not_overwritten(mavdeck_home, sample, change):
    before = (path := placed(mavdeck_home, sample, change)).read_text()
    with pytest.raises(MavdeckError, match="left alone"):
        WRITERS[sample](path)
    assert path.read_text() == before
    WRITERS[sample](placed(mavdeck_home, sample))
    assert path.read_text() != (SAMPLES / sample).read_text()


def shape(content):
    if isinstance(content, dict):
        return {(key, *rest) for key, value in content.items() for rest in {(), *shape(value)}}
    return shape(content[0]) if isinstance(content, list) and content else set()


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ("flight_summary_v1.json", ["sim", "mocap", "--fast"]),
        ("campaign_summary_v1.json", ["campaign", "mocap", "--runs", "1"]),
    ],
)
def test_a_summary_keeps_its_fields_and_a_newer_one_stays(tmp_path, monkeypatch, sample, words):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    text, path = (SAMPLES / sample).read_text(), tmp_path / "summary.json"
    words = [*words, "--duration", "3", "--out", str(tmp_path)]
    path.write_text(newer(text))
    assert main(words) == 1 and path.read_text() == newer(text)
    path.write_text(text)
    assert main(words) == 0 and shape(json.loads(path.read_text())) >= shape(json.loads(text))
