import json
import struct

import numpy as np
import pytest
from scipy import signal

from gcs.logs import load
from gcs.tuning import analyze, gyro_spectrum, propose
from gcs.tuning.deconvolution import deconvolve, step_figures
from gcs.tuning.profiles import Signal, SignalPair
from gcs.tuning.signals import Trace, TrackingSignals
from gcs.tuning.spectrum import spectrum_of
from gcs.tuning.timing import from_stamps, without_jitter
from main import main
from onboard.common.errors import MavdeckError
from onboard.protocol.modes import Autopilot
from tests.logs.samples import fmt
from tests.support import known_loops
from tests.support.known_loops import Loop, mav, sticks, write_tlog

PX4, COPTER = mav.MAV_AUTOPILOT_PX4, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
QUICK, SLOW = Loop(18, 0.4, 0.02), Loop(6, 0.9)


def roll_rate(path):
    return analyze(load(path).flights[0], "rate", "roll")


def assert_matches(found, loop):
    rise_s, overshoot_pct, delay_s = loop.truth()
    assert found["rise_s"] == pytest.approx(rise_s, rel=0.2)
    assert found["overshoot_pct"] == pytest.approx(overshoot_pct, abs=5)
    assert found["delay_s"] == pytest.approx(delay_s, abs=0.02)
    assert found["settling_s"] > found["delay_s"]


@pytest.mark.parametrize("loop", [QUICK, Loop(2.5, 1.0)])
@pytest.mark.parametrize(("autopilot", "kind"), [(PX4, "smooth"), (COPTER, "steps"), (0, "steps")])
def test_known_loops_through_jitter_and_loss(tmp_path, autopilot, kind, loop):
    path = write_tlog(tmp_path / "a.tlog", autopilot, [loop], kind, jitter_s=0.03, loss=0.1)
    (response,) = roll_rate(path)
    assert_matches(response.summary(), loop)
    assert response.tracking.rate_hz == pytest.approx(45, abs=2)


@pytest.mark.parametrize(("hz", "offset"), [(1, 0), (0.83, 1), (0.5, 0)])
def test_a_square_wave_makes_no_staircase(tmp_path, monkeypatch, hz, offset):
    def square(_, seconds, rng):
        t = np.arange(round(seconds / known_loops.FINE_S)) * known_loops.FINE_S
        return 0.5 * (offset + signal.square(2 * np.pi * hz * t))

    monkeypatch.setattr(known_loops, "sticks", square)
    (response,) = roll_rate(write_tlog(tmp_path / "a.tlog", COPTER, [QUICK], noise=0.01))
    assert_matches(response.summary(), QUICK)


def test_a_few_tones_give_an_overshoot_with_its_doubt(tmp_path, monkeypatch):
    def tones(_, seconds, rng):
        t = np.arange(round(seconds / known_loops.FINE_S)) * known_loops.FINE_S
        return sum(0.25 * np.sin(2 * np.pi * hz * t + hz) for hz in (0.3, 0.7, 1.3))

    monkeypatch.setattr(known_loops, "sticks", tones)
    loop = Loop(8, 0.4)
    (response,) = roll_rate(write_tlog(tmp_path / "a.tlog", PX4, [loop]))
    overshoot, doubt = map(float, response.cells()[4].removesuffix(" %").split(" ± "))
    assert abs(overshoot - loop.truth()[1]) < doubt


def test_an_unknown_autopilot_is_read_by_its_signals_whatever_its_gains_are_called(tmp_path):
    reports = [(0.1, "RATE_ROLL_P", 0.1)]
    path = write_tlog(tmp_path / "a.tlog", COPTER, [QUICK], seconds=12, reports=reports)
    flight = load(path).flights[0]
    flight.autopilot = Autopilot.OTHER
    assert_matches(analyze(flight, "rate", "roll")[0].summary(), QUICK)


@pytest.mark.parametrize("is_known_before", [True, False])
def test_a_confirmed_change_splits_its_own_axis(tmp_path, capsys, is_known_before):
    reports = [(0.1, "MC_ROLLRATE_P", 0.1), (0.1, "MC_ROLLRATE_D", 0.002)] * is_known_before
    reports += [(20.0, "MC_ROLLRATE_P", 0.2), (20.3, "MC_ROLLRATE_D", 0.004)]
    reports += [(9.0, "BAT_LOW_THR", 0.2), (30.0, "MC_ROLLRATE_P", 0.2)]
    path = write_tlog(tmp_path / "a.tlog", PX4, [SLOW, QUICK], seconds=20, reports=reports)
    assert main(["tune", "analyze", str(path), "--loop", "rate", "--json"]) == 0
    before, after, pitch, _ = json.loads(capsys.readouterr().out)
    assert (before["to_s"], after["from_s"]) == pytest.approx((20.0, 20.3), abs=0.01)
    assert_matches(before, SLOW)
    assert_matches(after, QUICK)
    assert before["gains"].get("MC_ROLLRATE_P") == (0.1 if is_known_before else None)
    assert after["gains"] == {"MC_ROLLRATE_D": 0.004, "MC_ROLLRATE_P": 0.2}
    assert pitch["axis"] == "pitch" and pitch["rise_s"] is None and "excitation" in pitch["problem"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": 0.0}, "Too little excitation"),
        ({"size": 0.03, "noise": 0.1}, "Too little excitation"),
        ({"rate_hz": 10}, "Sample rate too low: 10 Hz"),
        ({"seconds": 1.5, "kind": "smooth"}, "Too short"),
    ],
)
def test_what_cannot_be_measured_is_said_and_not_drawn(tmp_path, options, cause):
    (response,) = roll_rate(
        write_tlog(tmp_path / "a.tlog", COPTER, [SLOW], **{"seconds": 12, **options})
    )
    assert response.step is None and response.figures is None and cause in response.problem


def test_a_short_excitation_is_found_in_a_long_hover():
    wanted = np.append(sticks("steps", 20, rng := np.random.default_rng(2)), np.zeros(600_000))
    got = QUICK.respond(wanted)[::20] + rng.normal(0, 0.02, len(wanted) // 20)
    t = np.arange(len(got)) / 50
    step = deconvolve(Trace(t, wanted[::20]), Trace(t, got), 1.6, 0.01)
    assert_matches(step_figures(step.t, step.values)._asdict(), QUICK)


def test_a_dataflash_heading_that_crosses_north(tmp_path):
    rng = np.random.default_rng(1)
    wanted = 40 * sticks("steps", 30, rng)
    got = SLOW.respond(wanted) + rng.normal(0, 0.3, len(wanted))
    rows = b"".join(
        b"\xa3\x95\x09" + struct.pack("<Qff", 10**6 + 1000 * at, wanted[at] % 360, got[at] % 360)
        for at in range(0, len(wanted), 20)
    )
    (tmp_path / "a.bin").write_bytes(fmt(9, 19, "ATT", "Qff", "TimeUS,DesYaw,Yaw") + rows)
    (response,) = analyze(load(tmp_path / "a.bin").flights[0])
    assert response.binding.label == "yaw attitude"
    assert_matches(response.summary(), SLOW)


def test_tracking_error_skips_responses_without_a_setpoint():
    t = np.arange(0, 10, 0.02)
    source = SignalPair(*[Signal("A", "b", None, 1.0)] * 2)
    tracking = TrackingSignals(Trace(t[:250], t[:250]), Trace(t, t - 0.3), source)
    assert tracking.rms_error == pytest.approx(0.3, abs=0.001)


def test_sending_times_are_recovered_and_a_restart_is_bridged():
    rng = np.random.default_rng(0)
    sent_s = np.flatnonzero(rng.random(2000) > 0.05) * 0.02
    arrival_s = sent_s + rng.uniform(0, 0.018, len(sent_s))
    assert np.std(without_jitter(arrival_s) - sent_s) < 0.6 * np.std(arrival_s - sent_s)
    steady_s, offset_s = from_stamps(arrival_s, np.where(sent_s < 20, sent_s + 500, sent_s - 20))
    assert steady_s + offset_s == pytest.approx(sent_s, abs=0.03)
    assert from_stamps(arrival_s, np.zeros(len(sent_s))) is None


def test_the_spectrum_has_a_tones_place_power_and_time():
    rng = np.random.default_rng(0)
    t = np.arange(0, 40, 0.005)
    gyro = 0.2 * np.sin(2 * np.pi * 37 * t) * (t > 20) + rng.normal(0, 0.01, len(t))
    spectrum = spectrum_of(Trace(t, gyro))
    assert spectrum.peaks_hz() == [pytest.approx(37, abs=0.5)]
    assert np.trapezoid(spectrum.density, spectrum.frequency_hz) == pytest.approx(
        gyro.var(), rel=0.1
    )
    tone = spectrum.spectrogram[:, spectrum.density.argmax()]
    assert tone[spectrum.t > 22].min() > 100 * tone[spectrum.t < 18].max()
    with pytest.raises(MavdeckError, match="Sample rate too low"):
        spectrum_of(Trace(t[::20], gyro[::20]))


def test_the_real_px4_flight(shared_data):
    flight = load(shared_data("flight/ulog/px4_115_quad_flight.ulg")).flights[0]
    for axis in ("roll", "pitch"):
        rate, attitude = (response.figures for response in analyze(flight, axis=axis))
        assert 0.03 < rate.rise_s < attitude.rise_s < 0.25
        assert 10 < rate.overshoot_pct < 40 and attitude.overshoot_pct < 15
    assert all("excitation" in response.problem for response in analyze(flight, axis="yaw"))
    motors_hz, tone_hz = gyro_spectrum(flight, "roll").peaks_hz()[:2]
    assert 80 < motors_hz < 105 and round(tone_hz) in (50, 51)
    # The model, which is fitted another way, agrees with the deconvolution.
    modelled = propose(flight, "pitch").loops[0].present.figures
    assert modelled.delay_s == pytest.approx(rate.delay_s, abs=0.015)
    assert modelled.overshoot_pct == pytest.approx(rate.overshoot_pct, abs=12)


@pytest.mark.parametrize(
    "name", ["copter33_flight.bin", "copter45_sitl_flight.BIN", "copter30_text_flight.log"]
)
def test_10_hz_dataflash_logs_give_words_and_no_curves(shared_data, name):
    responses = analyze(load(shared_data(f"flight/dataflash/{name}")).flights[0])
    assert responses and not any(response.step for response in responses)
    assert all("Sample rate too low" in r.problem for r in responses if r.binding.is_angular)
