"""ROS 1 bags, ROS 2 bags, and MCAP files of ROS messages."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from onboard.calibration.camera_files import Calibration
from onboard.common.errors import MavdeckError, about
from onboard.estimation.imu_noise import ImuNoise
from onboard.replay.datasets import ros_messages as ros
from onboard.replay.datasets.dataset import CAMERA, IMU, Dataset, DatasetRequest, SampleStream, Warn
from onboard.replay.datasets.images import require_size
from onboard.replay.datasets.mcap_files import MAGIC, McapFile
from onboard.samples import ImageSample, ImuSample, Sample

_BAG_SUFFIXES = {b"#ROSBAG": ".bag", b"SQLite": ".db3"}
_ARCHIVES = (".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".zst", ".zstd", ".7z")
_NAMED_MESSAGES = 5
_REORDER_S = 0.5  # an image is recorded later than the IMU samples of its time

Message = tuple[str, int, Any]  # its topic, when it was recorded in ns, and its fields or None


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
                fields = _decoded(bag.deserialize, data, connection.msgtype)
                yield connection.topic, recorded_ns, fields

    def _open(self) -> AnyReader:
        return AnyReader([self._path], default_typestore=get_typestore(Stores.LATEST))


class _Mcap:
    """Of either ROS's encoding."""

    def __init__(self, file: McapFile) -> None:
        self._file = file

    def contents(self) -> _Contents:
        file, statistics = self._file, self._file.statistics
        if statistics and file.channels and not file.is_damaged:
            counts = statistics.channel_message_counts
            channels = [c for c in file.channels.values() if counts.get(c.id) or not counts]
            times_ns = [statistics.message_start_time, statistics.message_end_time]
        else:
            heard = [(channel.id, message.log_time) for channel, message in file.messages()]
            channels = [file.channels[id_] for id_ in {id_ for id_, _ in heard}]
            times_ns = [time_ns for _, time_ns in heard] or [0]
        known = [channel for channel in channels if channel.schema_id in file.schemas]
        types = {channel.topic: _type_name(file.schemas[channel.schema_id]) for channel in known}
        return _Contents(types, (max(times_ns) - min(times_ns)) * 1e-9)

    def messages(self, topics: list[str]) -> Iterator[Message]:
        decoders = {}
        for channel, message in self._file.messages(by_time=True):
            if channel.topic in topics:
                schema = self._file.schemas[channel.schema_id]
                if channel.id not in decoders:
                    decoders[channel.id] = _decoder(schema, channel)
                fields = _decoded(decoders[channel.id], message.data, _type_name(schema))
                yield channel.topic, message.log_time, fields


def _decoded(decode: Callable[[bytes, str], Any], data: bytes, type_name: str) -> Any:
    """None for a damaged message."""
    try:
        return decode(data, type_name)
    except Exception:
        return None


def read(request: DatasetRequest) -> Dataset:
    path = request.path
    bag = _choose_reader(path, request.warn)
    with _naming_damage(path):
        contents = bag.contents()
        given_topic = request.calibration.topic if request.calibration else None
        images = _choose_topic(request, contents, ros.IMAGE_TYPES, given_topic)
        imu = _choose_topic(request, contents, (ros.IMU_TYPE,), None)
        if not (images or imu):
            raise MavdeckError(f"{path} holds no ROS images or IMU messages")
        topics = [topic for topic in (imu, images) if topic]
        calibration = request.calibration or _recorded_calibration(bag, contents, images)
        stamps_s = (ros.stamp_s(m, at_ns) for _, at_ns, m in bag.messages(topics) if m is not None)
        if (start_s := next(stamps_s, None)) is None:
            raise MavdeckError(f"{path} holds no intact message of {' or '.join(topics)}")

    def samples() -> Iterator[Sample]:
        with _naming_damage(path):
            recorded = _samples(bag.messages(topics), imu, calibration, request)
            yield from _in_time_order(recorded, request.warn)

    kinds = tuple(kind for kind, topic in ((ImuSample, imu), (ImageSample, images)) if topic)
    dataset = Dataset([SampleStream(kinds, samples, start_s, start_s + contents.duration_s)])
    if images:
        dataset.use_camera(calibration, f"{path} has no camera_info for {images}")
    if imu:
        dataset.calibrations[IMU] = ImuNoise()
    return dataset


def _choose_reader(path: Path, warn: Warn) -> _RosBag | _Mcap:
    if path.is_dir():
        return _RosBag(path)
    with path.open("rb") as file:
        magic = file.read(16)
    for start, suffix in _BAG_SUFFIXES.items():
        if magic.startswith(start):
            if path.suffix != suffix:  # the library goes by it
                raise MavdeckError(f"{path} is a ROS bag: its name must end in {suffix}")
            return _RosBag(path)
    if magic.startswith(MAGIC) or path.suffix.lower() == ".mcap":
        return _Mcap(McapFile(path, warn))
    hint = ": unpack it first" if path.suffix.lower() in _ARCHIVES else ""
    raise MavdeckError(f"{path} is neither an MCAP nor a ROS bag{hint}")


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    """The libraries let the errors of their decompressors and parsers through."""
    try:
        yield
    except MavdeckError:
        raise
    except Exception as error:
        cause = f"{str(error) or type(error).__name__:.200}"
        if "index" in cause and path.suffix == ".bag":
            cause += " If it was cut off, `rosbag reindex` recovers it."
        raise MavdeckError(f"cannot read {path}: {cause}") from error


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
    request: DatasetRequest, contents: _Contents, types: tuple[str, ...], wanted: str | None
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
    infos = (info for _, _, info in bag.messages([max(beside or topics, key=len)]) if info)
    with about("its camera_info"):
        return next(map(ros.calibration, infos), None)


def _samples(
    messages: Iterator[Message],
    imu: str | None,
    calibration: Calibration | None,
    request: DatasetRequest,
) -> Iterator[Sample]:
    skipped = 0
    for topic, recorded_ns, message in messages:
        sample: Sample | None = None
        t_s = recorded_ns * 1e-9 if message is None else ros.stamp_s(message, recorded_ns)
        if message is not None and topic == imu:
            sample = ros.imu_sample(t_s, message)
        elif message is not None and (grey := ros.grey_image(message)) is not None:
            require_size(grey, calibration, topic)
            sample = ImageSample(
                t_s + (calibration.time_shift_s if calibration else 0), CAMERA, grey
            )
        if sample:
            yield sample
        elif (skipped := skipped + 1) <= _NAMED_MESSAGES:
            request.warn(f"the message of {topic} at {t_s:.3f} s is damaged: skipped")
    if skipped > _NAMED_MESSAGES:
        request.warn(f"{skipped} messages were skipped")


def _in_time_order(samples: Iterator[Sample], warn: Warn) -> Iterator[Sample]:
    """No estimator takes a sensor whose time runs back, so such samples are dropped."""
    waiting: list[tuple[float, bool, int, Sample]] = []
    given_s, has_warned = {False: -math.inf, True: -math.inf}, False
    for count, sample in enumerate(samples):
        is_image = isinstance(sample, ImageSample)
        if sample.t_s >= given_s[is_image]:
            heapq.heappush(waiting, (sample.t_s, is_image, count, sample))
        elif not has_warned:
            has_warned = True
            warn(f"the stamps run back to {sample.t_s:.3f} s: skipped until they have caught up")
        while waiting and waiting[0][0] < sample.t_s - _REORDER_S:
            t_s, is_image, _, oldest = heapq.heappop(waiting)
            given_s[is_image] = t_s
            yield oldest
    yield from (entry[-1] for entry in sorted(waiting))
