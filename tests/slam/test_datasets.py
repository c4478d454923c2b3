"""Data sets and calibrations in each of their forms."""

import shutil

import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from onboard.common.errors import MavdeckError
from onboard.hardware.calibration_files import load_calibration
from onboard.hardware.datasets import open_dataset
from onboard.samples import FlowSample, ImageSample, ImuSample

GREY = np.arange(48 * 32, dtype=np.uint8).reshape(32, 48)
SENSOR_YAML = """%YAML:1.0
T_BS: {rows: 4, cols: 4, data: [0, 0, 1, 0.1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1]}
resolution: [48, 32]
intrinsics: [40.5, 41, 24, 16]
distortion_model: radial-tangential
distortion_coefficients: [-0.1, 0.01, 0, 1e-5]
"""
IMU_CSV = "#t,wx,wy,wz,ax,ay,az\n" + "".join(
    f"{1_400_000_000_000_000_000 + i * 25_000_000},0.5,0,0,0,0,-9.75\n" for i in range(5)
)


@pytest.fixture
def euroc(tmp_path):
    camera, imu = tmp_path / "mav0" / "cam0", tmp_path / "mav0" / "imu0"
    (camera / "data").mkdir(parents=True)
    imu.mkdir()
    (imu / "data.csv").write_text(IMU_CSV)
    (camera / "sensor.yaml").write_text(SENSOR_YAML)
    stamps = [1_400_000_000_000_000_000 + i * 50_000_000 for i in range(3)]
    (camera / "data.csv").write_text("".join(f"{t},{i}.png\n" for i, t in enumerate(stamps)))
    for i in range(3):
        cv2.imwrite(str(camera / "data" / f"{i}.png"), GREY)
    return tmp_path


def kinds(dataset):
    return "".join("C" if isinstance(s, ImageSample) else "i" for s in dataset.samples())


def test_euroc_comes_in_time_order_with_the_imu_first(euroc):
    dataset = open_dataset(euroc)
    assert kinds(dataset) == kinds(open_dataset(euroc / "mav0")) == "iCiiCiiC"
    assert dataset.calibrations["cam0"].t_body_camera_m.tolist() == [0.1, 0, 0]


@pytest.mark.parametrize(
    "saved",
    [
        IMU_CSV.replace("\n", "\r\n").encode("utf-16"),
        IMU_CSV.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        IMU_CSV.replace(",", "\t").replace("#", "").encode(),
        IMU_CSV.replace(",", " ").encode(),
        IMU_CSV.replace(",", ", ").encode() + b"\n,,,\n1400000000125000000,0.5",
    ],
)
def test_csv_as_people_save_it(euroc, saved):
    expected = list(open_dataset(euroc).samples((ImuSample,)))
    (euroc / "mav0/imu0/data.csv").write_bytes(saved)
    assert list(open_dataset(euroc).samples((ImuSample,))) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (IMU_CSV.replace("-9.75", "x", 1), "line 2: 'x' is not a number"),
        ("1.4E+18,0,0,0,0,0,0\n" * 5, "line 2: time does not advance"),
        ("1,2,3\n4,5,6\n", "3 values instead of 7"),
        ("#\n", "holds no data"),
    ],
)
def test_a_bad_csv_is_named(euroc, text, words):
    (euroc / "mav0/imu0/data.csv").write_text(text)
    with pytest.raises(MavdeckError, match=words):
        open_dataset(euroc)


def test_missing_frames_are_named(euroc):
    warnings, frames = [], euroc / "mav0/cam0/data"
    (frames / "1.png").unlink()
    (frames / "2.png").write_bytes(b"")
    assert kinds(open_dataset(euroc, warn=warnings.append)) == "iCiiii"
    assert "1.png is missing" in warnings[0] and "2.png is not an image" in warnings[1]
    shutil.rmtree(frames)
    with pytest.raises(MavdeckError, match="all frames are missing"):
        kinds(open_dataset(euroc))


def test_a_lens_file_keeps_the_data_sets_mounting_and_must_fit_the_images(euroc):
    path = euroc / "lens.xml"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 96)
    storage.write("image_height", 64)
    storage.write("camera_matrix", np.array([[80.0, 0, 48], [0, 81, 32], [0, 0, 1]]))
    storage.write("distortion_coefficients", np.zeros((1, 5)))
    storage.release()
    dataset = open_dataset(euroc, path)
    camera = dataset.calibrations["cam0"]
    assert (camera.fy, camera.t_body_camera_m[0]) == (81, 0.1)
    with pytest.raises(MavdeckError, match="is 48×32, but the calibration is for 96×64"):
        kinds(dataset)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("intrinsics", "other", "'camera_matrix' is missing"),
        ("40.5, ", "", "3 numbers instead of 4"),
        ("radial-tangential", "fov", "lens model 'fov'"),
        ("[0, 0, 1, 0.1", "[0, 0, 2, 0.1", "not a rotation"),
        ("[48, 32]", "[48, 32", "cannot read"),
    ],
)
def test_a_bad_calibration_is_named(tmp_path, old, new, words):
    (tmp_path / "c.yaml").write_text(SENSOR_YAML.replace(old, new))
    with pytest.raises(MavdeckError, match=words):
        load_calibration(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("name", "fx", "model", "coefficients", "place_m"),
    [
        ("euroc_cam0_sensor.yaml", 458.654, "radtan", 4, (-0.0216, -0.0647, 0.0098)),
        ("kalibr_euroc_radtan.yaml", 458.654, "radtan", 4, (-0.0216, -0.0647, 0.0098)),
        ("kalibr_uzhfpv_equidistant.yaml", 278.667, "equidistant", 4, (0.0011, 0.0217, -0.0001)),
        ("opencv_pinhole.yml", 1679.427, "radtan", 5, (0, 0, 0)),
        ("ros_clover_wide.yaml", 332.479, "radtan", 14, (0, 0, 0)),
    ],
)
def test_real_calibrations(shared_data, name, fx, model, coefficients, place_m):
    camera = load_calibration(shared_data(f"flight/calibration/{name}")).camera
    assert (round(camera.fx, 3), camera.model, len(camera.distortion)) == (fx, model, coefficients)
    assert camera.t_body_camera_m == pytest.approx(place_m, abs=1e-4)


def test_scenelibs_lens_is_davisons(shared_data):
    camera = open_dataset(shared_data("sensors/scenelib")).calibrations["cam0"]
    ideal = 195 * np.array([1.0, 0.7])
    seen = ideal / np.sqrt(1 + 2 * 9e-6 * ideal @ ideal) + (162, 125)
    assert camera.project([1.0, 0.7, 1]) == pytest.approx(seen, abs=0.01)


def test_flow_sensors_without_images(shared_data):
    dataset = open_dataset(shared_data("sensors/euroc/MH_05_difficult_imu_only"))
    assert dataset.kinds == {ImuSample, FlowSample} and len(dataset.calibrations["flow"]) == 8
    assert next(dataset.samples((FlowSample,))).quality == 1


def write_bag(path):
    """Each image is recorded 60 ms after its stamp, behind later IMU samples."""
    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)

    def make(name, **fields):
        return store.types[name.replace("/", "/msg/")](**fields)

    def header(ms):
        stamp = make("builtin_interfaces/Time", sec=100, nanosec=ms * 10**6)
        return make("std_msgs/Header", stamp=stamp, frame_id="", **{"seq": 0} if is_ros1 else {})

    def imu(ms):
        names = ("orientation", "angular_velocity", "linear_acceleration")
        vector = make("geometry_msgs/Vector3", x=0.5, y=0.0, z=-9.75)
        values = (make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0), vector, vector)
        fields = dict(zip(names, values, strict=True)) | {
            f"{n}_covariance": np.zeros(9) for n in names
        }
        return make("sensor_msgs/Imu", header=header(ms), **fields)

    def image(ms):
        data = np.repeat(GREY, 3)
        shape = {"height": 32, "width": 48, "step": 144, "is_bigendian": 0}
        return make("sensor_msgs/Image", header=header(ms), encoding="rgb8", data=data, **shape)

    matrices = {"d": np.zeros(5), "k": np.array([40.5, 0, 24, 0, 41, 16, 0, 0, 1])}
    matrices |= {"r": np.zeros(9), "p": np.zeros(12)}
    roi = make(
        "sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False
    )
    info = make(
        "sensor_msgs/CameraInfo", header=header(0), height=32, width=48, binning_x=0, binning_y=0,
        distortion_model="plumb_bob", roi=roi,
        **{key.upper() if is_ros1 else key: value for key, value in matrices.items()},
    )  # fmt: skip
    messages = [
        (0, "/cam0/camera_info", info),
        *((ms, "/imu0", imu(ms)) for ms in range(0, 101, 25)),
    ]
    messages += [(ms + 60, "/cam0/image_raw", image(ms)) for ms in (0, 50, 100)]
    plugin = rosbag2.StoragePlugin.MCAP if "mcap" in path.name else rosbag2.StoragePlugin.SQLITE3
    writer = (
        rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin)
    )
    serialise, connections = store.serialize_ros1 if is_ros1 else store.serialize_cdr, {}
    with writer:
        for ms, topic, message in sorted(messages, key=lambda entry: entry[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store
                )
            writer.write(
                connections[topic], 10**11 + ms * 10**6, serialise(message, message.__msgtype__)
            )
    return next(path.glob("*.mcap")) if "mcap" in path.name else path


@pytest.mark.parametrize("name", ["one.bag", "sqlite", "mcap"])
def test_bags_come_in_the_order_of_their_stamps(tmp_path, name):
    dataset = open_dataset(write_bag(tmp_path / name))
    assert kinds(dataset) == "iCiiCiiC"
    assert (next(dataset.samples((ImageSample,))).grey == GREY).all()
    assert dataset.calibrations["cam0"].fx == 40.5 and not dataset.is_camera_mounted


def test_cut_bags_give_what_is_left_or_a_named_error(tmp_path):
    mcap, bag = write_bag(tmp_path / "mcap"), write_bag(tmp_path / "one.bag")
    for path in (mcap, bag):
        path.write_bytes(path.read_bytes()[:-60])
    assert kinds(open_dataset(mcap)) == "iCiiCiiC"
    with pytest.raises(MavdeckError, match="cannot read"):
        open_dataset(bag)
