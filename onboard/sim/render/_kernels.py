"""The renderer's compiled loops.

The image is made in square tiles. Each pass is a branch-free float32 loop over one tile, which
the compiler turns into vector instructions.
"""

import math
from typing import Any

import numpy as np

from onboard.common.kernels import borrowed, helper, kernel
from onboard.geometry.arrays import Array

f32, i32, u32 = np.float32, np.int32, np.uint32

SIDE = 16
PIXELS = SIDE * SIDE
MARGIN = 16  # around the light image, so that blur needs no test of bounds

# A tile's rays in the camera's frame. `per_px` is the ray's change for a step in x and in y.
TILE = np.dtype(
    [(name, f32, PIXELS) for name in ("x", "y", "z", "pixel_rad")]
    + [("axis", f32, 3), ("per_px", f32, (2, 3)), ("sine", f32), ("row", i32), ("column", i32)]
    + [("padding", f32, 4)]  # to whole cache lines
)
# World rays and what they meet. On a surface, (u, v) is the place and `lean` the ray's slope.
_FIELDS = "dx dy dz ex ey ez range sub_range u v lean_u lean_v spot contrast lit value"
WORK = np.dtype(
    [(name, f32, PIXELS) for name in _FIELDS.split()]
    + [(name, i32, PIXELS) for name in ("face", "sub_face", "agree")]
)
ROW = np.dtype([("values", f32, SIDE)])
# A face is 8 × its object's number + BLANK + the axis of its normal, or _ROUND.
BLANK, _ROUND = 4, 3
_FIRST_SOLID = 2  # objects 0 and 1 are the room's low and high sides

# The texture is a sum of mosaics of random grey squares: cells to the metre, and their angle.
_MOSAICS = np.array(
    [
        (1 / cell_m, math.cos(angle), math.sin(angle))
        for cell_m, angle in (
            (0.71, 0.2), (0.29, 1.0), (0.12, 0.05), (0.05, 0.6), (0.021, 1.3), (0.0085, 0.35),
        )
    ],
    dtype=f32,
)  # fmt: skip
_SPOT_PX = 1.25  # the width over which a pixel gathers light
_MEAN, _WHITE, _AMPLITUDE = 135.0, 235.0, 36.0
_SUB_PIXELS = np.array(((-3, -1), (-1, 3), (1, -3), (3, 1)), dtype=f32) / f32(8)
_ONE, _HALF, _ZERO, _TINY = f32(1), f32(0.5), f32(0), f32(1e-9)

# Not `plain`: its inlining rounds differently, and every seeded flight would change.
_compiled, _pass = kernel(fastmath=True), helper(fastmath=True)


@_pass
def _trace(dx: Array, dy: Array, dz: Array, ranges: Array, faces: Array, room: Array) -> None:
    """`room` holds the offset to each of the six sides, and then their faces."""
    south, north, west, east, up, down = room[0], room[1], room[2], room[3], room[4], room[5]
    f0, f1, f2, f3, f4, f5 = room[6], room[7], room[8], room[9], room[10], room[11]
    for i in range(PIXELS):
        # The nearest side is the one with the greatest inverse range.
        qx = max(dx[i] / south, dx[i] / north)
        qy = max(dy[i] / west, dy[i] / east)
        qz = max(dz[i] / up, dz[i] / down)
        face = (f1 if dx[i] > 0 else f0) if qx > qy else (f3 if dy[i] > 0 else f2)
        faces[i] = i32(face if max(qx, qy) > qz else (f5 if dz[i] > 0 else f4))
        ranges[i] = _ONE / max(max(qx, qy), max(qz, _TINY))


@_pass
def _meet(dx: Array, dy: Array, dz: Array, ranges: Array, faces: Array, solid: Array) -> None:
    """`solid` is a row of `_place_solids`."""
    x, y, half_x, half_y, radius = solid[0], solid[1], solid[2], solid[3], solid[4]
    top, bottom, face = solid[5], solid[6], i32(solid[7])
    outside = x * x + y * y - radius * radius
    for i in range(PIXELS):
        if radius > 0:
            level = dx[i] * dx[i] + dy[i] * dy[i] + _TINY
            towards = dx[i] * x + dy[i] * y
            square = towards * towards - level * outside
            root, k = np.sqrt(max(square, _ZERO)), _ONE / level
            enter, leave, side = (towards - root) * k, (towards + root) * k, i32(_ROUND)
            leave = leave if square > 0 else -_ONE
        else:
            kx, ky = _inverse(dx[i]), _inverse(dy[i])
            enter_x, enter_y = x * kx - half_x * abs(kx), y * ky - half_y * abs(ky)
            leave = min(x * kx + half_x * abs(kx), y * ky + half_y * abs(ky))
            enter, side = max(enter_x, enter_y), i32(0) if enter_x > enter_y else i32(1)
        kz = _inverse(dz[i])
        enter_z, leave_z = min(top * kz, bottom * kz), max(top * kz, bottom * kz)
        side = i32(2) if enter_z > enter else side
        enter = max(enter, enter_z)
        hit = (enter > 0) & (enter < min(min(leave, leave_z), ranges[i]))
        ranges[i] = enter if hit else ranges[i]
        faces[i] = i32(face + side) if hit else faces[i]


@_pass
def _inverse(x: Any) -> Any:
    return _ONE / (x if abs(x) > _TINY else _TINY)


@_pass
def _lay_flat(w: Any, tile: Any, origin: Any) -> None:
    """Where on its surface each ray lands, as if all were flat."""
    ox, oy, oz = f32(origin[0]), f32(origin[1]), f32(origin[2])
    for i in range(PIXELS):
        dx, dy, dz, t, axis = w.dx[i], w.dy[i], w.dz[i], w.range[i], i32(w.face[i] & 3)
        normal = dx if axis == 0 else (dy if axis == 1 else dz)
        du, dv = dy if axis == 0 else dx, dy if axis == 2 else dz
        w.u[i] = (oy if axis == 0 else ox) + t * du
        w.v[i] = (oy if axis == 2 else oz) + t * dv
        k = _inverse(normal)
        w.lean_u[i], w.lean_v[i] = du * k, dv * k
        w.spot[i] = t * tile.pixel_rad[i] * f32(_SPOT_PX)
        slant = f32(0.05) if axis == 0 else (f32(0.02) if axis == 1 else f32(0.08))
        w.lit[i] = f32(0.9) + (slant if normal > 0 else -slant)
        blank = i32(w.face[i] & BLANK) != 0
        w.contrast[i] = _ZERO if blank else f32(_AMPLITUDE / 2**31)
        w.value[i] = f32(_WHITE) if blank else f32(_MEAN)


@_pass
def _lay_round(w: Any, solid: Array) -> None:
    x, y, radius, face = solid[0], solid[1], solid[4], i32(solid[7] + _ROUND)
    for i in range(PIXELS):
        dx, dy, t = w.dx[i], w.dy[i], w.range[i]
        nx, ny = (t * dx - x) / radius, (t * dy - y) / radius
        # The angle round the pole, from the series of the arc sine within an octant.
        s = min(abs(nx), abs(ny))
        angle = s * (_ONE + s * s * (f32(0.155) + s * s * f32(0.133)))
        angle = f32(math.pi / 2) - angle if abs(ny) > abs(nx) else angle
        angle = f32(math.pi) - angle if nx < 0 else angle
        k, mine = _inverse(dx * nx + dy * ny), w.face[i] == face
        w.u[i] = (angle if ny > 0 else -angle) * radius if mine else w.u[i]
        w.lean_u[i] = (dy * nx - dx * ny) * k if mine else w.lean_u[i]
        w.lean_v[i] = w.dz[i] * k if mine else w.lean_v[i]
        w.lit[i] = f32(0.9) - f32(0.05) * nx - f32(0.02) * ny if mine else w.lit[i]


@_pass
def _scramble(key: Any) -> Any:
    bits = u32(key)
    return i32(u32(bits ^ u32(bits >> u32(15))) * u32(0x2C1B3C6D))


@_pass
def _add_mosaic(w: Any, cells_per_m: Any, cosine: Any, sine: Any, seed: Any) -> None:
    """Box-filtered over the pixel's spot, and faded out as its cells shrink to that size."""
    c, s = cosine * cells_per_m, sine * cells_per_m
    for i in range(PIXELS):
        a, b = c * w.u[i] + s * w.v[i], c * w.v[i] - s * w.u[i]
        lean_a = abs(cosine * w.lean_u[i] + sine * w.lean_v[i])
        lean_b = abs(cosine * w.lean_v[i] - sine * w.lean_u[i])
        spot = w.spot[i] * cells_per_m
        wide_a = spot * max(_ONE + f32(0.3) * lean_a, lean_a + f32(0.3))  # about √(1 + lean²)
        wide_b = spot * max(_ONE + f32(0.3) * lean_b, lean_b + f32(0.3))
        fade = min(max(f32(2.5) - f32(2.5) * max(wide_a, wide_b), _ZERO), _ONE)
        k = _ONE / (wide_a * wide_b + f32(1e-20))
        edge_a, edge_b = np.rint(a), np.rint(b)
        past_a = min(max((a - edge_a) * wide_b * k + _HALF, _ZERO), _ONE)
        past_b = min(max((b - edge_b) * wide_a * k + _HALF, _ZERO), _ONE)
        a0 = i32(i32(edge_a) * i32(0x27D4EB2F) + i32(w.face[i] * i32(0x165667B1)))
        b0 = i32(i32(edge_b) * i32(0x3C6EF35F) + seed)
        a1, b1 = i32(a0 + i32(0x27D4EB2F)), i32(b0 + i32(0x3C6EF35F))
        g00, g10 = f32(_scramble(a0 ^ b0)), f32(_scramble(a1 ^ b0))
        g01, g11 = f32(_scramble(a0 ^ b1)), f32(_scramble(a1 ^ b1))
        low, high = g00 + past_a * (g10 - g00), g01 + past_a * (g11 - g01)
        w.value[i] += (low + past_b * (high - low)) * fade * w.contrast[i]


@_pass
def _paint(w: Any, seed: int) -> None:
    sharpest = i32(2**31 - 1)  # in micrometres: a minimum of integers vectorises
    for i in range(PIXELS):
        spot = w.spot[i] if w.contrast[i] > 0 else f32(1e3)
        sharpest = min(sharpest, i32(spot * f32(1e6)))
    for level in range(len(_MOSAICS)):
        if sharpest * 1e-6 * _MOSAICS[level, 0] < 1.0:
            key = _scramble(_scramble(seed) + level)
            _add_mosaic(w, _MOSAICS[level, 0], _MOSAICS[level, 1], _MOSAICS[level, 2], key)
    for i in range(PIXELS):
        w.value[i] = max(w.value[i], _ZERO) * w.lit[i]


@_pass
def _place_solids(solids: Array, origin: Any, placed: Array) -> None:
    """Rows, from the camera: north, east, half sides, radius, top, bottom, face, reach."""
    for k in range(len(solids)):
        x, y = solids[k, 0] - origin[0], solids[k, 1] - origin[1]
        placed[k, 0], placed[k, 1] = x, y
        placed[k, 2], placed[k, 3], placed[k, 4] = solids[k, 2], solids[k, 3], solids[k, 4]
        placed[k, 5], placed[k, 6] = -solids[k, 6] - origin[2], -solids[k, 5] - origin[2]
        placed[k, 7] = 8 * (k + _FIRST_SOLID) + BLANK * solids[k, 7]
        off_x, off_y = max(abs(x) - solids[k, 2], 0.0), max(abs(y) - solids[k, 3], 0.0)
        placed[k, 8] = math.sqrt(off_x * off_x + off_y * off_y) - solids[k, 4]


@_pass
def _turn(R: Array, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    return (
        R[0, 0] * x + R[0, 1] * y + R[0, 2] * z,
        R[1, 0] * x + R[1, 1] * y + R[1, 2] * z,
        R[2, 0] * x + R[2, 1] * y + R[2, 2] * z,
    )


@_pass
def _meet_solids(w: Any, tile: Any, R: Array, placed: Array, order: Array, met: Array) -> int:
    """Nearest first, skip those outside the tile's bearings or behind all that it shows."""
    ax, ay, _ = _turn(R, tile.axis[0], tile.axis[1], tile.axis[2])
    level = math.sqrt(ax * ax + ay * ay) + 1e-9
    sine = tile.sine / level
    cosine = math.sqrt(max(1.0 - sine * sine, 0.0))
    ax, ay = ax / level, ay / level
    count, farthest_m = 0, 1e9
    for k in order:
        if placed[k, 8] > farthest_m:
            break
        beyond = False
        for sign in (-1.0, 1.0):
            nx, ny = -sign * ay * cosine - ax * sine, sign * ax * cosine - ay * sine
            extent = placed[k, 2] * abs(nx) + placed[k, 3] * abs(ny) + placed[k, 4]
            beyond |= placed[k, 0] * nx + placed[k, 1] * ny > extent
        if beyond and sine < 1.0:
            continue
        _meet(w.dx, w.dy, w.dz, w.range, w.face, placed[k])
        face, farthest_mm, shown = i32(placed[k, 7]) >> 3, i32(0), False
        for i in range(PIXELS):
            farthest_mm = max(farthest_mm, i32(min(w.range[i], f32(1e5)) * f32(1e3)))
            shown |= i32(w.face[i] >> 3) == i32(face)
        farthest_m = (farthest_mm + 1) * 1e-3
        met[count] = k
        count += shown
    return count


@_pass
def _measure_edges(w: Any, tile: Any, R: Array, room: Array, placed: Array, met: Array) -> bool:
    """Count how many of four rays round each pixel's own meet the same face."""
    mixed = False
    for i in range(PIXELS):
        mixed |= w.face[i] != w.face[0]
        w.agree[i] = 0
    if not mixed:
        return False
    step = tile.per_px
    for sub in range(len(_SUB_PIXELS)):
        a, b = _SUB_PIXELS[sub, 0], _SUB_PIXELS[sub, 1]
        x, y, z = _turn(
            R,
            a * step[0, 0] + b * step[1, 0],
            a * step[0, 1] + b * step[1, 1],
            a * step[0, 2] + b * step[1, 2],
        )
        for i in range(PIXELS):
            w.ex[i], w.ey[i], w.ez[i] = w.dx[i] + x, w.dy[i] + y, w.dz[i] + z
        _trace(w.ex, w.ey, w.ez, w.sub_range, w.sub_face, room)
        for k in met:
            _meet(w.ex, w.ey, w.ez, w.sub_range, w.sub_face, placed[k])
        for i in range(PIXELS):
            w.agree[i] += i32(w.sub_face[i] == w.face[i])
    return True


@_pass
def _soften_edges(w: Any) -> None:
    """Mix a pixel that an outline crosses with its neighbour on the far side of it."""
    for i in range(PIXELS):
        w.ex[i] = w.value[i]
        w.ey[i] = w.value[i]
    # `ey` becomes that neighbour's light: from above or below, or else from the side.
    for i in range(PIXELS - SIDE):
        w.ey[i] = w.ex[i + SIDE] if w.face[i + SIDE] != w.face[i] else w.ey[i]
    for i in range(PIXELS - SIDE):
        w.ey[i + SIDE] = w.ex[i] if w.face[i + SIDE] != w.face[i] else w.ey[i + SIDE]
    for i in range(PIXELS - 1):
        w.ey[i] = w.ex[i + 1] if _is_outline(w, i) else w.ey[i]
    for i in range(PIXELS - 1):
        w.ey[i + 1] = w.ex[i] if _is_outline(w, i) else w.ey[i + 1]
    for i in range(PIXELS):
        w.value[i] += (w.ey[i] - w.ex[i]) * f32(i32(4 - w.agree[i])) * f32(0.25)


@_pass
def _is_outline(w: Any, i: int) -> bool:
    return (w.face[i + 1] != w.face[i]) & (i32(i32(i) & (SIDE - 1)) != SIDE - 1)


@_pass
def _store(values: Array, tile: Any, image: Array) -> None:
    """Row by row as single 64-byte items: a loop this short would not be vectorised."""
    rows, column = values.view(ROW), (tile.column + MARGIN) // SIDE
    for y in range(SIDE):
        image[tile.row + MARGIN + y].view(ROW)[column] = rows[y]


def room_to_cast(solids: int) -> tuple[Array, ...]:
    matrices = (np.empty(shape, f32) for shape in ((3, 3), 12, (solids, 9)))
    return (*matrices, *np.empty((2, solids), np.int64))


@_compiled
def cast(
    tiles: Array, work: Array, solids: Array, sides: Array, seed: int,
    R_world_body: Any, R_body_camera: Array, origin: Any,
    depth: bool, image: Array, nearness: Array,
    R: Array, room: Array, placed: Array, order: Array, met: Array,
) -> float:  # fmt: skip
    """Fill `image` with light or range, and `nearness` with each tile's mean inverse range.

    Returns the greatest of those. The last five are room to work in: see `room_to_cast`.
    """
    R, room, placed = borrowed(R), borrowed(room), borrowed(placed)
    order, met, image = borrowed(order), borrowed(met), borrowed(image)
    w, nearest = work[0], 0.0
    for row in range(3):
        for column in range(3):
            R[row, column] = 0.0
            for k in range(3):
                R[row, column] += R_world_body[row][k] * R_body_camera[k, column]
    _place_solids(solids, origin, placed)
    for k in range(len(order)):  # an insertion sort compiles far sooner than numpy's
        order[k] = k
        while k and placed[order[k], 8] < placed[order[k - 1], 8]:
            order[k], order[k - 1] = order[k - 1], order[k]
            k -= 1
    has_blank_side = False  # else the room's corners are creases, with nothing to smooth
    for k in range(6):
        has_blank_side |= int(sides[6 + k]) & BLANK != 0
        room[6 + k] = sides[6 + k]
        offset = sides[k] - origin[k // 2]
        room[k] = max(offset, 1e-3) if k % 2 else min(offset, -1e-3)
    for index in range(len(tiles)):
        tile = tiles[index]
        _aim(w, tile, R)
        _trace(w.dx, w.dy, w.dz, w.range, w.face, room)
        count = _meet_solids(w, tile, R, placed, order, met)
        if depth:
            _store(w.range, tile, image)
            continue
        _lay_flat(w, tile, origin)
        for k in met[:count]:
            if placed[k, 4] > 0:
                _lay_round(w, placed[k])
        _paint(w, seed)
        if (count or has_blank_side) and _measure_edges(w, tile, R, room, placed, met[:count]):
            _soften_edges(w)
        _store(w.value, tile, image)
        total = _ZERO
        for i in range(PIXELS):
            total += _ONE / w.range[i]
        nearness[index] = total / PIXELS
        nearest = max(nearest, nearness[index])
    return nearest


@_pass
def _aim(w: Any, tile: Any, R: Array) -> None:
    xx, yx, zx = R[0, 0], R[1, 0], R[2, 0]
    xy, yy, zy = R[0, 1], R[1, 1], R[2, 1]
    xz, yz, zz = R[0, 2], R[1, 2], R[2, 2]
    for i in range(PIXELS):
        x, y, z = tile.x[i], tile.y[i], tile.z[i]
        w.dx[i] = xx * x + xy * y + xz * z
        w.dy[i] = yx * x + yy * y + yz * z
        w.dz[i] = zx * x + zy * y + zz * z


@_pass
def _streak_px(tile: Any, nearness: float, motion: Array) -> tuple[float, float]:
    """How far the tile's content moves in the image while the camera turns and shifts."""
    x, y, z = tile.axis[0], tile.axis[1], tile.axis[2]
    mx = motion[1] * z - motion[2] * y + motion[3] * nearness
    my = motion[2] * x - motion[0] * z + motion[4] * nearness
    mz = motion[0] * y - motion[1] * x + motion[5] * nearness
    p = tile.per_px
    aa = p[0, 0] * p[0, 0] + p[0, 1] * p[0, 1] + p[0, 2] * p[0, 2]
    ab = p[0, 0] * p[1, 0] + p[0, 1] * p[1, 1] + p[0, 2] * p[1, 2]
    bb = p[1, 0] * p[1, 0] + p[1, 1] * p[1, 1] + p[1, 2] * p[1, 2]
    am, bm = p[0, 0] * mx + p[0, 1] * my + p[0, 2] * mz, p[1, 0] * mx + p[1, 1] * my + p[1, 2] * mz
    k = 1.0 / (aa * bb - ab * ab + 1e-30)
    return (am * bb - bm * ab) * k, (bm * aa - am * ab) * k


@_pass
def _add_shifted(sums: Array, image: Array, row: int, column: int, weight: float) -> None:
    for y in range(SIDE):
        for x in range(u32(len(sums) // SIDE)):  # a constant bound is not vectorised
            sums[u32(y * SIDE + x)] += image[u32(row + y), u32(column + x)] * f32(weight)


@kernel(fastmath=True)
def smear(tiles: Array, nearness: Array, motion: Array, sharp: Array, blurred: Array) -> None:
    """Motion blur: average each tile along its streak. `motion` is a turn and a shift."""
    for k in range(MARGIN):
        for x in range(sharp.shape[1]):
            sharp[k, x], sharp[-1 - k, x] = sharp[MARGIN, x], sharp[-1 - MARGIN, x]
    for y in range(sharp.shape[0]):
        for k in range(MARGIN):
            sharp[y, k], sharp[y, -1 - k] = sharp[y, MARGIN], sharp[y, -1 - MARGIN]
    sharp, blurred, sums = borrowed(sharp), borrowed(blurred), np.empty(PIXELS, f32)
    for index in range(len(tiles)):
        tile = tiles[index]
        dx, dy = _streak_px(tile, nearness[index], motion)
        length = max(abs(dx), abs(dy), 1e-6)
        half = min(length / 2, MARGIN - 2.0)
        reach = math.ceil(half - 0.5)
        for i in range(PIXELS):
            sums[i] = 0
        # One tap for each pixel along the streak, weighted by the share of the time spent on it.
        for tap in range(-reach, reach + 1):
            weight = (min(tap + 0.5, half) - max(tap - 0.5, -half)) / (2 * half)
            row = tile.row + MARGIN + math.floor(tap * dy / length + 0.5)
            column = tile.column + MARGIN + math.floor(tap * dx / length + 0.5)
            _add_shifted(sums, sharp, row, column, weight)
        _store(sums, tile, blurred)


@_compiled
def develop(light: Array, seen: Array, gain: float, noise: float, seed: int, grey: Array) -> None:
    """Expose, add noise (a sum of four random bytes is near enough normal) and quantise."""
    height, width = grey.shape
    scale, per_unit = f32(gain), f32(noise / 147.8)
    for y in range(height):
        key = _scramble(_scramble(seed) + y)
        for x in range(width):
            bits = u32(_scramble(_scramble(key + i32(x) * i32(0x3C6EF35F))))
            bits = u32(bits ^ u32(bits >> u32(13)))
            pairs = u32(u32(bits & u32(0xFF00FF)) + u32(u32(bits >> u32(8)) & u32(0xFF00FF)))
            total = i32(u32(pairs & u32(0xFFFF)) + u32(pairs >> u32(16)))
            value = light[y + MARGIN, x + MARGIN] * scale * f32(seen[y, x])
            value += (f32(total) - f32(510)) * per_unit + _HALF
            grey[y, x] = np.uint8(i32(min(max(value, _ZERO), f32(255))))
