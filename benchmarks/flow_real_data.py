"""Velocity from optic flow on EuRoC's real IMU and images, against its ground truth."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.estimation.closed_form import Solution
from onboard.estimation.flow_reading import rotational_flow
from onboard.estimation.state import PoseFix
from onboard.geometry.arrays import Array
from onboard.replay.datasets.dataset import Dataset, SampleStream
from onboard.replay.opening import open_dataset
from onboard.replay.player import Replay
from onboard.samples import FlowSample, ImuSample
from tests.support.velocity_errors import body_velocity, mh_05_error_mps, rms, velocity_error_mps

EUROC = Path(__file__).resolve().parents[2] / "shared" / "data" / "sensors" / "euroc"
MH_05, MH_01 = EUROC / "MH_05_difficult_imu_only", EUROC / "MH_01_easy_5s-35s"
MH_01_MOVES_S = 15.0  # then it rests


def replayed(dataset: Dataset, estimator: str, *changes: str) -> tuple[Array, Array]:
    """The poses, and rows of time and velocity for each closed-form solution."""
    replay, poses, solutions, last = Replay(dataset, estimator, changes), [], [], None
    for sample, outputs in replay.run():
        fixes = (output for output in outputs if isinstance(output, PoseFix))
        poses += [(fix.t_s, *fix.position_world_m, *fix.q_world_body) for fix in fixes]
        solution = getattr(replay.stage, "solution", None)
        if solution is not last and isinstance(solution, Solution):
            solutions.append((sample.t_s, *solution.velocity_mps))
        last = solution
    return np.array(poses), np.array(solutions)


def with_made_flow(dataset: Dataset, mounts: tuple) -> Dataset:
    """With flow made as MH_05's was: equation 5, depths of 1 to 4 m, 0.02 rad/s of noise."""
    truth, rng, flows = dataset.truth, np.random.default_rng(0), []
    attitudes = Rotation.from_quat(truth[:, 4:8], scalar_first=True)
    velocities_mps = body_velocity(truth, truth[:, 0])
    for k in range(1, len(truth) - 1, 8):
        turn_rad = (attitudes[k - 1].inv() * attitudes[k + 1]).as_rotvec()
        rate_rps = turn_rad / (truth[k + 1, 0] - truth[k - 1, 0])
        for index, frame in enumerate(mount.R_body_sensor for mount in mounts):
            flow = rotational_flow(frame) @ rate_rps + rng.normal(0, 0.02, 2)
            flow -= velocities_mps[k] @ frame[:, :2] / rng.uniform(1, 4)
            flows.append(FlowSample(truth[k, 0], index, tuple(flow), 1.0))
    made = SampleStream((FlowSample,), lambda: iter(flows), flows[0].t_s, flows[-1].t_s)
    streams = [stream for stream in dataset.streams if ImuSample in stream.kinds]
    return Dataset([*streams, made], {"flow": mounts}, truth)


def main() -> None:
    mh_05, mh_01 = open_dataset(MH_05), open_dataset(MH_01)
    print("body velocity, RMS error in m/s")
    for form in ("full", "paper"):
        poses, _ = replayed(mh_05, "flow-direction", f"form={form}")
        print(f"MH_05, flow sensors, {form} form: {mh_05_error_mps(MH_05, poses):.3f}")

    print("MH_01 clip: from the first pose, in motion after 3 s, at rest")
    spans_s = ((0, np.inf), (3, MH_01_MOVES_S), (MH_01_MOVES_S + 1, np.inf))
    for name, dataset, estimator in (
        ("made flow", with_made_flow(mh_01, mh_05.calibrations["flow"]), "flow-direction"),
        ("camera regions", mh_01, "flow-direction"),
        ("closed form", mh_01, "closed-form"),
    ):
        poses, solutions = replayed(dataset, estimator)
        print(f"  {name:16}", *(f"{velocity_error_mps(mh_01, poses, *s):.3f}" for s in spans_s))
    true_mps = body_velocity(mh_01.truth, solutions[:, 0])
    errors_mps = solutions[:, 1:] - true_mps
    print(
        f"  its {len(solutions)} solutions alone: {rms(errors_mps):.3f}, "
        f"median {np.median(np.linalg.norm(errors_mps, axis=1)):.3f}, at {rms(true_mps):.2f} m/s"
    )


if __name__ == "__main__":
    main()
