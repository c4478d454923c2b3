"""ROS 1 bags, ROS 2 bags, and MCAP files of ROS messages."""

import heapq
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcap.exceptions import EndOfFile
from mcap.reader import NonSeekingReader, make_reader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from onboard.calibrations import ImuNoise
from onboard.common.errors import MavdeckError
from onboard.hardware.calibration_files import Calibration
from onboard.hardware.datasets import ros_messages as ros
from onboard.hardware.datasets.dataset import CAMERA, IMU, Dataset, Request, Stream
from onboard.hardware.datasets.images import require_size
from onboard.samples import ImageSample, ImuSample, Sample

_REORDER_S = 0.5  # an image is recorded later than the IMU samples of its time

Message = tuple[str, int, Any]  # its topic, when it was recorded in ns, and its fields


@dataclass
class _Contents:
    types: dict[str, str]  # by topic
    duration_s: float


class _RosBag:
    def __init__(self, path: Path) -> None:
        self._path = path

    def contents(self) -> _Contents:
        with self._open() as bag:
            types = {c.topic: c.msgtype for c in bag.connections if c.msgcount}
            return _Contents(types, bag.duration * 1e-9)

    def messages(self, topics: list[str]) -> Iterator[Message]:
        with self._open() as bag:
            wanted = [c for c in bag.connections if c.topic in topics]
            for connection, recorded_ns, data in bag.messages(wanted):
                yield connection.topic, recorded_ns, bag.deserialize(data, connection.msgtype)

    def _open(self) -> AnyReader:
        return AnyReader([self._path], default_typestore=get_typestore(Stores.LATEST))


class _Mcap:
    """Of either ROS's encoding. One that was cut off has no index, and is read from its start."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def contents(self) -> _Contents:
        types, times_ns = {}, []
        summary = self._summary()
        if summary and summary.statistics:
            statistics = summary.statistics
            times_ns = [statistics.message_start_time, statistics.message_end_time]
            for channel in summary.channels.values():
                if statistics.channel_message_counts.get(channel.id) and channel.schema_id:
                    types[channel.topic] = _type_name(summary.schemas[channel.schema_id])
        else:
            for schema, channel, message in self._records(None):
                types[channel.topic] = _type_name(schema) if schema else ""
                times_ns[1:] = [message.log_time]
        return _Contents(types, (times_ns[-1] - times_ns[0]) * 1e-9 if times_ns else 0.0)

    def messages(self, topics: list[str]) -> Iterator[Message]:
        decoders = {}
        for schema, channel, message in self._records(topics):
            if channel.id not in decoders:
                decoders[channel.id] = _decoder(schema, channel)
            fields = decoders[channel.id](message.data, _type_name(schema))
            yield channel.topic, message.log_time, fields

    def _summary(self) -> Any:
        with self._path.open("rb") as file:
            reader = make_reader(file)
            try:
                return reader.get_summary()
            except Exception:  # whatever a cut-off file ends in is taken for its footer
                return None

    def _records(self, topics: list[str] | None) -> Iterator[Any]:
        with self._path.open("rb") as file:
            if self._summary():
                yield from make_reader(file).iter_messages(topics)
                return
            try:
                yield from NonSeekingReader(file).iter_messages(topics, log_time_order=False)
            except (EndOfFile, struct.error):
                return


def read(request: Request) -> Dataset:
    path = request.path
    bag = _choose_reader(path)
    with _naming_damage(path):
        contents = bag.contents()
        given_topic = request.calibration.topic if request.calibration else None
        images = _choose_topic(request, contents, ros.IMAGE_TYPES, given_topic)
        imu = _choose_topic(request, contents, (ros.IMU_TYPE,), None)
        if not (images or imu):
            raise MavdeckError(f"{path} holds no ROS images or IMU messages")
        topics = [topic for topic in (imu, images) if topic]
        calibration = request.calibration or _recorded_calibration(bag, contents, images)
        _, recorded_ns, first = next(bag.messages(topics))
        start_s = ros.stamp_s(first, recorded_ns)

    def samples() -> Iterator[Sample]:
        with _naming_damage(path):
            yield from _in_time_order(_samples(bag.messages(topics), imu, calibration, request))

    kinds = tuple(kind for kind, topic in ((ImuSample, imu), (ImageSample, images)) if topic)
    dataset = Dataset([Stream(kinds, samples, start_s, start_s + contents.duration_s)])
    if images:
        dataset.use_camera(calibration, f"{path} has no camera_info for {images}")
    if imu:
        dataset.calibrations[IMU] = ImuNoise()
    return dataset


def _choose_reader(path: Path) -> _RosBag | _Mcap:
    if path.is_file():
        with path.open("rb") as file:
            magic = file.read(16)
        if magic.startswith(b"\x89MCAP"):
            return _Mcap(path)
        if not magic.startswith((b"#ROSBAG", b"SQLite")):
            raise MavdeckError(f"{path} is neither an MCAP nor a ROS bag")
    return _RosBag(path)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    """The libraries let the errors of their decompressors and parsers through."""
    try:
        yield
    except MavdeckError:
        raise
    except Exception as error:
        raise MavdeckError(f"cannot read {path}: {str(error) or type(error).__name__}") from error


def _type_name(schema: Any) -> str:
    package, _, name = schema.name.replace("/msg/", "/").partition("/")
    return f"{package}/msg/{name}"


def _decoder(schema: Any, channel: Any) -> Any:
    if channel.message_encoding not in ("cdr", "ros1"):
        raise MavdeckError(f"{channel.topic} is in {channel.message_encoding}, not a ROS encoding")
    is_ros1 = channel.message_encoding == "ros1"
    if schema.encoding in ("ros1msg", "ros2msg") and schema.data:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(schema.data.decode(), _type_name(schema)))
    else:
        store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr


def _choose_topic(
    request: Request, contents: _Contents, types: tuple[str, ...], wanted: str | None
) -> str | None:
    topics = [topic for topic, kind in contents.types.items() if kind in types]
    for topic in (wanted, f"{wanted}/compressed"):
        if topic in topics:
            return topic
    topics.sort(key=lambda topic: ("depth" in topic.lower(), topic))
    if len(topics) > 1:
        request.warn(f"of {', '.join(topics)}, the first is used")
    return topics[0] if topics else None


def _recorded_calibration(
    bag: _RosBag | _Mcap, contents: _Contents, images: str | None
) -> Calibration | None:
    """The camera_info in the images' namespace, or else the only one."""
    topics = [topic for topic, kind in contents.types.items() if kind == ros.INFO_TYPE]
    beside = [t for t in topics if (images or "").startswith(t.rpartition("/")[0] + "/")]
    if not images or not (beside or len(topics) == 1):
        return None
    return ros.calibration(next(bag.messages([max(beside or topics, key=len)]))[2])


def _samples(
    messages: Iterator[Message], imu: str | None, calibration: Calibration | None, request: Request
) -> Iterator[Sample]:
    for topic, recorded_ns, message in messages:
        t_s = ros.stamp_s(message, recorded_ns)
        if topic == imu:
            yield ros.imu_sample(t_s, message)
        elif (grey := ros.grey_image(message)) is None:
            request.warn(f"the frame of {topic} at {t_s:.3f} s is damaged: skipped")
        else:
            require_size(grey, calibration, topic)
            yield ImageSample(t_s + (calibration.time_shift_s if calibration else 0), CAMERA, grey)


def _in_time_order(samples: Iterator[Sample]) -> Iterator[Sample]:
    waiting: list[tuple[float, bool, int, Sample]] = []
    for count, sample in enumerate(samples):
        heapq.heappush(waiting, (sample.t_s, isinstance(sample, ImageSample), count, sample))
        while waiting[0][0] < sample.t_s - _REORDER_S:
            yield heapq.heappop(waiting)[-1]
    yield from (entry[-1] for entry in sorted(waiting))
