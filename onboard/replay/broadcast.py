"""Shows a replay to a station, as if a vehicle were flying it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from onboard.agent.endpoint import Endpoint
from onboard.agent.publisher import Publisher
from onboard.agent.stage import Output, Telemetry
from onboard.estimation.state import PoseFix
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, extrinsic_rotation
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder
from onboard.protocol.links.base import Link
from onboard.protocol.payloads import simulator_truth
from onboard.replay.datasets.dataset import Dataset
from onboard.slam import poses

_POSE_PERIOD_S = 0.03
_MAX_TRUTH_GAP_S = 0.1
_HEARTBEAT = {
    "type": mav.MAV_TYPE_GENERIC,
    "autopilot": mav.MAV_AUTOPILOT_GENERIC,
    "system_status": mav.MAV_STATE_STANDBY,
    "mavlink_version": 3,
}


class TruthInMap:
    """Brings ground truth into the estimate's frame, by a fit to all poses so far.

    Attitudes give the rotation, so the fit holds from the first pose on.
    """

    def __init__(self, truth: Array) -> None:
        self._truth = truth
        self._turns, self._products = np.zeros((3, 3)), np.zeros((3, 3))
        self._sums, self._squares, self._count = np.zeros((2, 3)), 0.0, 0

    def position(self, t_s: float, p: Array, R: Array, is_metric: bool) -> Array | None:
        row = self._truth[min(int(self._truth[:, 0].searchsorted(t_s)), len(self._truth) - 1)]
        if abs(row[0] - t_s) > _MAX_TRUTH_GAP_S or not row[4:].any():
            return None
        true = row[1:4] - self._truth[0, 1:4]
        self._turns += R @ np.array(rot.to_matrix(rot.normalised(tuple(row[4:])))).T
        self._products += np.outer(p, true)
        self._sums += (p, true)
        self._squares, self._count = self._squares + true @ true, self._count + 1
        turn = poses.best_rotation(np.eye(3), self._turns.T)
        mean, true_mean = self._sums / self._count
        spread = self._squares / self._count - true_mean @ true_mean
        shared = (turn * (self._products / self._count - np.outer(mean, true_mean))).sum()
        scale = 1.0 if is_metric else shared / (spread + 1e-9)
        return mean + scale * turn @ (true - true_mean)


class Broadcast:
    """Times are seconds since the replay began."""

    def __init__(self, link: Link, dataset: Dataset) -> None:
        self._link = link
        self._endpoint = Endpoint(1, 1, None)
        self._downlink = self._endpoint.downlink
        self._downlink.provide("HEARTBEAT", lambda: _HEARTBEAT)
        self._publisher = Publisher(self._downlink, self._endpoint.say)
        self.frames_waiting = self._downlink.frames_waiting
        self._truth = None if dataset.truth is None else TruthInMap(dataset.truth)
        self._truth_encoder = Encoder(1, simulator_truth.COMPONENT)
        # A data set's IMU may lie any way, so the vehicle is drawn facing as its camera does.
        cameras = [c for c in dataset.calibrations.values() if isinstance(c, Camera)]
        self._R_body_shown = (
            cameras[0].R_body_camera @ extrinsic_rotation().T if cameras else np.eye(3)
        )
        self._posed_s = -np.inf

    def send(self, now_s: float, outputs: Iterable[Output], is_metric: bool) -> None:
        self._endpoint.receive(now_s, self._link.read(0.0))
        self._write(self._downlink.pump(now_s))
        for output in outputs:
            match output:
                case PoseFix() if now_s - self._posed_s >= _POSE_PERIOD_S:
                    self._posed_s = now_s
                    self._send_pose(now_s, output, is_metric)
                case Telemetry():
                    stamped = replace(output, fields=_on_our_clock(output.fields, now_s))
                    self._publisher.publish(now_s, "", stamped)
                case _:
                    self._publisher.publish(now_s, "", output)
        self._publisher.keep_up(now_s)
        self._write(self._downlink.pump(now_s))

    def _send_pose(self, now_s: float, fix: PoseFix, is_metric: bool) -> None:
        p, R = np.array(fix.position_world_m), np.array(rot.to_matrix(fix.q_world_body))
        euler_rad = rot.to_euler(rot.from_matrix(R @ self._R_body_shown))
        stamp = {"time_boot_ms": round(now_s * 1000)}
        attitude = dict(zip(("roll", "pitch", "yaw"), euler_rad, strict=True))
        unknown = dict.fromkeys(("vx", "vy", "vz"), np.nan)
        self._downlink.send("ATTITUDE", stamp | attitude)
        self._downlink.send("LOCAL_POSITION_NED", stamp | _xyz(p) | unknown)
        true = self._truth.position(fix.t_s, p, R, is_metric) if self._truth else None
        if true is not None:
            fields = {"time_usec": round(now_s * 1e6), **_xyz(true), **unknown}
            self._write([self._truth_encoder.encode(simulator_truth.MOTION_MESSAGE, **fields)])

    def _write(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._link.write(frame)


def _xyz(position: Array) -> dict[str, float]:
    return dict(zip("xyz", position.tolist(), strict=True))


def _on_our_clock(fields: Mapping[str, Any], now_s: float) -> dict[str, Any]:
    stamps = {"time_boot_ms": round(now_s * 1000), "time_usec": round(now_s * 1e6)}
    return {name: stamps.get(name, value) for name, value in fields.items()}
