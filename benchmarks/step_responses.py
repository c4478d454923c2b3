"""Measured against true step responses, on tlogs of known second-order loops at 50 Hz."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from gcs.logs import load
from gcs.tuning.analysis import analyze
from tests.support.known_loops import Loop, mav, write_tlog

AUTOPILOTS = {"stamped": mav.MAV_AUTOPILOT_PX4, "PID_TUNING": mav.MAV_AUTOPILOT_ARDUPILOTMEGA}
LINKS = {"clean": {}, "30 ms jitter, 10 % loss": {"jitter_s": 0.03, "loss": 0.1}}


def errors(path, autopilot, kind, link, seed):
    rng = np.random.default_rng(seed)
    loop = Loop(
        np.exp(rng.uniform(np.log(4), np.log(28))), rng.uniform(0.3, 1.1), rng.uniform(0, 0.04)
    )
    write_tlog(path, autopilot, [loop], kind, 30.0, seed, noise=0.05, **link)
    (response,) = analyze(load(path).flights[0], "rate", "roll")
    if response.figures is None:
        return np.nan, np.nan
    rise_s, overshoot_pct, _ = loop.truth()
    found = response.figures
    return abs(100 * (found.rise_s / rise_s - 1)), abs(found.overshoot_pct - overshoot_pct)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(f"{'':47}within  refused  worst rise  worst overshoot")
    with tempfile.TemporaryDirectory() as folder:
        for name, autopilot in AUTOPILOTS.items():
            for kind in ("steps", "smooth"):
                for link_name, link in LINKS.items():
                    seeds = range(args.seed, args.seed + args.runs)
                    path = Path(folder, "known.tlog")
                    rise, over = np.array([errors(path, autopilot, kind, link, s) for s in seeds]).T
                    print(
                        f"{name:12}{kind:8}{link_name:26}{np.sum((rise <= 20) & (over <= 5)):4}/"
                        f"{args.runs}{np.isnan(rise).sum():9}{np.nanmax(rise):10.1f} %"
                        f"{np.nanmax(over):10.1f} points"
                    )


if __name__ == "__main__":
    main()
