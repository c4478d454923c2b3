"""A camera's images along a path."""

import math

import cv2
import numpy as np

from onboard.sim.render import Shot


def images_along(renderer, t_s, positions, attitudes, exposure_s, readout_s=0.0):
    """With noise, motion blur, and an exposure that swings half a stop either way."""
    camera = renderer.camera
    grid = np.dstack(np.mgrid[: camera.height, : camera.width][::-1]).astype(np.float32)
    pixels = grid[::8, ::8]
    rays = camera.unproject(pixels)
    velocities = np.gradient(positions, t_s, axis=0)
    rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / np.diff(t_s)[:, None]
    for i, q in enumerate(attitudes[:-1].as_quat(scalar_first=True).tolist()):
        gain = 2.0 ** (0.5 * math.sin(0.8 * (t_s[i] - t_s[0])))
        shot = Shot(gain, 2.0, i, exposure_s, tuple(rates[i]), tuple(velocities[i]))
        grey = renderer.render(positions[i], tuple(q), shot)
        if readout_s:
            speed = attitudes[i].inv().apply(velocities[i])
            ranges_m = renderer.ranges_m(positions[i], tuple(q))[::8, ::8, None]
            delay_s = readout_s * (pixels[..., 1:] / camera.height - 0.5)
            seen = rays + delay_s * (np.cross(rates[i], rays) + speed / ranges_m)
            shifts = np.nan_to_num(camera.project(seen) - pixels).astype(np.float32)
            grey = cv2.remap(grey, grid + cv2.resize(shifts, grey.shape[::-1]), None,
                             cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # fmt: skip
        yield t_s[i], grey
