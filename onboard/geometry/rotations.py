"""One rotation at a time, in plain floats: at this size they are ten times as fast as numpy.

Quaternions are Hamilton, w first. `q_a_b` turns a vector of frame b into frame a.
Euler angles are roll, pitch, yaw, applied as yaw, then pitch, then roll.
"""

import math
from collections.abc import Iterable, Sequence

Vec3 = tuple[float, float, float]
Quat = tuple[float, float, float, float]

ZERO: Vec3 = (0.0, 0.0, 0.0)
IDENTITY: Quat = (1.0, 0.0, 0.0, 0.0)
GRAVITY_MPS2 = 9.80665


def add(a: Vec3, b: Vec3, scale: float = 1.0) -> Vec3:
    """a + scale × b"""
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2])


def subtract(a: Vec3, b: Vec3) -> Vec3:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


def scaled(a: Vec3, factor: float) -> Vec3:
    return (a[0] * factor, a[1] * factor, a[2] * factor)


def cross(a: Vec3, b: Vec3) -> Vec3:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def wrap_angle(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi


def multiply(a: Quat, b: Quat) -> Quat:
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def inverse(q: Quat) -> Quat:
    return (q[0], -q[1], -q[2], -q[3])


def normalised(q: Quat) -> Quat:
    k = 1.0 / math.hypot(*q)
    return (q[0] * k, q[1] * k, q[2] * k, q[3] * k)


def rotate(q: Quat, v: Vec3) -> Vec3:
    w, x, y, z = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def unrotate(q: Quat, v: Vec3) -> Vec3:
    return rotate((-q[0], q[1], q[2], q[3]), v)


def from_rotation_vector(v: Vec3) -> Quat:
    angle = math.hypot(*v)
    k = math.sin(0.5 * angle) / angle if angle > 1e-9 else 0.5
    return (math.cos(0.5 * angle), v[0] * k, v[1] * k, v[2] * k)


def to_rotation_vector(q: Quat) -> Vec3:
    """The shorter way round."""
    w, x, y, z = q
    sine = math.hypot(x, y, z)
    k = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine if sine > 1e-9 else 2.0, w)
    return (x * k, y * k, z * k)


def integrate(q_world_body: Quat, rate_body_rps: Vec3, dt_s: float) -> Quat:
    return normalised(multiply(q_world_body, from_rotation_vector(scaled(rate_body_rps, dt_s))))


def from_euler(roll: float, pitch: float, yaw: float) -> Quat:
    cr, sr = math.cos(0.5 * roll), math.sin(0.5 * roll)
    cp, sp = math.cos(0.5 * pitch), math.sin(0.5 * pitch)
    cy, sy = math.cos(0.5 * yaw), math.sin(0.5 * yaw)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def to_euler(q: Quat) -> Vec3:
    w, x, y, z = q
    return (
        math.atan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y)),
        math.asin(clamp(2.0 * (w * y - z * x), -1.0, 1.0)),
        yaw_of(q),
    )


def yaw_of(q: Quat) -> float:
    w, x, y, z = q
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))


def tilt_cosine(q_world_body: Quat) -> float:
    """Cosine of the angle between the body's down and the world's."""
    return 1.0 - 2.0 * (q_world_body[1] ** 2 + q_world_body[2] ** 2)


def to_matrix(q: Quat) -> tuple[Vec3, Vec3, Vec3]:
    w, x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


def from_matrix(rows: Iterable[Sequence[float]]) -> Quat:
    (a, b, c), (d, e, f), (g, h, i) = rows
    multiples = (  # of the quaternion; the one with the largest own term is the most exact
        (1 + a + e + i, h - f, c - g, d - b),
        (h - f, 1 + a - e - i, b + d, c + g),
        (c - g, b + d, 1 - a + e - i, f + h),
        (d - b, c + g, f + h, 1 - a - e + i),
    )
    return normalised(multiples[max(range(4), key=lambda k: multiples[k][k])])
