"""Mission files, and editing a draft."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcs.missions import plan_file, table, waypoints_file
from gcs.missions.draft import NEW_ITEMS, Draft
from gcs.missions.files import read_mission, write_mission
from gcs.missions.mission import Recipient, parse_origin, problems
from main import main
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.protocol import missions as wire
from onboard.protocol.modes import Autopilot

SAMPLE = Path(__file__).parent / "samples" / "indoor.plan"
REAL = {
    "copter_autotest.waypoints": 14,
    "mp_crlf.waypoints": 14,
    "qgc_simple.plan": 6,
    "qgc_survey.plan": 13,
}


def numbers(mission):
    return [x for i in mission.items for x in (i.command, i.frame, *i.params, i.x, i.y, i.z)]


@pytest.mark.parametrize("ending", [".plan", ".waypoints"])
@pytest.mark.parametrize("name", REAL)
def test_real_missions_keep_every_item_in_either_format(shared_data, tmp_path, name, ending):
    mission = read_mission(shared_data(f"flight/missions/{name}"))
    assert len(mission.items) == REAL[name] and mission.home
    path = tmp_path / f"m{ending}"
    assert write_mission(path, mission) is None
    again = read_mission(path)
    assert numbers(again) == pytest.approx(numbers(mission), abs=1e-8, nan_ok=True)
    assert again.home == pytest.approx(mission.home, abs=1e-8)


def test_every_item_that_the_agent_cannot_fly_is_named(shared_data):
    mission = read_mission(shared_data("flight/missions/qgc_simple.plan"))
    found = problems(mission, Recipient(Autopilot.MAVDECK, mission.home, {"NAV_MAX_HEIGHT": 2.5}))
    assert found[2] == "item 3 (IMAGE_START_CAPTURE): the agent has no such command"
    assert len(found) == 5 and "above NAV_MAX_HEIGHT" in found[0]


def test_the_stored_sample_reads_with_its_fence_and_loses_it_only_in_words(tmp_path):
    mission = read_mission(SAMPLE)
    assert mission.fence == Box(0.5, 7.5, 0.5, 6.5, 2.0)
    assert mission.items[1].place(None) == (6.0, 2.0, 1.2) and mission.items[3].params[0] == 1
    assert "holds no fence" in write_mission(tmp_path / "m.waypoints", mission)


def test_other_fence_shapes_and_rally_points_survive():
    plan = json.loads(SAMPLE.read_text())
    triangle = [[52.0, -0.6], [52.1, -0.6], [52.0, -0.7]]
    plan["geoFence"]["polygons"].append({"version": 1, "inclusion": False, "polygon": triangle})
    circle = {"center": [52.0, -0.6], "radius": 30.0}
    plan["geoFence"]["circles"].append({"version": 1, "inclusion": True, "circle": circle})
    plan["rallyPoints"]["points"].append([52.0, -0.6, 20.0])
    mission = plan_file.parse(json.dumps(plan))
    assert json.loads(plan_file.render(mission)) == plan
    assert len(problems(mission, Recipient(Autopilot.MAVDECK, None, {}))) == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1,\n  "groundStation"', '"version": 2,\n  "groundStation"', "Upgrade"),
        ('"version": 1,\n    "fenceHeightM"', '"version": 2,\n    "fenceHeightM"', "Upgrade"),
        ('"type": "SimpleItem"', '"type": "ComplexItem", "complexItemType": "Scan"', r"1 \(Scan"),
        ("6.0,", "1e30,", "item 2 .* out of range"),
        ('"Plan"', '"GeoFence"', "not a usable plan"),
    ],
)
def test_a_plan_that_cannot_be_read_whole_is_refused(old, new, cause):
    with pytest.raises(MavdeckError, match=cause):
        plan_file.parse(SAMPLE.read_text().replace(old, new, 1))


def test_waypoints_as_people_save_them(tmp_path):
    mission = replace(read_mission(SAMPLE), fence=None)
    text = waypoints_file.render(mission)
    for changed, encoding in (
        (text.replace("\n", "\r\n"), "utf-16"),
        (text.replace(".", ",").replace("\t", ";"), "utf-8-sig"),
        ("# lab\n" + text.replace("\t", ", ").lower() + "\n\n", "utf-8"),
    ):
        (path := tmp_path / "m.txt").write_bytes(changed.encode(encoding))
        assert numbers(read_mission(path)) == pytest.approx(numbers(mission), nan_ok=True)
    with pytest.raises(MavdeckError, match="line 4: an item has 12 fields"):
        waypoints_file.parse(text.replace("6.00000000\t", "", 1))
    without_home = "QGC WPL 110\n0\t1\t1\t16\t0\t0\t0\t0\t1\t2\t-1\t1\n"
    assert len(waypoints_file.parse(without_home).items) == 1


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.booleans(), st.floats(0, 1), st.integers(0, 9), st.text('-0129.,e\t\n"[]{}nul', max_size=5)
)
def test_damage_gives_a_message_or_a_mission_that_can_be_shown_and_saved(is_plan, at, cut, junk):
    module = plan_file if is_plan else waypoints_file
    text = "".join(module.render(read_mission(SAMPLE)).split("  "))
    at = int(at * len(text))
    try:
        mission = module.parse(text[:at] + junk + text[at + cut :])
    except MavdeckError as error:
        assert str(error)
    else:
        (draft := Draft()).set(mission)
        assert all(table.entries(draft, row)[0].text for row in table.rows(draft))
        assert len(module.parse(module.render(mission)).items) == len(mission.items)


def test_jumps_follow_their_target_through_edits_and_undo():
    (draft := Draft()).set(read_mission(SAMPLE))
    draft.selected = 0
    draft.add_waypoint(1.0, 1.0)
    assert table.entries(draft, 4)[4].text == "to 3"
    draft.shift(2, -1)
    assert table.entries(draft, 4)[4].text == "to 2"
    draft.remove(1)
    assert "not there" in problems(draft.mission, Recipient(Autopilot.MAVDECK, None, {}))[0]
    for _ in range(3):
        draft.undo()
    assert numbers(draft.mission) == pytest.approx(numbers(read_mission(SAMPLE)), nan_ok=True)


def test_typing_into_the_table():
    draft = Draft()
    draft.add(NEW_ITEMS["Land"])
    draft.add_waypoint(1.0, 2.0)
    draft.add(NEW_ITEMS["Take-off"])
    assert [i.command for i in draft.mission.items] == [wire.TAKEOFF, wire.WAYPOINT, wire.LAND]
    for column, text in ((3, "1,5"), (4, "90"), (5, "2 s")):
        table.entries(draft, 1)[column].write(text)
    assert draft.mission.items[1][2:6] == ((2.0, 0.0, 0.0, 90.0), 1.0, 2.0, -1.5)
    table.entries(draft, 1)[4].write("")
    assert math.isnan(draft.mission.items[1].params[3])
    draft.set_fence(draft.fence_between((4, 4), (0, 0)))
    table.entries(draft, table.Part.FENCE)[1].write("-1,5 to 3")
    assert draft.mission.fence == Box(-1.5, 3, 0, 4, 2.5)
    with pytest.raises(MavdeckError, match="not a number"):
        table.entries(draft, 1)[1].write("north")


@pytest.mark.parametrize("text", ["47.5, -8.25", "47,5 -8,25", "47.5,-8.25", "47,5; -8,25; 0"])
def test_an_origin_as_people_type_it(text):
    assert parse_origin(text) == (47.5, -8.25, 0.0)


def test_the_command_line_shows_and_converts(tmp_path, capsys):
    assert main(["mission", "convert", str(SAMPLE), out := str(tmp_path / "m.waypoints")]) == 0
    assert "holds no fence" in capsys.readouterr().err
    assert main(["mission", "show", out]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:5] == ["2", "WAYPOINT", "6", "2", "1.2"]
    assert main(["mission", "convert", out, "m.kml"]) == 1


def test_a_plan_as_a_script_writes_it():
    text = SAMPLE.read_text()
    odd = text.replace("null", "NaN").replace('"command": 16', '"Command": 16.0')
    odd = odd.replace("geoFence", "GeoFence").replace('"version": 1', '"version": 1.0')
    assert odd.count("16.0") and repr(plan_file.parse(odd)) == repr(plan_file.parse(text))
    with pytest.raises(MavdeckError, match="out of range"):
        plan_file.parse(text.replace("null", "Infinity"))


def test_latitude_and_longitude_in_the_wrong_order_are_refused():
    with pytest.raises(MavdeckError, match=r"line 2: 149\.2, -35\.4 is not a latitude"):
        waypoints_file.parse("QGC WPL 110\n1 0 3 16 0 0 0 0 149.2 -35.4 2 1")


def test_a_spreadsheet_may_quote_its_decimal_commas():
    mission = waypoints_file.parse('QGC WPL 110,,\n1,0,1,16,0,0,0,0,"1,5","2,25",-1,1')
    assert (mission.items[0].x, mission.items[0].y) == (1.5, 2.25)
