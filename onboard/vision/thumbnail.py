"""Images small enough for the radio."""

import cv2

from onboard.geometry.arrays import Array


def small_jpeg(grey: Array, width_px: int, quality: int) -> bytes:
    if (scale := width_px / grey.shape[1]) < 1.0:
        grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    settings = (cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
    return cv2.imencode(".jpg", grey, settings)[1].tobytes()
