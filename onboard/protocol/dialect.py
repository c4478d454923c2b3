"""Message layouts and constants: pymavlink's, and a few that PX4 needs and pymavlink lacks."""

import re
import struct
from collections.abc import Mapping
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

__all__ = ["LAYOUTS", "Layout", "enum_label", "layout_named", "mav"]

# Integers may travel bytewise in these floats, and a Python float would corrupt some of them.
_RAW_FIELDS = {("PARAM_VALUE", "param_value"), ("PARAM_SET", "param_value")}

# Of MAVLink's common set. Each has its id, CRC_EXTRA, and its fields in wire order.
_ADDED = {
    "COMPONENT_METADATA": (397, 182, "II100s", "time_boot_ms file_crc uri"),
    "EVENT": (
        410,
        160,
        "IIHBBB40B",
        "id event_time_boot_ms sequence destination_component destination_system log_levels"
        " arguments",
    ),
    "CURRENT_EVENT_SEQUENCE": (411, 106, "HB", "sequence flags"),
    "REQUEST_EVENT": (
        412,
        33,
        "HHBB",
        "first_sequence last_sequence target_system target_component",
    ),
    "RESPONSE_EVENT_ERROR": (
        413,
        77,
        "HHBBB",
        "sequence sequence_oldest_available target_system target_component reason",
    ),
    "AVAILABLE_MODES": (
        435,
        134,
        "IIBBB35s",
        "custom_mode properties number_modes mode_index standard_mode mode_name",
    ),
    "AVAILABLE_MODES_MONITOR": (437, 30, "B", "seq"),
}


class Layout:
    """One message type. Text fields are `str`, byte arrays `bytes`, other arrays tuples."""

    def __init__(self, definition: Any) -> None:
        self.id: int = definition.id
        self.name: str = definition.msgname
        self.crc_extra: int = definition.crc_extra
        self.size: int = definition.unpacker.size
        self.units: dict[str, str] = definition.fieldunits_by_name
        self.field_names: list[str] = definition.fieldnames
        self.instance_field: str | None = definition.instance_field
        self._definition = definition

    @cached_property
    def _wire_fields(self) -> list[tuple[str, int, str]]:
        """Name, array length (0 for a scalar) and struct code, in wire order."""
        codes = re.findall(r"(\d*)([a-zA-Z])", self._definition.unpacker.format)
        names = self._definition.ordered_fieldnames
        return [(name, int(n or 0), code) for name, (n, code) in zip(names, codes, strict=True)]

    @cached_property
    def size_v1(self) -> int:
        """The payload without its extensions, which MAVLink 1 does not carry."""
        from pymavlink.dialects.v10.ardupilotmega import mavlink_map

        return mavlink_map[self.id].unpacker.size if self.id in mavlink_map else self.size

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The whole payload as one row of a structured array."""
        fields: list[Any] = []
        for name, length, code in self._wire_fields:
            if code in "sc":
                fields.append((name, f"S{length or 1}"))
            else:
                fields.append((name, f"<{code}", (length,) if length else ()))
        return np.dtype(fields)

    @cached_property
    def _codec(self) -> tuple[struct.Struct, list[tuple[str, int, str]]]:
        parts, fields = [], []
        for name, length, code in self._wire_fields:
            if (self.name, name) in _RAW_FIELDS:
                length, code, kind = 4, "s", "bytes"
            elif code in "sc":
                code, kind = "s", "text"
            elif length and code == "B":
                code, kind = "s", "bytes"
            else:
                kind = "array" if length else "scalar"
            parts.append(f"{length or ''}{code}")
            fields.append((name, length or 1, kind))
        return struct.Struct("<" + "".join(parts)), fields

    @cached_property
    def readers(self) -> dict[str, struct.Struct]:
        """For each plain number, what takes it out of a payload without decoding the rest."""
        places: Mapping[str, Any] = self.dtype.fields or {}
        return {
            name: struct.Struct(f"<{places[name][1]}x{code}")
            for name, length, code in self._wire_fields
            if not length and code not in "sc" and (self.name, name) not in _RAW_FIELDS
        }

    def unpack(self, payload: bytes) -> dict[str, Any]:
        codec, fields = self._codec
        values = codec.unpack(payload)
        result: dict[str, Any] = {}
        at = 0
        for name, length, kind in fields:
            if kind == "array":
                result[name] = values[at : at + length]
                at += length
                continue
            value = values[at]
            at += 1
            if kind == "text":
                value = value.partition(b"\0")[0].decode(errors="replace")
            result[name] = value
        return result

    def pack(self, given: Mapping[str, Any]) -> bytes:
        """Fields that are left out, and the rest of short arrays, are zero."""
        codec, fields = self._codec
        values: list[Any] = []
        used = 0
        for name, length, kind in fields:
            value = given.get(name)
            used += value is not None
            if kind == "scalar":
                values.append(0 if value is None else value)
            elif kind == "array":
                items = () if value is None else value
                values += [*items, *[0] * (length - len(items))]
            elif value is None:
                values.append(b"")
            else:
                values.append(value.encode() if isinstance(value, str) else bytes(value))
        if used != len(given):
            raise ValueError(f"{self.name} has no field {set(given) - set(self.field_names)}")
        return codec.pack(*values)


def _added(name: str, id_: int, crc_extra: int, codes: str, fields: str) -> Layout:
    definition = SimpleNamespace(
        id=id_,
        msgname=name,
        crc_extra=crc_extra,
        unpacker=struct.Struct(f"<{codes}"),
        fieldunits_by_name={},
        fieldnames=fields.split(),
        ordered_fieldnames=fields.split(),
        instance_field=None,
    )
    return Layout(definition)


LAYOUTS: dict[int, Layout] = {
    **{spec[0]: _added(name, *spec) for name, spec in _ADDED.items()},
    **{id_: Layout(cls) for id_, cls in mav.mavlink_map.items()},
}
_BY_NAME = {layout.name: layout for layout in LAYOUTS.values()}


def layout_named(name: str) -> Layout:
    return _BY_NAME[name]


@lru_cache(maxsize=4096)
def enum_label(enum: str, value: int) -> str:
    """`enum_label("MAV_RESULT", 2)` is "DENIED"; an unknown value gives its number."""
    entry = mav.enums[enum].get(value)
    return str(value) if entry is None else entry.name.removeprefix(f"{enum}_")
