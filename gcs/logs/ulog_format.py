"""The layouts and units of ULog topics."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from onboard.common.errors import MavdeckError

BASIC_TYPES = {
    **{f"int{8 * size}_t": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}_t": f"<u{size}" for size in (1, 2, 4, 8)},
    "float": "<f4",
    "double": "<f8",
    "bool": "i1",
    "char": "S1",
}
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,5})\])? (\S+)", re.ASCII)
_MAX_BYTES = 2**16
_MAX_DEPTH = 8
_MAX_FIELDS = 500_000  # of all definitions; PX4's have a few thousand

# A ULog names no units. These are PX4's, by topic and by the endings of field names.
_LOCAL = {
    **dict.fromkeys(("x", "y", "z", "position", "dist_bottom"), "m"),
    **dict.fromkeys(("vx", "vy", "vz", "velocity"), "m/s"),
    **dict.fromkeys(("ax", "ay", "az", "acceleration"), "m/s/s"),
    "heading": "rad",
    "yaw": "rad",
    "yawspeed": "rad/s",
}
_AXES = ("roll", "pitch", "yaw")
_TOPIC_UNITS = {
    "vehicle_local_position": _LOCAL,
    "vehicle_local_position_setpoint": _LOCAL,
    "trajectory_setpoint": _LOCAL,
    "vehicle_global_position": {"lat": "deg", "lon": "deg", "alt": "m"},
    "vehicle_attitude": {
        a + end: unit for a in _AXES for end, unit in (("", "rad"), ("speed", "rad/s"))
    },
    "vehicle_attitude_setpoint": {axis + end: "rad" for axis in _AXES for end in ("_body", "_d")},
    "vehicle_rates_setpoint": dict.fromkeys(_AXES, "rad/s"),
    "vehicle_angular_velocity": {"xyz": "rad/s", "xyz_derivative": "rad/s/s"},
    "vehicle_acceleration": {"xyz": "m/s/s"},
    "sensor_combined": {"gyro_rad": "rad/s"},
}
_ENDINGS = {
    "timestamp": "us",
    "timestamp_sample": "us",
    "us": "us",
    "ms": "ms",
    "m": "m",
    "m_s": "m/s",
    "m_s2": "m/s/s",
    "rad": "rad",
    "rad_s": "rad/s",
    "deg": "deg",
    "mah": "mAh",
    "pa": "Pa",
    "celcius": "degC",
    "ga": "gauss",
    "hz": "Hz",
    "rpm": "rpm",
}
_ENDING = re.compile(rf"(?:^(?=timestamp)|_)({'|'.join(_ENDINGS)})$")


@dataclass
class TopicLayout:
    fields: list[tuple[str, np.dtype[Any], int]]  # nested ones flattened; each with its offset
    size: int  # with the padding at its end, which the logger may leave out

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        fields: Any = {name: (kind, offset) for name, kind, offset in self.fields}
        return np.dtype(fields)


class Formats:
    """A log's definitions, `name:type field;type[n] field;`, which may refer to each other."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._layouts: dict[str, TopicLayout | None] = {}
        self._field_count = 0

    def define(self, text: str) -> None:
        name, _, fields = text.partition(":")
        if self._texts.setdefault(name, fields) != fields:  # a log of another release is joined on
            self._texts[name] = fields
            self._layouts.clear()

    def layout(self, name: str, depth: int = 0) -> TopicLayout | None:
        """None where the definition is missing, damaged or absurd."""
        if name not in self._layouts and name in self._texts and depth < _MAX_DEPTH:
            self._layouts[name] = None  # until it is whole, so that it cannot contain itself
            self._layouts[name] = self._parse(self._texts[name], depth)
        return self._layouts.get(name)

    def _count(self, fields: int) -> None:
        self._field_count += fields
        if self._field_count > _MAX_FIELDS:
            raise MavdeckError(f"the log is over the limit of {_MAX_FIELDS:,} fields")

    def _parse(self, text: str, depth: int) -> TopicLayout | None:
        fields: list[tuple[str, np.dtype[Any], int]] = []
        size = 0
        for item in filter(None, text.split(";")):
            if (found := _FIELD.fullmatch(item)) is None:
                return None
            type_name, length, name = found[1], int(found[2] or 0), found[3]
            self._count(1)
            if type_name in BASIC_TYPES:
                shape = (length,) if length else ()
                is_text = type_name == "char"
                kind = np.dtype(
                    (f"S{length or 1}", ()) if is_text else (BASIC_TYPES[type_name], shape)
                )
                if not name.startswith("_padding"):
                    fields.append((name, kind, size))
                size += kind.itemsize
            else:
                inner = self.layout(type_name, depth + 1)
                if inner is None or size + inner.size * length > _MAX_BYTES:
                    return None
                self._count(len(inner.fields) * max(length, 1))
                for prefix in [f"{name}[{i}]" for i in range(length)] or [name]:
                    fields += [(f"{prefix}.{n}", kind, size + at) for n, kind, at in inner.fields]
                    size += inner.size
            if size > _MAX_BYTES:
                return None
        return TopicLayout(fields, size) if fields else None


def units_of(topic: str, dtype: np.dtype[Any]) -> dict[str, str]:
    units = {}
    for name in dtype.names or ():
        if found := _ENDING.search(name):
            units[name] = _ENDINGS[found[1]]
        elif name.startswith(("voltage", "current")) and name.endswith(("_v", "_a")):
            units[name] = name[-1].upper()
    return units | _TOPIC_UNITS.get(topic, {})
