"""Help, units and ranges from ArduPilot's apm.pdef.xml and PX4's parameters.json or .xml."""

import json
import lzma
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from onboard.common.errors import MavdeckError
from onboard.common.files import MAX_TEXT_BYTES, decode_text, read_text, require_version
from onboard.protocol.parameter_info import ParameterInfo

_PX4_VERSION = 3  # of MAVLink's parameter metadata schema
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")


def _number(text: object) -> float | None:
    try:
        value = float(str(text))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _help(*parts: str | None) -> str:
    return ". ".join(" ".join(part.split()).rstrip(".") for part in parts if part)


def _choices(pairs: Iterable[tuple[object, object]]) -> dict[int, str]:
    numbered = ((_number(code), str(text)) for code, text in pairs)
    return {int(code): text for code, text in numbered if code is not None and code == int(code)}


def _from_ardupilot(root: ElementTree.Element) -> Iterator[ParameterInfo]:
    for entry in root.iter("param"):
        fields = {field.get("name"): field.text or "" for field in entry.iter("field")}
        low, high, *_ = (*fields.get("Range", "").split(), None, None)
        bits = f"Bits: {fields['Bitmask']}" if "Bitmask" in fields else None
        yield ParameterInfo(
            entry.attrib["name"].rpartition(":")[2],
            _help(entry.get("humanName"), entry.get("documentation"), bits),
            fields.get("Units", ""),
            _number(low),
            _number(high),
            choices=_choices((value.get("code"), value.text) for value in entry.iter("value")),
        )


def _from_px4_xml(root: ElementTree.Element) -> Iterator[ParameterInfo]:
    for entry in root.iter("parameter"):
        yield ParameterInfo(
            entry.attrib["name"],
            _help(entry.findtext("short_desc"), entry.findtext("long_desc")),
            entry.findtext("unit", ""),
            _number(entry.findtext("min")),
            _number(entry.findtext("max")),
            _number(entry.get("default")),
            _choices((value.get("code"), value.text) for value in entry.iter("value")),
        )


def _from_px4(path: Path, content: Any) -> Iterator[ParameterInfo]:
    require_version(path, content.get("version", 1), _PX4_VERSION)
    for entry in content["parameters"]:
        bits = ", ".join(f"{bit['index']}:{bit['description']}" for bit in entry.get("bitmask", ()))
        yield ParameterInfo(
            str(entry["name"]),
            _help(entry.get("shortDesc"), entry.get("longDesc"), bits and f"Bits: {bits}"),
            str(entry.get("units", "")),
            _number(entry.get("min")),
            _number(entry.get("max")),
            _number(entry.get("default")),
            _choices((value["value"], value["description"]) for value in entry.get("values", ())),
        )


def _text(path: Path) -> str:
    if path.suffix.lower() != ".xz":
        return read_text(path)
    with lzma.open(path) as file:
        return decode_text(file.read(MAX_TEXT_BYTES))


def read_metadata(path: str | Path) -> dict[str, ParameterInfo]:
    """The first entry of a name counts: in ArduPilot's files, a second is a helicopter's."""
    found: dict[str, ParameterInfo] = {}
    try:
        text = _text(Path(path))
        if not text.lstrip().startswith("<"):
            entries = _from_px4(Path(path), json.loads(text))
        elif "<!ENTITY" in text:
            raise MavdeckError(f"{path} defines XML entities, which metadata never needs")
        else:
            root = ElementTree.fromstring(_DECLARATION.sub("", text, 1))
            entries = _from_ardupilot(root) if root.tag == "paramfile" else _from_px4_xml(root)
        for info in entries:
            found.setdefault(info.name, info)
    except (ElementTree.ParseError, json.JSONDecodeError, lzma.LZMAError, EOFError) as error:
        raise MavdeckError(f"{path} is not ArduPilot or PX4 parameter metadata: {error}") from error
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        found.clear()
    if not found:
        raise MavdeckError(f"{path} is not ArduPilot or PX4 parameter metadata")
    return found


def describe(info: ParameterInfo | None, value: float) -> str:
    """The unit, what the value means, the range, and the help."""
    if info is None:
        return ""
    parts = [info.unit, info.choices.get(int(value), "") if value % 1 == 0 else ""]
    if info.minimum is not None and info.maximum is not None:
        outside = "" if info.minimum <= value <= info.maximum else "outside "
        parts.append(f"({outside}{info.minimum:g} to {info.maximum:g})")
    return "  ".join(filter(None, (*parts, info.help)))
