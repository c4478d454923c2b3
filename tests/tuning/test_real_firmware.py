"""Models and proposals against recordings of ArduCopter 4.6.2 and PX4 1.16 on their own physics."""

from functools import cache

import numpy as np
import pytest

from gcs.logs import load
from gcs.tuning import analyze, load_profile, propose
from gcs.tuning.loop_model import ControllerModel, PlantModel, predict
from onboard.common.errors import MavdeckError

BIN, RADIO = "arducopter/roll-tuning-400hz.BIN", "arducopter/roll-yaw-tuning-57600.tlog"
ULOG, PX4_LINK = "px4/roll-gain-change.ulg", "px4/roll-gain-change.tlog"
COPTER_GAIN = 330
PX4_GAIN = 4 * 0.5**0.5 * 5 * 0.2 / 0.025  # four motors' mixing, thrust and arm, over inertia


@pytest.fixture(scope="module")
def flight(shared_data):
    return cache(lambda name: load(shared_data(f"firmware/{name}")).flights[0])


@pytest.fixture(scope="module")
def proposal(flight):
    return cache(lambda name, to_s, axis="roll": propose(flight(name), axis, to_s=to_s))


def assert_flown(predicted, response):
    assert predicted.rise_s == pytest.approx(response.figures.rise_s, rel=0.25)
    assert predicted.overshoot_pct == pytest.approx(response.figures.overshoot_pct, abs=8)


@pytest.mark.parametrize(
    ("name", "to_s", "gain"),
    [
        (BIN, 57, COPTER_GAIN),
        (BIN, 95, COPTER_GAIN),
        (RADIO, 209, COPTER_GAIN),
        (ULOG, 20.9, PX4_GAIN),
    ],
)
def test_the_plants_gain_and_the_flown_responses_are_found(flight, proposal, name, to_s, gain):
    found = proposal(name, to_s)
    assert found.fit.plant.gain == pytest.approx(gain, rel=0.1)
    for loop in found.loops:
        flown = analyze(flight(name), loop.binding.loop, "roll", to_s=to_s)[-1]
        assert_flown(loop.present.figures, flown)


@pytest.mark.parametrize(("name", "change_s"), [(BIN, 57), (ULOG, 20.9), (PX4_LINK, 24.3)])
def test_a_fit_foretells_the_gains_that_were_flown_next(flight, proposal, name, change_s):
    before, parameters = proposal(name, change_s), flight(name).parameters
    plant = before.fit.plant.transfer()
    for binding in (loop.binding for loop in before.loops):
        flown = analyze(flight(name), binding.loop, "roll")[-1]
        controller = ControllerModel.of(binding, parameters)
        recorded = controller.as_recorded(binding.structure, parameters, flown.tracking.source[0])
        assert_flown(predict(recorded, plant).figures, flown)
        plant = predict(controller, plant).as_plant


def test_the_stock_frame_keeps_its_p_and_some_d(flight, proposal):
    """Halving P and zeroing D, as was flown next, more than doubled the tracking error."""
    found = proposal(BIN, 57)
    assert found.gains["ATC_RAT_RLL_P"] >= 0.9 * 0.135 and found.gains["ATC_RAT_RLL_D"] > 0.001
    now, then = found.summary()["loops"]["rate"].values()
    flown = analyze(flight(BIN), "rate", "roll")[0].tracking.rms_error
    assert now["tracking_rms"] == pytest.approx(flown, rel=0.05)
    assert then["tracking_rms"] < 1.2 * flown and "more tracking error" in found.caution
    assert 0 < now["gain_margin_db"] < 6  # it flew, and with doubled gains it oscillated
    assert then["worst_phase_margin_deg"] >= 45 and then["worst_gain_margin_db"] >= 6
    assert "ATC_ANG_RLL_P lands on its upper limit of 12" in found.caution
    assert found.settings["ATC_RAT_RLL_FLTT"] == found.settings["INS_GYRO_FILTER"] == 20


def test_the_radio_cannot_resolve_the_stock_frame_and_says_what_would(flight):
    for to_s in (128, 317):  # the latter has an earlier, slower segment that fits well
        with pytest.raises(MavdeckError, match=r"crosses over near 1\d Hz.*LOG_BITMASK"):
            propose(flight(RADIO), "roll", to_s=to_s)


def test_a_barely_excited_axis_keeps_its_margins_across_a_wider_uncertainty(proposal):
    yaw, roll = proposal(ULOG, 99, "yaw"), proposal(ULOG, 20.9)
    assert yaw.uncertainty[0] > 2 * roll.uncertainty[0] and yaw.uncertainty[1] > 10
    assert yaw.settings["MC_YAW_TQ_CUTOFF"] == 2
    truth = PlantModel(4 * 0.1 / 0.03, 0.05, 0.004, 0, 0.025 / 0.03).transfer()
    rate = yaw.loops[0]
    controller = ControllerModel.pid(rate.binding.structure, rate.terms, yaw.settings)
    assert predict(controller, truth).margins.phase_deg >= 45
    assert rate.predicted.worst_margins(rate.errors).phase_deg >= 45


@pytest.mark.parametrize(
    ("name", "loop", "setting"),
    [
        ("px4/manual-refused-rtl.tlog", "rate", "MAV_0_RATE"),
        (ULOG, "position", "SDLOG_PROFILE"),
        (RADIO, "attitude", "Fast stream"),
    ],
)
def test_slow_signals_name_the_setting_that_helps(flight, name, loop, setting):
    assert setting in analyze(flight(name), loop)[0].problem


def test_px4s_terms_are_scaled_by_k_and_its_d_is_on_the_measurement():
    binding = load_profile("px4").binding("rate", "yaw")
    terms = {"P": 0.2, "I": 0.1, "D": 0.01, "K": 2, "FF": 0.05}
    values = {f"MC_YAWRATE_{term}": value for term, value in terms.items()}
    model = ControllerModel.of(binding, values | {"IMU_DGYRO_CUTOFF": 30, "MC_YAW_TQ_CUTOFF": 2})
    s = 20j
    output, d = 1 / (1 + s / (4 * np.pi)), 0.01 * s / (1 + s / (60 * np.pi))
    forward, back = (np.polyval(p, s) / np.polyval(model.denominator, s) for p in model[:2])
    assert forward == pytest.approx(output * (2 * (0.2 + 0.1 / s) + 0.05))
    assert back == pytest.approx(output * 2 * (0.2 + 0.1 / s + d))
