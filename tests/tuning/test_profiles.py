import shutil
from pathlib import Path

import pytest

from gcs.logs import load
from gcs.parameters import read_metadata, read_parameters
from gcs.telemetry.flight import Flight
from gcs.tuning.profile_files import all_profiles, choose_profile, load_profile
from gcs.tuning.signals import is_present
from onboard.common.errors import MavdeckError
from onboard.control import gains as agent_gains
from onboard.protocol.dialect import layout_named
from onboard.protocol.modes import Autopilot

SAMPLE = Path(__file__).parents[1] / "samples" / "profile_v1.toml"

# Written out from each autopilot's documentation: a loop's terms, and each axis's name stem.
COPTER_ANGLES = {
    "rate": ("P I D FF", "ATC_RAT_RLL_{} ATC_RAT_PIT_{} ATC_RAT_YAW_{}"),
    "attitude": ("P", "ATC_ANG_RLL_{} ATC_ANG_PIT_{} ATC_ANG_YAW_{}"),
}
PX4 = {
    "rate": ("P I D K FF", "MC_ROLLRATE_{} MC_PITCHRATE_{} MC_YAWRATE_{}"),
    "attitude": ("P", "MC_ROLL_{} MC_PITCH_{} MC_YAW_{}"),
    "velocity": ("P I D", "MPC_XY_VEL_{}_ACC MPC_XY_VEL_{}_ACC MPC_Z_VEL_{}_ACC"),
    "position": ("P", "MPC_XY_{} MPC_XY_{} MPC_Z_{}"),
}
EXPECTED = {
    "mavdeck": {
        "rate": ("P I D", "RATE_ROLL_{} RATE_PITCH_{} RATE_YAW_{}"),
        "attitude": ("P I D", "ATT_ROLL_{} ATT_PITCH_{} ATT_YAW_{}"),
        "velocity": ("P I D", "VEL_XY_{} VEL_XY_{} VEL_Z_{}"),
        "position": ("P I D", "POS_XY_{} POS_XY_{} POS_Z_{}"),
    },
    "px4": PX4,
    "px4-old": PX4 | {"velocity": ("P I D", "MPC_XY_VEL_{} MPC_XY_VEL_{} MPC_Z_VEL_{}")},
    "arducopter": COPTER_ANGLES
    | {
        "velocity": ("P I D", "PSC_VELXY_{} PSC_VELXY_{} PSC_VELZ_{}"),
        "position": ("P", "PSC_POSXY_{} PSC_POSXY_{} PSC_POSZ_{}"),
    },
    "arducopter-4.7": COPTER_ANGLES
    | {
        "velocity": ("P I D", "PSC_NE_VEL_{} PSC_NE_VEL_{} PSC_D_VEL_{}"),
        "position": ("P", "PSC_NE_POS_{} PSC_NE_POS_{} PSC_D_POS_{}"),
    },
    "arducopter-3.3": {
        "rate": ("P I D", "RATE_RLL_{} RATE_PIT_{} RATE_YAW_{}"),
        "attitude": ("P", "STB_RLL_{} STB_PIT_{} STB_YAW_{}"),
        "velocity": ("P I", "VEL_XY_{} VEL_XY_{} VEL_Z_{}"),
        "position": ("P", "POS_XY_{} POS_XY_{} POS_Z_{}"),
    },
}
# Every field that may serve an axis, whichever the loop.
FIELDS = {
    "roll": "roll rollspeed body_roll_rate roll_body nav_roll xyz[0] R RDes Roll DesRoll RollIn",
    "pitch": "pitch pitchspeed body_pitch_rate pitch_body nav_pitch xyz[1] P PDes Pitch DesPitch "
    "PitchIn",
    "yaw": "yaw yawspeed body_yaw_rate yaw_body nav_bearing xyz[2] Y YDes Yaw DesYaw NavYaw",
    "x": "x vx TVN VN TPN PN DVelX VelX DPosX PosX",
    "y": "y vy TVE VE TPE PE DVelY VelY DPosY PosY",
    "z": "z vz TVD VD TPD PD DCRt CRt DAlt Alt",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_binding_names_its_own_axis(name):
    assert all_profiles().keys() - {"aeroquad"} == EXPECTED.keys()
    profile = load_profile(name)
    assert len(profile.bindings) == 12
    for binding in profile.bindings:
        index = ("roll", "pitch", "yaw", "x", "y", "z").index(binding.axis) % 3
        terms, stems = EXPECTED[name][binding.loop]
        expected = {term: stems.split()[index].format(term) for term in terms.split()}
        assert {g.term: g.name for g in binding.gains} == {
            term: gain for term, gain in expected.items() if gain != "VEL_Z_I" or name == "mavdeck"
        }
        own_tables = {
            f"PID_TUNING[{index + 1}]": ("desired", "achieved"),
            f"PID{'RPY'[index]}": ("Tar", "Act"),
            f"DEBUG_VECT[{binding.loop[:3].upper()}_{binding.axis.upper()}]": ("x", "y"),
        }
        for pair in binding.signals:
            assert pair.setpoint != pair.response
            for side, signal in enumerate(pair):
                if signal.angle is not None:
                    assert signal.angle == index and binding.loop == "attitude"
                elif signal.table in own_tables:
                    assert signal.field == own_tables[signal.table][side]
                else:
                    assert signal.field in FIELDS[binding.axis].split()
        streamed = [
            p for p in binding.signals if p[0].table.partition("[")[0] in binding.streams_hz
        ]
        for signal in streamed[0]:
            assert signal.field in layout_named(signal.table.partition("[")[0]).field_names
        if "GCS_PID_MASK" in binding.switches:
            assert binding.switches["GCS_PID_MASK"] == 1 << index


def test_our_agents_limits_are_those_that_it_declares():
    declared = {parameter.name: parameter for parameter in agent_gains.ALL}
    profile = load_profile("mavdeck")
    for name, gain in profile.gains.items():
        assert (gain.minimum, gain.maximum) == (declared[name].minimum, declared[name].maximum)
    assert profile.influences(profile.binding("position", "x")) <= declared.keys()


@pytest.mark.parametrize(
    ("path", "name", "loops_logged"),
    [
        ("dataflash/copter33_flight.bin", "arducopter-3.3", 12),
        ("dataflash/copter45_sitl_flight.BIN", "arducopter", 12),
        ("dataflash/copter48_sitl_ground_pidr.BIN", "arducopter-4.7", 12),
        ("ulog/px4_115_quad_flight.ulg", "px4", 12),
        ("ulog/px4_appended.ulg", "px4-old", 6),
    ],
)
def test_real_logs_choose_their_profile_and_have_all_its_gains(
    shared_data, path, name, loops_logged
):
    flight = load(shared_data(f"flight/{path}")).flights[0]
    profile = choose_profile(flight)
    assert profile is load_profile(name)
    assert {gain for gain in profile.gains if not gain.endswith("_K")} <= flight.parameters.keys()
    logged = [
        any(all(is_present(flight.store, signal) for signal in pair) for pair in binding.signals)
        for binding in profile.bindings
    ]
    assert sum(logged) == loops_logged


def test_the_names_are_in_the_autopilots_own_metadata(shared_data):
    for name, file in (("arducopter", "copter46_apm.pdef.xml"), ("px4", "px4_parameters.json")):
        profile, known = (
            load_profile(name),
            read_metadata(shared_data(f"flight/params/meta_{file}")),
        )
        names = {n for binding in profile.bindings for n in profile.influences(binding)}
        assert names - set(known) <= {"MC_YAW_TQ_CUTOFF"}  # newer; see test_real_firmware.py
    old = read_parameters(shared_data("flight/params/mp_iris_note_header.param"))
    assert "3.3" in choose_profile(Flight(1, Autopilot.ARDUCOPTER, parameters=old)).name


def test_a_users_profile_is_chosen_and_a_faulty_one_is_named(mavdeck_home):
    folder = mavdeck_home / "profiles"
    folder.mkdir()
    shutil.copy(SAMPLE, folder / "pendulum.toml")
    (folder / "mine.toml").write_text('extends = "px4"\nname = "Mine"\nrate.gains.P.max = 0.9\n')
    profile = choose_profile(Flight(1, parameters={"SWING_X_P": 3.0}))
    assert profile.binding("attitude", "pitch").gains == (("P", "SWING_Y_P", 1, 9, 4),)
    assert choose_profile(Flight(1, Autopilot.PX4)).gains["MC_YAWRATE_P"].maximum == 0.9

    text = SAMPLE.read_text()
    for old, new, cause in (
        ("version = 1", "version = 2", "format version 2"),
        ("{X,Y}", "{X,Y,Z}", "one entry for each of 2 axes"),
        ("in deg", "in furlongs", "furlongs"),
        ('"pitch"]', '"sway"]', "'sway' is not one of"),
        ("ATTITUDE = 30", "ATITUDE = 30", "no message ATITUDE"),
        ("version = 1", 'extends = "bad.toml"', "in a circle"),
    ):
        (folder / "bad.toml").write_text(text.replace(old, new))
        problems = []
        assert choose_profile(Flight(1, Autopilot.PX4), problems).name == "Mine"
        assert "bad.toml" in problems[0] and cause in problems[0]
        with pytest.raises(MavdeckError, match=cause):
            load_profile("bad")


def test_letter_case_does_not_matter_in_a_profile(tmp_path):
    text = SAMPLE.read_text().replace("SWING_{X,Y}_P", "swing_{x,y}_p").replace("OTHER", "other")
    text = text.replace('axes = ["roll"', 'Axes = ["Roll"').replace("gains.P", "Gains.p")
    (tmp_path / "p.toml").write_text(text.replace("ATTITUDE = ", "Attitude = "))
    ours, usual = (load_profile(path) for path in (tmp_path / "p.toml", SAMPLE))
    assert repr(ours.bindings) == repr(usual.bindings) and ours.autopilots == usual.autopilots
