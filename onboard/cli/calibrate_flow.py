"""Find the flow sensors' directions and the accelerometer's errors in a recording made by hand."""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

from onboard.common.errors import MavdeckError
from onboard.common.files import require_writable
from onboard.common.terminal import printable, strict_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", type=Path, help="the vehicle turned about every axis, and rested on each side")
    add("--out", type=Path, required=True, metavar="FILE.toml", help="for a stage's `calibration`")
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    from onboard.calibration.flow_file import save_flow_calibration
    from onboard.calibration.flow_fit import AccelCalibration, DirectionCalibration
    from onboard.replay.opening import open_dataset
    from onboard.samples import FlowSample, ImuSample

    if args.out.suffix.lower() != ".toml":  # so that no recording is overwritten
        raise MavdeckError(f"the calibration's name must end in .toml, unlike {args.out}")
    require_writable(args.out)
    dataset = open_dataset(args.dataset, warn=lambda text: print(printable(text), file=sys.stderr))
    if ImuSample not in dataset.kinds:
        raise MavdeckError(f"{args.dataset} has no IMU data")
    accel = AccelCalibration()
    sensors = [DirectionCalibration(m.window_s) for m in dataset.calibrations.get("flow", ())]
    for sample in dataset.samples((ImuSample, FlowSample)):
        if isinstance(sample, FlowSample):
            sensors[sample.sensor].add(sample)
        elif isinstance(sample, ImuSample):
            accel.add(sample)
            for sensor in sensors:
                sensor.add(sample)

    problems: list[str] = []
    results = {i: _result(s, f"flow sensor {i}", problems) for i, s in enumerate(sensors)}
    directions = {index: found for index, found in results.items() if found}
    correction = _result(accel, "accelerometer", problems)
    if not directions and correction is None:
        raise MavdeckError(f"nothing could be calibrated. {problems[0]}")
    save_flow_calibration(args.out, correction, directions)

    report: dict[str, Any] = {
        f"flow sensor {index}": {
            "direction": found.R_body_sensor[:, 2].round(4).tolist(),
            "sigma_deg": round(math.degrees(found.sigma_rad), 2),
            "gain": round(found.gain, 3),
        }
        for index, found in directions.items()
    }
    if correction is not None:
        report["accelerometer"] = {
            "bias_mps2": [round(x, 3) for x in correction.bias_mps2],
            "scale": [round(x, 4) for x in correction.scale],
        }
    if args.json:
        print(strict_json(report | {"not_calibrated": problems}))
        return 0
    for name, values in report.items():
        print(f"{name}: " + ", ".join(f"{key} {value}" for key, value in values.items()))
    for problem in problems:
        print(f"not calibrated: {problem}", file=sys.stderr)
    return 0


def _result(calibration: Any, name: str, problems: list[str]) -> Any:
    try:
        return calibration.result()
    except MavdeckError as error:
        problems.append(f"{name}: {error}")
        return None
