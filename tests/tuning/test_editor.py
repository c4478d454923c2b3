from pathlib import Path

import pytest

from gcs.live import RequestState as State
from gcs.logs import load
from gcs.tuning import Tuner, load_profile
from gcs.tuning.editor import GainEditor
from gcs.tuning.gain_sets import (
    GainSet,
    delete_gain_set,
    gain_sets,
    load_gain_set,
    read_gain_set,
    save_gain_set,
)
from gcs.tuning.good_gains import read_good_gains
from gcs.tuning.history import gain_history
from gcs.tuning.identity import vehicle_name
from main import main
from onboard.common.errors import MavdeckError
from tests.live.test_connection import serve
from tests.support.autopilots import ArduCopter, Px4
from tests.support.bench import Bench

SAMPLE = Path(__file__).parents[1] / "samples" / "gain_set_v1.json"
ROLL_P, PITCH_P = "ATC_RAT_RLL_P", "ATC_RAT_PIT_P"


class Desk:
    def __init__(self, kind=ArduCopter, profile="arducopter", system=1, **changed):
        gains = {name: float(gain.typical) for name, gain in load_profile(profile).gains.items()}
        self.copter = kind(gains | {"GCS_PID_MASK": 8} | changed, system=system)
        self.bench = Bench(self.copter)
        self.vehicle = self.bench.ready()
        self.tuner = self.vehicle.service(Tuner)
        self.editor = self.tuner.editor
        self.roll = self.editor.profile.binding("rate", "roll")

    def settle(self, entry):
        self.bench.until(lambda: not any(write.pending for write in entry.writes))
        return entry.state

    def set(self, term, value):
        return self.settle(self.editor.apply(self.editor.edit(self.roll, term, value)))

    def on_board(self, *names):
        return [round(self.copter.parameters[name], 6) for name in names]


@pytest.fixture
def desk():
    return Desk()


def test_a_linked_edit_is_pending_until_confirmed_and_can_be_undone(desk):
    editor = desk.editor
    entry = editor.apply(editor.edit(desk.roll, "P", "0,2"))
    assert editor.state(ROLL_P).write.pending
    assert (editor.state(ROLL_P).value, editor.state(ROLL_P).wanted) == (0.135, 0.2)
    assert desk.settle(entry) is State.CONFIRMED
    editor.linked = False
    desk.set("P", 0.25)
    assert desk.on_board(ROLL_P, PITCH_P, "ATC_RAT_YAW_P") == [0.25, 0.2, 0.18]
    for expected in ([0.2, 0.2], [0.135, 0.135]):
        desk.settle(editor.undo())
        assert desk.on_board(ROLL_P, PITCH_P) == expected
    assert not editor.can_undo and editor.undo() is None
    assert [record.why for record in gain_history(editor)] == ["Edit"] * 3 + ["Undo"] * 3


def test_limits_bad_numbers_and_large_jumps_send_nothing(desk):
    for text, cause in (("31", "must be 0.01 to 0.5"), ("1,000", "ambiguous"), ("nan", "not a")):
        with pytest.raises(MavdeckError, match=cause):
            desk.editor.edit(desk.roll, "P", text)
    jump = desk.editor.edit(desk.roll, "P", 0.4)
    with pytest.raises(MavdeckError, match="large jump"):
        desk.editor.apply(jump)
    desk.bench.run(1)
    assert not any(message.name == "PARAM_SET" for message in desk.bench.sent())
    assert desk.settle(desk.editor.apply(jump, confirmed=True)) is State.CONFIRMED


def test_back_to_good_also_rewrites_a_gain_whose_write_went_unanswered(desk):
    desk.set("D", 0.005)
    desk.editor.mark_good()
    desk.bench.down_is_cut = True
    assert desk.set("P", 0.25) is State.UNANSWERED
    desk.bench.down_is_cut = False
    desk.bench.until(lambda: desk.vehicle.alive)
    assert desk.on_board(ROLL_P) == [0.25] and desk.editor.differs_from_good()
    desk.settle(desk.editor.back_to_good())
    assert desk.on_board(ROLL_P, PITCH_P, "ATC_RAT_RLL_D") == [0.135, 0.135, 0.005]
    assert desk.editor.back_to_good() is None


def test_a_refused_write_shows_and_a_recording_cannot_be_changed(desk):
    desk.copter.read_only |= {ROLL_P, PITCH_P}
    assert desk.set("P", 0.2) is State.REFUSED
    assert desk.editor.state(ROLL_P).wanted == 0.135 and not desk.editor.can_undo
    reader = GainEditor(desk.vehicle.flight)
    with pytest.raises(MavdeckError, match="recording"):
        reader.apply(reader.edit(desk.roll, "P", 0.2))


@pytest.mark.parametrize("ending", ["release", "close"])
def test_arducopter_is_asked_for_one_axis_and_then_restored(desk, ending):
    copter, before_hz = desk.copter, dict(desk.copter.rates_hz)
    for axis, mask in (("roll", 1), ("yaw", 4)):
        desk.tuner.focus(desk.editor.profile.binding("rate", axis))
        desk.bench.run(3)
        assert copter.parameters["GCS_PID_MASK"] == mask and copter.rates_hz["PID_TUNING"] > 50
    if ending == "close":
        desk.bench.station.close()
        copter.step(desk.bench.now_s, desk.bench.up.read(desk.bench.now_s + 1))
    else:
        desk.tuner.focus(None)
        desk.bench.run(5)
        assert copter.rates_hz == before_hz | {"PID_TUNING": 0} and desk.tuner.is_restored
    assert copter.parameters["GCS_PID_MASK"] == 8 and not copter.rates_hz["PID_TUNING"]


def test_px4_is_asked_for_its_streams_and_then_restored():
    desk = Desk(Px4, "px4")
    before_hz = dict(desk.copter.rates_hz)
    desk.tuner.focus(desk.roll)
    desk.bench.run(4)
    assert min(desk.copter.rates_hz["ATTITUDE"], desk.copter.rates_hz["ATTITUDE_TARGET"]) > 40
    desk.tuner.focus(None)
    desk.bench.run(5)
    assert desk.copter.rates_hz == before_hz


@pytest.mark.parametrize("has_agent", [False, True])
def test_spare_streams_give_way_unless_our_agent_may_need_them(has_agent, monkeypatch):
    desk = Desk(Px4, "px4")
    heard = desk.vehicle.latest
    spare = "ATTITUDE_QUATERNION"
    monkeypatch.setattr(desk.vehicle, "latest", lambda n, *age: n == spare or heard(n, *age))
    monkeypatch.setattr(desk.vehicle.companion, "modes", lambda: ["AGENT HOLD"] * has_agent)
    desk.tuner.focus(desk.roll)
    desk.bench.run(2)
    asked_hz = desk.vehicle.streams.rates_hz
    assert asked_hz.get(spare) == (None if has_agent else 0.5) and "RC_CHANNELS" not in asked_hz
    desk.tuner.focus(None)
    desk.bench.run(2)
    assert spare not in desk.vehicle.streams.rates_hz


def test_gain_sets_keep_any_name_and_refuse_a_newer_format(mavdeck_home, tmp_path):
    assert read_gain_set(SAMPLE).gains == {"RATE_ROLL_P": 0.9, "RATE_ROLL_D": 0.2}
    odd = GainSet("../Schwer: 4S <b>", "PX4", {"MC_ROLL_P": 6.0})
    save_gain_set(odd)
    newer = mavdeck_home / "gain-sets" / "newer.json"
    newer.write_text(SAMPLE.read_text().replace('"version": 1', '"version": 2'))
    problems = []
    assert gain_sets(problems) == [odd] == [load_gain_set(odd.name.upper())]
    assert "format version 2" in problems[0]
    delete_gain_set(odd.name)
    with pytest.raises(MavdeckError, match="no gain set"):
        load_gain_set(odd.name)


def test_a_gain_set_that_was_copied_in_is_found_by_its_name(mavdeck_home):
    (mavdeck_home / "gain-sets").mkdir()
    (mavdeck_home / "gain-sets" / "Copy.JSON").write_text(SAMPLE.read_text().lower())
    assert load_gain_set("Heavy Battery").gains["RATE_ROLL_P"] == 0.9


SMALL = {ROLL_P: 0.009, PITCH_P: 0.009, "ATC_RAT_YAW_P": 0.012}  # a fifteenth


def test_marked_gains_outlast_the_connection_and_reach_no_other_vehicle(desk):
    desk.set("P", 0.15)
    desk.editor.mark_good()
    small = Desk(**SMALL)
    assert small.editor.back_to_good() is None
    small.editor.mark_good()
    assert Desk(system=2).editor.back_to_good() is None
    again = Desk(**{ROLL_P: 0.45})
    again.settle(again.tuner.back_to_good())
    assert again.on_board(ROLL_P, PITCH_P) == [0.15, 0.15]
    assert Desk(**SMALL).editor.has_marked_good
    (sample,) = read_good_gains(SAMPLE.with_name("good_gains_v1.json")).airframes
    assert sample.good == {ROLL_P: 0.15} and sample.is_marked


def test_a_trial_gain_does_not_become_good_by_reconnecting(desk):
    desk.set("P", 0.25)
    good = Desk(**{ROLL_P: 0.25, PITCH_P: 0.2}).editor.good
    assert (good[ROLL_P], good[PITCH_P]) == (0.135, 0.2)  # pitch was set by another program


def test_a_damaged_file_of_good_gains_is_named_and_stops_no_gain(desk, mavdeck_home):
    desk.editor.mark_good()
    (path,) = (mavdeck_home / "good-gains").iterdir()
    path.write_text("{")
    again = Desk()
    assert again.set("P", 0.2) is State.CONFIRMED
    assert path.name in again.editor.take_storage_problem() and path.read_text() == "{"
    assert again.settle(again.editor.back_to_good()) is State.CONFIRMED


def test_a_gain_set_knows_its_vehicle(desk):
    save_gain_set(GainSet.of("Big", desk.editor, desk.editor.values()))
    saved, other = load_gain_set("Big"), Desk(system=2).editor
    assert not (saved.misfit(desk.editor) or saved.caution(desk.editor) or saved.misfit(other))
    assert "another vehicle: ArduCopter #1" in saved.caution(other)
    assert saved.misfit(Desk(**SMALL).editor) == "its rate gains are 15 times larger"
    early = read_gain_set(SAMPLE)
    assert not early.caution(other) and "RATE_ROLL_D" in early.misfit(other)


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("px4/manual-refused-rtl.tlog", "PX4 #"),
        ("arducopter/roll-yaw-tuning-57600.tlog", "ArduCopter #"),
    ],
)
def test_real_autopilots_are_known_by_their_boards(shared_data, log, name):
    found = vehicle_name(load(shared_data(f"firmware/{log}")).flights[0])
    assert found.startswith(name) and len(found.partition(", board ")[2]) >= 16


def test_linked_axes_share_every_loops_gains(desk):
    gains = {ROLL_P: 0.2, "ATC_ANG_RLL_P": 6.0, "ATC_RAT_YAW_P": 0.3}
    assert desk.editor.with_linked(gains) == gains | {PITCH_P: 0.2, "ATC_ANG_PIT_P": 6.0}
    both = {ROLL_P: 0.2, PITCH_P: 0.1}
    assert desk.editor.with_linked(both) == both
    desk.editor.linked = False
    assert desk.editor.with_linked(gains) == gains


def test_a_serial_number_that_was_missed_is_asked_for(desk):
    del desk.vehicle._latest["AUTOPILOT_VERSION"]
    desk.bench.run(1)
    assert desk.vehicle.latest("AUTOPILOT_VERSION")


def test_the_command_line_refuses_a_set_of_another_size_unless_forced(capsys):
    save_gain_set(GainSet("Big", "", {ROLL_P: 0.135}, vehicle="ArduCopter #7"))
    with serve(copter := ArduCopter(SMALL | {"INS_GYRO_FILTER": 40}, bytes_per_s=1e6)) as served:
        link = ["--connect", served.url]
        assert main(["tune", "apply-set", "Big", "--yes", *link]) != 0
        assert "15 times larger; add --force" in capsys.readouterr().err
        assert copter.parameters[ROLL_P] == pytest.approx(0.009)
        assert main(["tune", "apply-set", "Big", "--yes", "--force", *link]) == 0
        assert "another vehicle" in capsys.readouterr().err
        assert copter.parameters[ROLL_P] == pytest.approx(0.135)
        assert main(["tune", "gains", *link]) == 0
        assert "Filters of roll rate: gyro 40 Hz" in capsys.readouterr().out
