"""Data sets and the agent's recordings, as far as the samples that an estimator would get."""

import io
import math
import shutil
from pathlib import Path

import numpy as np

from tests.fuzz.target import Target, from_file

RECORDING = Path(__file__).parents[2] / "samples" / "recording_v1.mcap"
FLOW_YAML = "T_BS: {data: [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}\nnoise_rad_s: 0.02\n"
NOISE_YAML = "".join(
    f"{part}_{kind}: 1e-3\n"
    for part in ("gyroscope", "accelerometer")
    for kind in ("noise_density", "random_walk")
)


def use(path):
    from onboard.replay.opening import open_dataset
    from onboard.replay.recording.reader import Recording
    from onboard.samples import ImageSample, ImuSample

    dataset = open_dataset(path)
    assert all(map(math.isfinite, dataset.span_s))
    assert dataset.truth is None or np.isfinite(dataset.truth).all()
    last_s = {}
    for sample in dataset.samples():
        assert math.isfinite(sample.t_s)
        if isinstance(sample, ImageSample):
            assert sample.grey.ndim == 2 and sample.grey.dtype == np.uint8
        if isinstance(dataset, Recording):
            continue  # which gives what the vehicle got, however odd
        if isinstance(sample, ImuSample):
            assert np.isfinite([sample.gyro_body_rps, sample.accel_body_mps2]).all()
        assert sample.t_s >= last_s.get(type(sample), -math.inf)
        last_s[type(sample)] = sample.t_s


def euroc(folder):
    from tests.support.datasets import write_euroc

    root = write_euroc(folder) / "mav0"
    (root / "imu0/sensor.yaml").write_text(NOISE_YAML + FLOW_YAML)
    for name, row in (("flow0", "0.1,-0.2,255"), ("mocap0", "1,2,3,1,0,0,0")):
        (root / name).mkdir()
        (root / name / "sensor.yaml").write_text(FLOW_YAML)
        lines = (f"{14 * 10**17 + i * 10**7},{row}\n" for i in range(4))
        (root / name / "data.csv").write_text("#timestamp [ns],a,b\n" + "".join(lines))


def tum(folder):
    from tests.support.datasets import SENSOR_YAML, write_euroc

    (write_euroc(folder) / "mav0/cam0/data").rename(folder / "rgb")
    shutil.rmtree(folder / "mav0")
    (folder / "camera.yaml").write_text(SENSOR_YAML)
    frames = "".join(f"1.{i} rgb/{i}.png\n" for i in range(3))
    (folder / "rgb.txt").write_text(f"# timestamp filename\n{frames}")
    (folder / "groundtruth.txt").write_text("1.0 1 2 3 0 0 0 1\n1.1 1 2 3 0 0 0 1\n")


def one_file_of(write):
    """The input's first byte chooses the file of the folder that the rest stands in for."""

    def files(folder):
        if not (root := folder / "set").exists():
            write(root)
        return sorted(path for path in root.rglob("*") if path.is_file())

    def parse(data, folder):
        paths = files(folder)
        path = paths[sum(data[:1]) % len(paths)]
        whole = path.read_bytes()
        path.write_bytes(data[1:])
        try:
            use(folder / "set")
        finally:
            path.write_bytes(whole)

    return Target(
        parse, lambda f: [bytes([i]) + p.read_bytes() for i, p in enumerate(files(f))], 40
    )


def bag(name, suffix):
    def seeds(folder):
        from tests.support.datasets import write_bag

        path = write_bag(folder / name)
        return [(next(path.glob(f"*{suffix}")) if path.is_dir() else path).read_bytes()]

    return Target(from_file(f"fed{suffix}", use), seeds, 10)


def recordings(_):
    """Also without compression and checksums, which would shield the messages."""
    from mcap.reader import make_reader
    from mcap.writer import CompressionType, Writer

    whole, channels = RECORDING.read_bytes(), {}
    writer = Writer(plain := io.BytesIO(), compression=CompressionType.NONE, enable_crcs=False)
    writer.start("mavdeck")
    for _, channel, message in make_reader(io.BytesIO(whole)).iter_messages(log_time_order=False):
        if channel.topic not in channels:
            channels[channel.topic] = writer.register_channel(channel.topic, "msgpack", 0)
        writer.add_message(channels[channel.topic], 0, message.data, message.publish_time)
    writer.finish()
    return [whole, plain.getvalue()]


TARGETS = {
    "euroc": one_file_of(euroc),
    "tum": one_file_of(tum),
    "ros1_bag": bag("seed.bag", ".bag"),
    "ros2_sqlite": bag("sqlite", ".db3"),
    "ros2_mcap": bag("mcap", ".mcap"),
    "recording": Target(from_file("fed.mcap", use), recordings),
}
