"""Data sets and calibrations in each of their forms."""

import shutil

import cv2
import numpy as np
import pytest
from mcap.writer import Writer

from onboard.calibration.camera_files import load_calibration
from onboard.common.errors import MavdeckError
from onboard.replay.datasets.mcap_files import McapFile
from onboard.replay.opening import open_dataset
from onboard.samples import FlowSample, ImageSample, ImuSample
from tests.support.datasets import GREY, IMU_CSV, SENSOR_YAML, write_bag, write_euroc


@pytest.fixture
def euroc(tmp_path):
    return write_euroc(tmp_path)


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
        IMU_CSV.replace(",", " ").replace("-9.75", "-9.75 # at rest", 1).encode(),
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
        (IMU_CSV.replace("0.5", "0,5").replace("0,5", "1", 1), "line 3: 8 values instead of 7"),
        ("1.000,0,0,0,0,0,0\n1.005,0,0,0,0,0,0\n", "must be in nanoseconds"),
        (IMU_CSV + "#DIV/0!,0,0,0,0,0,0\n", "line 7: '#DIV/0!' is not a number"),
        ("#\n", "holds no data"),
    ],
)
def test_a_bad_csv_is_named(euroc, text, words):
    (euroc / "mav0/imu0/data.csv").write_text(text)
    with pytest.raises(MavdeckError, match=words):
        open_dataset(euroc)


def test_columns_in_another_order_are_found_by_their_names(euroc):
    header = "a_RS_S_x [m s^-2],a_RS_S_y,a_RS_S_z,#timestamp [ns],w_RS_S_x,w_RS_S_y,w_RS_S_z"
    (euroc / "mav0/imu0/data.csv").write_text(f"{header}\n4,5,6,2000000000,1,2,3\n")
    warnings = []
    samples = list(open_dataset(euroc, warn=warnings.append).samples((ImuSample,)))
    assert samples == [ImuSample(2.0, (1, 2, 3), (4, 5, 6))]
    assert "times do not overlap" in warnings[0]


def test_letter_case_and_odd_paths_do_not_matter(tmp_path):
    root = write_euroc(tmp_path / "Flüge [1] 飛行")
    for path in sorted(root.rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.upper()))
    assert kinds(open_dataset(root)) == "iCiiCiiC"
    with pytest.raises(MavdeckError, match="name one in it, such as Flüge"):
        open_dataset(tmp_path)


def test_missing_frames_are_named(euroc):
    warnings, frames = [], euroc / "mav0/cam0/data"
    (frames / "1.png").unlink()
    (frames / "2.png").write_bytes(b"")
    assert kinds(open_dataset(euroc, warn=warnings.append)) == "iCiiii"
    assert "1.png is missing" in warnings[0] and "2.png as an image" in warnings[1]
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
    warnings = []
    assert kinds(open_dataset(mcap, warn=warnings.append)) == "iCiiCiiC"
    assert len(warnings) == 1 and "cut short" in warnings[0]
    with pytest.raises(MavdeckError, match="rosbag reindex"):
        open_dataset(bag)


@pytest.mark.parametrize("options", [{"chunk_size": 1}, {"use_chunking": False}])
def test_an_mcap_that_was_written_topic_by_topic_comes_in_time_order(tmp_path, options):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file, **options)
        writer.start()
        for topic in "ab":
            channel = writer.register_channel(topic, "json", 0)
            for time_ns in range(3):
                writer.add_message(channel, time_ns, b"", time_ns)
        writer.finish()
    messages = McapFile(tmp_path / "a.mcap", pytest.fail).messages(by_time=True)
    assert "".join(channel.topic for channel, _ in messages) == "ababab"


def test_a_damaged_message_in_a_bag_is_named_and_skipped(tmp_path):
    bag, warnings = write_bag(tmp_path / "one.bag"), []
    bag.write_bytes(bag.read_bytes().replace(np.float64(-9.75).tobytes(), b"\xff" * 8, 1))
    assert kinds(open_dataset(bag, warn=warnings.append)) == "CiiCiiC"
    assert warnings == ["the message of /imu0 at 100.000 s is damaged: skipped"]
