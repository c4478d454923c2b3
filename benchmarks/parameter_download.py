"""1,000 parameters at 57,600 baud with 20 % loss each way, in simulated time.

The limit is the time that the link needs to carry each PARAM_VALUE until one copy gets through,
with nothing else on it: 1,000 × 37 B / 5,760 B/s / 0.8 = 8.03 s. Where the radio loses packets of
100 B, not frames, 36 % of the frames need two packets, and no protocol can do better than 8.65 s.
The clock runs from the first heartbeat heard until the last value has arrived, with telemetry on.
"""

import argparse
import statistics

from tests.support.parameter_downloads import LIMIT_S, LOSS, LOSSLESS_S, VEHICLES, download_s

LOSSES = {"none": {}, "frames": {"frame_loss": LOSS}, "packets": {"loss": LOSS}}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print(f"{'vehicle':12}{'loss':9}{'limit s':>8}{'mean s':>8}{'worst s':>9}{'worst/limit':>13}")
    for name in VEHICLES:
        for label, loss in LOSSES.items():
            times = [download_s(name, seed, **loss) for seed in seeds]
            limit_s = LIMIT_S if loss else LOSSLESS_S
            figures = f"{statistics.mean(times):8.2f}{max(times):9.2f}{max(times) / limit_s:13.2f}"
            print(f"{name:12}{label:9}{limit_s:8.2f}{figures}")


if __name__ == "__main__":
    main()
