"""`lab` on SLAM alone, without motion capture or sonar: the true distance from the setpoint."""

import argparse
import time

import cv2

from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation

ALONE = ["sensors.mocap.enabled=false", "sensors.sonar.enabled=false"]
KEYFRAMES = ["stages.ekf-slam.enabled=false", "stages.keyframe-slam.parallel=false"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10))
    parser.add_argument("--world", help="such as lab, a plain circuit")
    parser.add_argument("--keyframes", action="store_true", help="fly on keyframe-slam")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    print("seed  completed  from setpoint m  estimate m  of a core")
    for seed in args.seeds:
        scenario = load_scenario("lab", seed, args.world, ALONE + KEYFRAMES * args.keyframes)
        simulation, before_s = Simulation(scenario), time.process_time()
        simulation.run(scenario.settings.duration_s)
        share, summary = (time.process_time() - before_s) / simulation.t_s, simulation.summary()
        errors = f"{summary['tracking_rms_m']:16.3f} {summary['estimate_rms_m']:11.3f}"
        print(f"{seed:4}  {summary['completed']!s:9} {errors} {share:10.0%}", flush=True)


if __name__ == "__main__":
    main()
