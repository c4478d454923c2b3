"""Arrays of any shape and type for the public stereo matcher, whose loops check no bounds."""

import numpy as np

from tests.fuzz.target import Target

KINDS = ("u1", "u1", "u1", "?", "i1", "u2", ">i4", "u8", "f2", "f4", "f8", "c8", "S1")


def stereo(data, folder):
    from onboard.vision import sparse_stereo

    rows, columns, kind, greatest, shift, gradient = data[:6].ljust(6, b"\0")
    kind, shape = np.dtype(KINDS[kind % len(KINDS)]), (rows % 48, columns * (1 + rows // 48))
    raw = np.resize(np.frombuffer(data[6:], np.uint8), shape[0] * shape[1] * kind.itemsize)
    left = raw.view(kind).reshape(shape)
    found = sparse_stereo(left, np.roll(left, -shift, 1), greatest, gradient / 8)
    assert (found.dtype, found.shape) == (np.float32, shape)
    assert not ((found < -0.5) | (found > greatest + 0.5)).any()


NOISE = np.random.default_rng(0).bytes(199)

TARGETS = {
    "stereo": Target(
        stereo, lambda _: [bytes((20, 60, kind, 16, 3, 24)) + NOISE for kind in (0, 9)]
    )
}
