"""Trajectories in the TUM text format: `t x y z qx qy qz qw`."""

from collections.abc import Iterable


def tum_line(t_s: float, position_m: Iterable[float], q_wxyz: Iterable[float]) -> str:
    x, y, z = position_m
    qw, qx, qy, qz = q_wxyz
    return f"{t_s:.6f} {x:.6f} {y:.6f} {z:.6f} {qx:.8f} {qy:.8f} {qz:.8f} {qw:.8f}\n"
