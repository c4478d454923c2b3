"""Scenarios, airframes and worlds as people write them."""

import re

import pytest

from onboard.common.errors import MavdeckError
from onboard.common.paths import RESOURCES, resource_names
from onboard.runtime.configuration import load_configuration
from onboard.sim.scenario import load_scenario


def rewritten(kind, name, path, change):
    text = (RESOURCES / kind / f"{name}.toml").read_text(encoding="utf-8")
    path.write_text(change(text), encoding="utf-8")
    return str(path)


def shouted(text):
    """All but what TOML itself wants in lower case, and the names of ports."""
    return re.sub(r'"serial:.*?"|"/dev.*?"|true|false|(\w+)', _upper_word, text)


def _upper_word(match):
    return match[0].upper() if match[1] else match[0]


def gist(scenario):
    parts = ("plan", "defaults", "plant", "metrics", "world", "airframe")
    return [getattr(scenario, part) for part in parts], [
        *scenario.sensors.values(),
        *scenario.stages.values(),
    ]


@pytest.mark.parametrize("name", resource_names("scenario"))
@pytest.mark.parametrize("change", [shouted, str.lower])
def test_letter_case_does_not_matter_in_a_scenario(tmp_path, name, change):
    path = rewritten("scenarios", name, tmp_path / "S.TOML", change)
    assert gist(load_scenario(path)) == gist(load_scenario(name.upper()))


def test_letter_case_does_not_matter_in_the_files_that_it_names_or_in_changes(tmp_path):
    airframe = rewritten("airframes", "bumblebee", tmp_path / "a.toml", shouted)
    world = rewritten("worlds", "office", tmp_path / "w.toml", shouted)
    changes = [f"Airframe={airframe}", "Sensors.IMU.Rate_Hz=100", "parameters.nav_speed=0,4"]
    usual = ["sensors.imu.rate_hz=100", "parameters.NAV_SPEED=0.4"]
    assert gist(load_scenario("Lidar_Nav", 0, world, changes)) == gist(
        load_scenario("lidar-nav", changes=usual)
    )


def test_letter_case_does_not_matter_in_a_vehicles_configuration(tmp_path):
    ours = load_configuration(rewritten("vehicles", "px4-droplet", tmp_path / "v.toml", shouted))
    usual = load_configuration("px4-droplet")
    assert (ours.controller, ours.sensors, ours.stages) == (
        usual.controller,
        usual.sensors,
        usual.stages,
    )
    assert ours.settings.parameters == usual.settings.parameters


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"route"', '"rout"', "line 6: plan[1].do: 'rout' is not one of takeoff, goto"),
        ("duration_s", "duraton_s", "line 5: duraton_s: unknown key (duration_s?)"),
        ("= 300", '= "300"', "expected a number, got text: leave out the quotes"),
        ("= 300", "= 1e6", "expected a number <= 86400"),
        ("= 300", "= " + "9" * 400, "a number must be 0, or of size"),
        ("= 300", "= 300\nDuration_S = 5", "'duration_s' is given twice"),
        ("[sensors.lidar]", "[sensors.lidar]\nenabled = 0", "line 13: sensors.lidar.enabled"),
        ("[sensors.lidar]", "[wind]\ndraft_mps = [0,5, 0]", "line 13: `0,5, 0` is ambiguous"),
        ('"office"', '"ofice"', "line 4: world: no world 'ofice'"),
        ("version = 1", "version = true", "format version is not a whole number"),
        ("version = 1", "#" * 3_000_000, "over the limit of 2 MB"),
    ],
    ids=range(11),
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    path = rewritten("scenarios", "lidar-nav", tmp_path / "s.toml", lambda t: t.replace(old, new))
    with pytest.raises(MavdeckError, match=re.escape(cause)):
        load_scenario(path)


@pytest.mark.parametrize("in_file", ["metrics", "judges"])
@pytest.mark.parametrize("in_change", ["metrics", "judges"])
def test_metrics_have_two_spellings(tmp_path, in_file, in_change):
    path = rewritten(
        "scenarios", "corridor", tmp_path / "s.toml", lambda t: t.replace("[metrics", f"[{in_file}")
    )
    assert list(load_scenario(path).metrics) == ["corridor", "drift"]
    changes = [f"{in_change}.drift.enabled=false"]
    assert list(load_scenario(path, changes=changes).metrics) == ["corridor"]
