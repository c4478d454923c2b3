"""ROS's sensor messages as samples, whichever file they come from."""

from typing import Any

import cv2
import numpy as np

from onboard.calibration.camera_files import Calibration, make_camera
from onboard.common.errors import MavdeckError
from onboard.estimation.imu_range import plausible_imu
from onboard.geometry.arrays import Array
from onboard.replay.datasets.images import decode_grey
from onboard.samples import ImuSample

IMU_TYPE, INFO_TYPE = "sensor_msgs/msg/Imu", "sensor_msgs/msg/CameraInfo"
IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


# Bytes in a pixel, and how to make it grey. OpenCV names a Bayer pattern by its second row.
_ENCODINGS = {
    "mono8": (1, None),
    "8uc1": (1, None),
    "mono16": (2, None),
    "rgb8": (3, cv2.COLOR_RGB2GRAY),
    "bgr8": (3, cv2.COLOR_BGR2GRAY),
    "8uc3": (3, cv2.COLOR_BGR2GRAY),
    "rgba8": (4, cv2.COLOR_RGBA2GRAY),
    "bgra8": (4, cv2.COLOR_BGRA2GRAY),
    "yuv422": (2, cv2.COLOR_YUV2GRAY_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2GRAY_YUY2),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2GRAY),
}


def stamp_s(message: Any, recorded_ns: int) -> float:
    """A driver that leaves the stamp at zero gets the time of recording."""
    stamp = message.header.stamp
    return (stamp.sec * 10**9 + stamp.nanosec or recorded_ns) * 1e-9


def imu_sample(t_s: float, message: Any) -> ImuSample | None:
    """None for a damaged one."""
    w, a = message.angular_velocity, message.linear_acceleration
    return plausible_imu(t_s, (w.x, w.y, w.z), (a.x, a.y, a.z))


def grey_image(message: Any) -> Array | None:
    """None for a damaged one."""
    if not hasattr(message, "encoding"):
        return decode_grey(message.data)
    if message.encoding.lower() not in _ENCODINGS:
        raise MavdeckError(f"images encoded as '{message.encoding}' are not supported")
    depth, conversion = _ENCODINGS[message.encoding.lower()]
    height, width, step = message.height, message.width, message.step
    if not (height and width) or step < width * depth or len(message.data) < height * step:
        return None
    rows = np.frombuffer(message.data, np.uint8, height * step).reshape(height, step)
    pixels = rows[:, : width * depth].reshape(height, width, depth)
    if conversion is not None:
        return cv2.cvtColor(pixels, conversion)
    return pixels[:, :, 0 if message.is_bigendian else -1].copy()


def calibration(message: Any) -> Calibration | None:
    """None for a camera that was never calibrated."""
    k, d = (message.k, message.d) if hasattr(message, "k") else (message.K, message.D)
    if not k[0]:
        return None
    size = np.array([message.width, message.height])
    return Calibration(make_camera(size, k[[0, 4, 2, 5]], message.distortion_model, np.asarray(d)))
