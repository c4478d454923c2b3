"""The strapdown step with which every inertial filter propagates its state.

With the rate ω and the specific force f, free of bias and held over the step, by the midpoint rule:

    q½ = q ⊗ exp(ω Δt/2)      a = R(q½) f + g
    q' = q½ ⊗ exp(ω Δt/2)     v' = v + a Δt      p' = p + (v + a Δt/2) Δt

Each filter propagates its own covariance: each defines its errors so that what its sensor cannot
observe stays out of its Jacobians.

It is written in plain floats, so that the control loop needs no compiler and a kernel can use it.
"""

import math

from onboard.geometry.rotations import GRAVITY_MPS2, Quat, Vec3, multiply, rotate

GRAVITY_WORLD_MPS2: Vec3 = (0.0, 0.0, GRAVITY_MPS2)


def strapdown_step(
    q_world_body: Quat,
    velocity_world_mps: Vec3,
    position_world_m: Vec3,
    rate_body_rps: Vec3,
    force_body_mps2: Vec3,
    dt_s: float,
    gravity_world_mps2: Vec3,
) -> tuple[Quat, Vec3, Vec3]:
    """Attitude, velocity and position after `dt_s`, which may be negative."""
    x, y, z = rate_body_rps
    rate_rps = math.sqrt(x * x + y * y + z * z)
    angle = 0.25 * rate_rps * dt_s
    k = math.sin(angle) / rate_rps if rate_rps > 1e-9 else 0.25 * dt_s
    half_turn = (math.cos(angle), k * x, k * y, k * z)
    middle = multiply(q_world_body, half_turn)
    w, x, y, z = multiply(middle, half_turn)
    k = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)

    fx, fy, fz = rotate(middle, force_body_mps2)
    gx, gy, gz = gravity_world_mps2
    dx, dy, dz = (fx + gx) * dt_s, (fy + gy) * dt_s, (fz + gz) * dt_s
    (vx, vy, vz), (px, py, pz) = velocity_world_mps, position_world_m
    return (
        (k * w, k * x, k * y, k * z),
        (vx + dx, vy + dy, vz + dz),
        (px + (vx + dx / 2) * dt_s, py + (vy + dy / 2) * dt_s, pz + (vz + dz / 2) * dt_s),
    )
