"""Small data sets of each kind."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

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


def write_euroc(folder):
    camera, imu = folder / "mav0" / "cam0", folder / "mav0" / "imu0"
    (camera / "data").mkdir(parents=True)
    imu.mkdir()
    (imu / "data.csv").write_text(IMU_CSV)
    (camera / "sensor.yaml").write_text(SENSOR_YAML)
    stamps = [1_400_000_000_000_000_000 + i * 50_000_000 for i in range(3)]
    (camera / "data.csv").write_text("".join(f"{t},{i}.png\n" for i, t in enumerate(stamps)))
    for i in range(3):
        cv2.imwrite(str(camera / "data" / f"{i}.png"), GREY)
    return folder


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
