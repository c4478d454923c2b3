"""The calibrations by hand, on simulated sensors that look anywhere in a cluttered room."""

import numpy as np

from onboard.calibration.flow_fit import AccelCalibration
from tests.support.by_hand import direction_errors_deg, rested_on_six_sides


def main() -> None:
    for lever_m in (0.02, 0.1):
        errors = np.concatenate([direction_errors_deg(seed, lever_m=lever_m) for seed in range(10)])
        print(
            f"pivot {lever_m} m off: {np.isfinite(errors).sum()} of {len(errors)} found,"
            f" median {np.nanmedian(errors):.2f}°, worst {np.nanmax(errors):.2f}°"
        )
    worst = np.zeros(2)
    for seed in range(10):
        rng, calibration = np.random.default_rng(seed), AccelCalibration()
        bias_mps2, scale = rng.normal(0, 0.4, 3), rng.normal(1, 0.03, 3)
        for sample in rested_on_six_sides(seed, bias_mps2, scale):
            calibration.add(sample)
        found = calibration.result()
        misses = np.abs([found.bias_mps2 - bias_mps2, found.scale - scale]).max(axis=1)
        worst = np.maximum(worst, misses)
    print(f"accelerometer, worst of 10: bias {worst[0]:.4f} m/s², scale {100 * worst[1]:.3f} %")


if __name__ == "__main__":
    main()
