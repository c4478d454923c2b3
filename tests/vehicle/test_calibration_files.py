"""Camera calibrations as other tools and people write them."""

import cv2
import numpy as np
import pytest

from onboard.calibration.camera_files import load_calibration
from onboard.common.errors import MavdeckError

MATRIX = np.array([[458.654, 0, 320.5], [0, 457.25, 240.25], [0, 0, 1]])
DISTORTION = (-0.28, 0.07, 0.001, 0.0, 0.0)
ROS = """image_width: 640
image_height: 480
camera_matrix:
  data: [458.654, 0, 320.5, 0, 457.25, 240.25, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.28, 0.07, 0.001, 0, 0]
"""


@pytest.mark.parametrize("ending", ["yml", "xml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_opencv_writes(tmp_path, ending, encoding):
    storage = cv2.FileStorage(str(path := tmp_path / f"c.{ending}"), cv2.FILE_STORAGE_WRITE)
    storage.write("Image_Width", 640)
    storage.write("Image_Height", 480)
    storage.write("Camera_Matrix", MATRIX)
    storage.write("Distortion_Coefficients", np.array([DISTORTION]))
    storage.release()
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    camera = load_calibration(path).camera
    assert (camera.matrix.tolist(), camera.distortion) == (MATRIX.tolist(), DISTORTION)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-0.28, 0.07, 0.001, 0, 0", "-0,28, 0.07, 0.001, 0", "line 7: .* such as -0.28"),
        ("-0.28, 0.07, 0.001, 0, 0", "-0,28,0,07", "line 7: .* decimals with a point"),
        ("640", "1.920", "1.92×480 is not a size in pixels"),
        ("640", "1,920", "write 1920 or 1.920"),
        ("458.654", "458654", "cannot be the pixels of a 640×480 camera"),
        ("0, 320.5, 0, 457.25, 240.25, 0, 0", "0, 0, 0, 457.25, 0, 320.5, 240.25", "transposed"),
        ("image_width", "mavdeck_version: 2\nimage_width", "format version 2"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, old, new, cause):
    (tmp_path / "c.yaml").write_text(ROS.replace(old, new))
    with pytest.raises(MavdeckError, match=cause):
        load_calibration(tmp_path / "c.yaml")
