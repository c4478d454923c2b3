"""Camera calibrations as OpenCV, ROS, Kalibr, EuRoC and SceneLib write them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text, require_version
from onboard.common.numbers import parse_number
from onboard.common.syntax.xml import parse_xml
from onboard.common.syntax.yaml import parse_yaml
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, Model

VERSION_KEY, VERSION = "mavdeck_version", 1  # in each camera of those that Mavdeck writes
MAX_SIDE = 16_384

_MAX_BYTES = 2 << 20
_GREATEST = 1e12
_FOCAL_WIDTHS = (0.05, 200.0)  # from beyond a fisheye's to beyond a long lens's
_FISHEYE_NAMES = ("equidistant", "equi", "fisheye", "kannala_brandt", "kannalabrandt8")
_RADTAN_NAMES = ("radtan", "radial-tangential", "plumb_bob", "rational_polynomial", "none", "")

Table = dict[str, Any]


@dataclass(frozen=True)
class Calibration:
    camera: Camera  # without a mounting, the body's frame is the camera's own
    is_mounted: bool = False  # the file tells where the camera is in the IMU's frame
    time_shift_s: float = 0.0  # the IMU's clock less the camera's
    topic: str | None = None
    rate_hz: float | None = None


def load_calibration(path: str | Path, name: str = "cam0") -> Calibration:
    """`name` chooses among the cameras of a Kalibr chain."""
    table = read_table(path)
    table = table[name] if isinstance(table.get(name), dict) else table
    with about(path):
        version = number(table, VERSION_KEY) if VERSION_KEY in table else VERSION
    require_version(path, version, VERSION)
    with about(path):
        return _calibration(table)


def read_table(path: str | Path) -> Table:
    """YAML (OpenCV's dialect too), JSON or OpenCV's XML, with keys in lower case."""
    text = read_text(path, _MAX_BYTES)
    with about(f"cannot read {path}"):
        table = _from_xml(parse_xml(text)) if text.lstrip().startswith("<") else parse_yaml(text)
    if not isinstance(table, dict):
        raise MavdeckError(f"{path} holds no calibration")
    return table


def numbers(table: Table, *keys: str, count: int | None = None) -> Array:
    """The value under the first of `keys` that is there, as a flat array."""
    key = next((key for key in keys if key in table), None)
    if key is None:
        raise MavdeckError(f"'{keys[0]}' is missing")
    value = table[key].get("data", []) if isinstance(table[key], dict) else table[key]
    rows = value.split() if isinstance(value, str) else value
    words = [word for row in rows for word in (row if isinstance(row, list) else [row])]
    with about(key):
        found = np.array([parse_number(str(word)) for word in words])
        if np.abs(found).max(initial=0) > _GREATEST:
            raise MavdeckError(f"a number is over {_GREATEST:g}")
    if count is not None and len(found) != count:
        fix = "; write decimals with a point" * (len(found) > count and "." not in str(words))
        raise MavdeckError(f"{key} has {len(found)} numbers instead of {count}{fix}")
    return found


def number(table: Table, *keys: str) -> float:
    return float(numbers(table, *keys, count=1)[0])


def rigid_transform(table: Table, key: str) -> Array:
    transform = numbers(table, key, count=16).reshape(4, 4)
    u, stretch, vt = np.linalg.svd(transform[:3, :3])
    if np.abs(stretch - 1).max() > 0.02 or np.linalg.det(u @ vt) < 0:
        raise MavdeckError(f"{key} is not a rotation and a translation")
    if transform[3, :3].any():
        raise MavdeckError(f"{key} must end in the row 0, 0, 0, 1: is it transposed?")
    transform[:3, :3], transform[3] = u @ vt, (0, 0, 0, 1)
    return transform


def make_camera(size: Array, intrinsics: Array, model_name: str, distortion: Array) -> Camera:
    """`intrinsics` are fx, fy, cx, cy."""
    model_name = model_name.strip().lower()
    if model_name not in _FISHEYE_NAMES + _RADTAN_NAMES:
        raise MavdeckError(f"the lens model '{model_name}' is not radial-tangential or equidistant")
    model: Model = "equidistant" if model_name in _FISHEYE_NAMES else "radtan"
    if model == "equidistant" and not distortion[4:].any():
        distortion = distortion[:4]  # ROS tools pad it with zeros
    (width, height), (fx, fy, cx, cy) = size.tolist(), intrinsics.tolist()
    if not all(1 <= side <= MAX_SIDE and side % 1 == 0 for side in (width, height)):
        raise MavdeckError(f"{width:g}×{height:g} is not a size in pixels, up to {MAX_SIDE} a side")
    is_centred = -width <= cx <= 2 * width and -height <= cy <= 2 * height
    if not (
        is_centred and all(_FOCAL_WIDTHS[0] <= f / width <= _FOCAL_WIDTHS[1] for f in (fx, fy))
    ):
        raise MavdeckError(
            f"fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g} cannot be the pixels of a "
            f"{width:g}×{height:g} camera"
        )
    return Camera(int(width), int(height), fx, fy, cx, cy, model, tuple(distortion), np.eye(3))


def _from_xml(element: Element) -> Any:
    if len(element):
        return {child.tag.lower(): _from_xml(child) for child in element}
    return (element.text or "").strip().strip('"')


def _calibration(table: Table) -> Calibration:
    camera = _scenelib_camera(table) if "radial_distortion_x" in table else _camera(table)
    T_body_camera = None
    if key := next((key for key in ("t_bs", "t_imu_cam", "t_cam_imu") if key in table), None):
        T_body_camera = rigid_transform(table, key)
        if key == "t_cam_imu":
            T_body_camera = np.linalg.inv(T_body_camera)
        camera = replace(
            camera, R_body_camera=T_body_camera[:3, :3], t_body_camera_m=T_body_camera[:3, 3]
        )
    shift_s = number(table, "timeshift_cam_imu") if "timeshift_cam_imu" in table else 0.0
    rate_hz = number(table, "rate_hz", "fps") if table.keys() & {"rate_hz", "fps"} else None
    if rate_hz and not 0.001 <= rate_hz <= 10_000:
        raise MavdeckError(f"the frame rate must be 0.001 to 10,000 Hz, not {rate_hz:g}")
    return Calibration(
        camera,
        T_body_camera is not None,
        shift_s,
        str(table["rostopic"]) if "rostopic" in table else None,
        rate_hz or None,
    )


def _camera(table: Table) -> Camera:
    if (kind := str(table.get("camera_model", "pinhole")).strip().lower()) != "pinhole":
        raise MavdeckError(f"the camera model '{kind}' is not supported: calibrate as pinhole")
    if "intrinsics" in table:
        intrinsics = numbers(table, "intrinsics", count=4)
    else:
        matrix = numbers(table, "camera_matrix", "cameramatrix", "k", count=9)
        if matrix[6:8].any():
            raise MavdeckError("the camera matrix must end in the row 0, 0, 1: is it transposed?")
        intrinsics = matrix[[0, 4, 2, 5]]
    if "resolution" in table:
        size = numbers(table, "resolution", count=2)
    else:
        size = np.array([number(table, f"image_{side}", side) for side in ("width", "height")])
    model = str(table.get("distortion_model", "")).strip().lower()
    if str(table.get("fisheye_model")).lower() in ("1", "true", "yes"):
        model = "fisheye"
    keys = ("distortion_coefficients", "distortion_coeffs", "dist_coeffs", "distcoeffs", "d")
    return make_camera(
        size, intrinsics, model, np.zeros(0) if model == "none" else numbers(table, *keys)
    )


def _scenelib_camera(table: Table) -> Camera:
    """Davison's lens scales a radius by (1 + x)^-½. Its Padé form is OpenCV's rational model."""
    names = ("focal_length_x", "focal_length_y", "principal_point_x", "principal_point_y")
    intrinsics = np.array([number(table, name) for name in names])
    x = 2 * number(table, "radial_distortion_x") * intrinsics[0] ** 2
    above, below = (5 * x / 4, 3 * x**2 / 8, x**3 / 64), (7 * x / 4, 7 * x**2 / 8, 7 * x**3 / 64)
    size = np.array([number(table, "width"), number(table, "height")])
    return make_camera(size, intrinsics, "radtan", np.array([*above[:2], 0, 0, above[2], *below]))
