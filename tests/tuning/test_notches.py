import json

import numpy as np
import pytest

from gcs.parameters import read_parameters
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Table
from gcs.tuning import gyro_spectrum
from gcs.tuning.notches import propose_filters
from main import main
from onboard.common.errors import MavdeckError
from onboard.protocol.modes import Autopilot

RATE_HZ = 1000
T = np.arange(40 * RATE_HZ) / RATE_HZ
THROTTLE = 0.4 + 0.15 * np.sin(0.4 * T)


def gyro(hz, harmonic=0.0, size=0.5):
    phase = 2 * np.pi * np.cumsum(hz * np.ones_like(T)) / RATE_HZ
    noise = np.random.default_rng(0).normal(0, 0.02, len(T))
    return size * (np.sin(phase) + harmonic * np.sin(2 * phase)) + 0.3 * np.sin(9 * T) + noise


def table(name, t_s, **fields):
    fields = {key: np.full(len(t_s), v) if np.isscalar(v) else v for key, v in fields.items()}
    data = np.zeros(len(t_s), [(key, v.dtype, v.shape[1:]) for key, v in fields.items()])
    for key, values in fields.items():
        data[key] = values
    return Table(name, t_s, data)


def copter(values, lost=(), mul=938, **parameters):
    """A batch of 1,024 samples every 2 s, written after it was taken."""
    flight = Flight(1, Autopilot.ARDUCOPTER, parameters={"INS_GYRO_FILTER": 20} | parameters)
    starts = np.arange(0, 38_000, 2000)
    n, t_s = np.arange(len(starts)), T[starts] + 1.1
    stamps = {"TimeUS": 1e6 * t_s, "SampleUS": 1e6 * T[starts]}
    flight.store.add(table("ISBH", t_s, N=n, type=1, instance=0, mul=mul, smp_rate=1e3, **stamps))
    x = np.rint(938 * values[starts[:, None] + np.arange(1024)]).astype(np.int16).reshape(-1, 32)
    kept = np.delete(np.arange(len(x)), list(lost))
    pieces = {"N": kept // 32, "seqno": kept % 32, "x": x[kept], "y": x[kept]}
    flight.store.add(table("ISBD", t_s[kept // 32], **pieces))
    flight.store.add(table("CTUN", T[::100], TimeUS=1e6 * T[::100], ThO=THROTTLE[::100]))
    return flight


def px4(values):
    """FIFO reads of 8 samples, with a dropout."""
    flight = Flight(1, Autopilot.PX4, parameters={"IMU_GYRO_CUTOFF": 40})
    kept = np.delete(np.arange(len(T) // 8), slice(1000, 1100))
    x, t_s = np.pad(np.rint(1000 * values).reshape(-1, 8), ((0, 0), (0, 24)))[kept], T[7::8][kept]
    fields = {"timestamp_sample": 1e6 * t_s, "dt": 1000.0, "scale": 0.001, "samples": 8}
    flight.store.add(table("sensor_gyro_fifo", t_s, x=x, y=x, **fields))
    return flight


def test_a_logs_batches_on_the_command_line(shared_data, tmp_path, capsys):
    log, out = str(shared_data("../cases/isb.bin")), tmp_path / "notch.param"
    assert main(["tune", "spectrum", log, "--axis", "roll", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["peaks_hz"] == [pytest.approx(107, abs=1)]
    assert main(["tune", "filters", log, "--json", "--out", str(out)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert read_parameters(out) == found["settings"]
    assert found["peak_hz"] == 157 and "A peak at 107 Hz stays." in found["remarks"]  # pitch, roll


@pytest.mark.parametrize("flight", [px4, lambda values: copter(values, lost=(20, 70))])
def test_arrays_give_a_tones_place_and_power_in_spite_of_losses(flight):
    spectrum = gyro_spectrum(flight(gyro(183)), "roll", from_s=1, to_s=30)
    assert spectrum.peaks_hz()[0] == pytest.approx(183, abs=1)
    near = np.abs(spectrum.frequency_hz - 183) < 3
    assert spectrum.density[near].sum() * spectrum.frequency_hz[1] == pytest.approx(0.125, rel=0.02)
    assert spectrum.t[0] > 1 and spectrum.t[-1] < 30


@pytest.mark.parametrize(("harmonic", "mask"), [(0, 1), (2, 3)])
def test_the_notch_follows_the_motors_fundamental(harmonic, mask):
    found = propose_filters(copter(gyro(120 * np.sqrt(THROTTLE / 0.4), harmonic)))
    values = found.settings
    at_hover_hz = values["INS_HNTCH_FREQ"] * np.sqrt(0.4 / values["INS_HNTCH_REF"])
    assert at_hover_hz == pytest.approx(120, abs=2)
    assert (values["INS_HNTCH_MODE"], values["INS_HNTCH_HMNCS"]) == (1, mask)
    assert values["INS_GYRO_FILTER"] == 40 and found.noise_rms[1] < found.noise_rms[0]
    assert found.lags_deg[0] == pytest.approx(14.3, abs=0.1) and found.lags_deg[1] < 9.5


def test_a_peak_that_stays_put_gets_a_fixed_notch():
    found = propose_filters(copter(gyro(90)))
    assert found.settings["INS_HNTCH_MODE"] == 0 and "resonance" in found.describe()
    values = propose_filters(px4(gyro(90))).settings
    assert (values["IMU_GYRO_NF0_FRQ"], values["IMU_GYRO_NF0_BW"]) == (90, 45)
    already = propose_filters(copter(gyro(90), INS_HNTCH_ENABLE=1))
    assert already.settings["INS_GYRO_FILTER"] == 20 and "already" in already.describe()


@pytest.mark.parametrize(
    ("size", "options", "cause"),
    [
        (0, {}, "No peak stands out"),
        (0.02, {}, "only add lag"),
        (0.5, {"INS_LOG_BAT_OPT": 2}, "no unfiltered gyro.*INS_LOG_BAT_MASK"),
        (0.5, {"mul": 0}, "no unfiltered gyro"),
    ],
)
def test_no_notch_is_proposed_without_cause(size, options, cause):
    with pytest.raises(MavdeckError, match=cause):
        propose_filters(copter(gyro(200, size=size), **options))
