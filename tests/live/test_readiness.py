import json

import pytest

import main
from gcs.live import RequestState
from gcs.live.services.readiness import Weight
from gcs.parameters.backups import last_backup
from gcs.parameters.files import read_parameters
from onboard.common.errors import MavdeckError
from onboard.protocol import advice
from onboard.protocol.dialect import mav
from onboard.protocol.links import open_link
from onboard.protocol.modes import Autopilot
from tests.support.bench import Bench, Served, SimulatedAgent
from tests.support.factory_autopilots import FactoryCopter, FactoryPx4
from tests.support.readiness import Checked

BOTH = pytest.mark.parametrize("kind", [FactoryCopter, FactoryPx4])


def checked(autopilot, **options):
    return Checked(Bench(autopilot, step_s=0.02, **options))


@BOTH
@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_following_the_advice_is_enough_and_can_be_undone(kind, loss):
    autopilot = kind()
    factory, check = autopilot.parameters.copy(), checked(autopilot, frame_loss=loss)
    found = check.look()
    wrong = set(kind.FACTORY) - {"FRAME_CLASS", "CA_ROTOR_COUNT"}
    assert {change.name for change in found.changes} == wrong
    assert check.says("The estimator has no position") and check.says("has no origin")

    work = check.confirm(check.ground.apply(found))
    assert read_parameters(work.backup) == {name: factory[name] for name in wrong}
    assert autopilot.boots == 2 and autopilot.origin
    assert check.until_ready().findings == []

    check.confirm(check.ground.restore(check.ground.differences_from(work.backup)))
    assert autopilot.parameters == pytest.approx(factory) and autopilot.boots == 3


@BOTH
def test_nothing_is_done_to_an_armed_vehicle(kind):
    check = checked(autopilot := kind())
    found, ground = check.look(), check.ground
    autopilot.armed = True
    check.bench.run(1.2)
    for work in (ground.apply(found), ground.restore({}), ground.reboot(), ground.test_motor(1, 9)):
        assert (work.state, work.detail) == (RequestState.REFUSED, "the vehicle is armed")
    check.bench.run(0.5)
    assert "PARAM_SET" not in {message.get_type() for message in autopilot.heard}
    assert last_backup(check.vehicle.flight) is None


def test_arming_meanwhile_ends_it_before_the_reboot():
    check = checked(autopilot := FactoryCopter())
    work = check.ground.apply(check.look())
    check.bench.until(lambda: autopilot.parameters["WPNAV_SPEED"] == 100)
    autopilot.armed = True
    assert "are changed, but the vehicle is armed" in check.refusal(work)
    assert not autopilot.commands(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN)


def test_only_what_was_shown_is_written_and_only_with_a_backup(mavdeck_home):
    check = checked(autopilot := FactoryCopter())
    shown = check.look()
    check.confirm(check.vehicle.parameters.set("RTL_ALT", 150))
    assert check.refusal(check.ground.apply(shown)) == "RTL_ALT has changed since it was shown"
    (mavdeck_home / "backups").write_text("in the way")
    assert "backups" in check.refusal(check.ground.apply(check.look()))
    assert autopilot.parameters["GPS1_TYPE"] == 1


def test_a_vehicle_that_will_not_reboot_is_not_ready_until_it_is_switched_off_and_on():
    check = checked(autopilot := FactoryPx4())
    autopilot.can_reboot = False
    assert "switch it off and on" in check.refusal(check.ground.apply(check.look()))
    assert check.says("Reboot it, for SYS_HAS_GPS, EKF2_EV_CTRL, EKF2_HGT_REF, EKF2_MAG_TYPE")
    autopilot.reboot()
    check.bench.run(3.0)
    assert check.confirm(check.ground.apply(check.look())).detail == "origin set"
    check.until_ready()


def test_a_setting_that_the_reboot_undoes_is_named():
    check = checked(autopilot := FactoryCopter())
    work = check.ground.apply(check.look())
    check.bench.until(lambda: work.doing == "Rebooting")
    autopilot.parameters["RTL_ALT"] = 1500
    assert check.refusal(work).endswith("the reboot has undone RTL_ALT")


def test_another_vehicles_backup_is_refused(tmp_path):
    (path := tmp_path / "px4.param").write_text("RTL_ALT,900\nNAV_ACC_RAD,2\n")
    with pytest.raises(MavdeckError, match="another vehicle's: this has no NAV_ACC_RAD"):
        checked(FactoryCopter()).ground.differences_from(path)


def test_arducopters_complaints_come_and_go():
    check = checked(autopilot := FactoryCopter())
    autopilot.arming_fault = "PreArm: Gyros inconsistent"
    assert check.says("Arming check: Gyros inconsistent")
    autopilot.arming_fault = None
    assert not check.says("Arming check")
    asked = len(autopilot.commands(mav.MAV_CMD_RUN_PREARM_CHECKS))
    check.look(20)
    assert len(autopilot.commands(mav.MAV_CMD_RUN_PREARM_CHECKS)) == asked == 1


def test_a_low_battery_is_a_caution_and_an_empty_one_a_reason():
    check = checked(autopilot := FactoryPx4())
    for autopilot.charge_pct, weights in ((-1, []), (25, [Weight.CAUTION]), (9, [Weight.BLOCKS])):
        assert [f.weight for f in check.look(2).findings if "battery is" in f.text] == weights


def test_a_floor_far_from_the_origin_is_found_before_a_take_off_is_refused():
    check = checked(autopilot := FactoryPx4())
    autopilot.position[2] = 110.0
    assert check.says("takes the floor to be 110.0 m below its origin")


def test_px4s_checks_are_told_apart_from_its_remarks():
    autopilot = FactoryPx4()
    autopilot.failed_checks = (
        ("check_gyro_not_calibrated", 0xFFFFFFFF, 3, 0.0),
        ("check_modes_manual_control", 0xFFFFFFFF, 6, 0.0),
    )
    autopilot.files = {"none": b""}  # so it is worded from the station's own table
    found = checked(autopilot).look().findings
    assert [(f.text, f.weight) for f in found if f.text.startswith("Arming")] == [
        ("Arming check: A gyro is not calibrated", Weight.BLOCKS),
        ("Arming check: No sticks are heard", Weight.CAUTION),
    ]


def test_unanswered_reads_are_not_parameters_that_the_firmware_lacks():
    autopilot = FactoryCopter()
    del autopilot.parameters["FS_EKF_ACTION"]
    bench = Bench(autopilot, step_s=0.02)
    bench.up_is_cut = True
    check = Checked(bench, waits=False)
    assert check.says("Reading the parameters") and not check.says("has no FS_")
    bench.up_is_cut = False
    bench.until(lambda: check.vehicle.parameters.complete)
    assert check.says("This firmware has no FS_EKF_ACTION")
    bench.down_is_cut = True
    assert [finding.weight for finding in check.look().findings] == [Weight.UNKNOWN]


def test_our_simulated_agent_says_why_it_cannot_arm():
    agent = SimulatedAgent()
    checks = agent.simulation.agent.commander.arming_checks
    checks.append(lambda: "the battery is low")
    check = checked(agent)
    assert [finding.text for finding in check.look().findings] == [
        "Arming check: the battery is low"
    ]
    checks.pop()
    assert check.look(2).findings == []
    assert "only ArduCopter and PX4" in check.refusal(check.ground.test_motor(1, 10))


def test_names_of_other_versions_are_advised_in_their_own_units():
    rows = advice.settings(Autopilot.ARDUCOPTER, advice.Setup())
    values = {"GPS_TYPE": 1, "WP_SPD": 10.0, "RTL_ALT_M": 1.5, "WP_RADIUS_M": 0.15}
    found = {change.name: change.advised for change in advice.changes(rows, values)}
    assert found == {"GPS_TYPE": 0, "WP_SPD": 1.0}
    unseen = {row.name for row in advice.unseen(rows, values)}
    assert "VISO_TYPE" in unseen and not unseen & {"GPS1_TYPE", "WPNAV_SPEED", "BATT_FS_LOW_ACT"}
    assert "BATT_FS_LOW_ACT" in {row.name for row in advice.unseen(rows, {"BATT_MONITOR": 4})}


@pytest.mark.parametrize(
    ("autopilot", "values"),
    [
        (Autopilot.ARDUCOPTER, {"EK3_SRC1_POSXY": 0, "EK3_SRC1_VELXY": 5, "VISO_TYPE": 0}),
        (Autopilot.PX4, {"EKF2_HGT_REF": 2, "EKF2_EV_CTRL": 0}),
        (Autopilot.PX4, {"EKF2_HGT_REF": 0, "EKF2_EV_CTRL": 0}),  # as 1.16.0 needs for flow
    ],
)
def test_optical_flow_is_left_alone_unless_the_agent_gives_the_position(autopilot, values):
    assert not advice.changes(advice.settings(autopilot, advice.Setup(True)), values)
    assert advice.changes(advice.settings(autopilot, advice.Setup(True, True)), values)


@pytest.mark.parametrize(("kind", "output"), [(FactoryCopter, 1), (FactoryPx4, 2)])
def test_a_motor_test_is_confirmed_by_its_output(kind, output):
    check = checked(autopilot := kind())
    ground = check.ground
    detail = check.confirm(ground.test_motor(2, 10)).detail
    assert detail == f"output {output} rose to 1100, and has stopped" and not autopilot.test
    assert check.refusal(ground.test_motor(5, 10)) == "its motors are 1 to 4"
    assert "30 % or less" in check.refusal(ground.test_motor(1, 31))

    for stop in (ground.stop_motor, check.vehicle.emergency_stop):
        work = ground.test_motor(1, 10)
        check.bench.until(lambda: autopilot.test)
        stop()
        assert check.bench.until(lambda: not autopilot.test) < 0.5
        assert work.state is RequestState.SUPERSEDED
        check.bench.run(3.0)

    autopilot.drives_motors = False
    assert check.bench.settle(work := ground.test_motor(1, 10)) is RequestState.UNANSWERED
    assert work.detail == "it was accepted, but no output rose"
    check.bench.run(2.0)
    autopilot.arming_fault = "PreArm: Hardware safety switch"
    assert check.refusal(ground.test_motor(1, 10)) in ("Motor Test: Safety switch", "denied")


def test_a_reboot_is_confirmed_by_the_clock_and_not_by_its_acceptance():
    check = checked(autopilot := FactoryCopter(), automatic=False)
    check.confirm(check.ground.reboot())
    assert autopilot.boots == 2
    autopilot.obey = lambda command, m: (
        0 if command == 246 else FactoryCopter.obey(autopilot, command, m)
    )
    check.bench.run(3.0)
    work = check.ground.reboot()
    check.bench.until(lambda: not work.pending, 90)
    assert (work.state, work.detail) == (RequestState.UNANSWERED, "it has not rebooted")


def test_a_reboot_whose_acknowledgement_is_lost_is_not_repeated():
    check = checked(autopilot := FactoryCopter())
    check.bench.run(10.0)
    work, check.bench.down_is_cut = check.ground.reboot(), True
    check.bench.run(3.0)
    check.bench.down_is_cut = False
    check.confirm(work)
    assert len(autopilot.commands(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN)) == 1


class Hurried:
    """Lives faster than the wall clock, and so boots sooner."""

    def __init__(self, vehicle):
        self.step = lambda now_s, received: vehicle.step(5 * now_s, received)


def test_the_command_line(capsys):
    autopilot, link = FactoryCopter(bytes_per_s=1e6), open_link("tcpin:127.0.0.1:0")
    connect = ["--connect", link.url.replace("tcpin", "tcp"), "--system", "1"]

    def run(*words):
        status = main.main([*words, *connect])
        return status, *capsys.readouterr()

    with Served(link, Hurried(autopilot)):
        status, out, errors = run("check")
        assert status == 1 and "- RTL_ALT is 1500 cm; set it to 100 cm: returning home" in out
        assert (
            errors == "mavdeck: ArduCopter #1 is not ready to fly; --apply changes the settings\n"
        )
        applied = json.loads(run("check", "--apply", "--json")[1])
        assert (applied["ready"], applied["findings"]) == (True, [])
        assert {"parameter": "RTL_ALT", "old": 1500, "new": 100} in applied["changed"]
        restored = json.loads(run("check", "--restore", "last", "--json")[1])
        assert (restored["ready"], restored["backup"]) == (False, applied["backup"])
        rows = [
            [each[key] for key in ("parameter", "value", "advice")] for each in restored["findings"]
        ]
        assert ["GPS1_TYPE", 1, 0] in rows and [None] * 3 in rows
        assert "take the propellers off" in run("motor", "1")[2]
        assert not autopilot.commands(mav.MAV_CMD_DO_MOTOR_TEST)
        assert "output 3 rose" in run("motor", "1", "--propellers-off")[1]
