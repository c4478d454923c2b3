"""Help, units and ranges from ArduPilot's apm.pdef.xml and PX4's parameters.json or .xml."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gcs.telemetry.component_metadata import MAX_BYTES, unpack_xz
from onboard.common.errors import MavdeckError, about
from onboard.common.files import decode_text, read_bytes, read_text, require_version
from onboard.common.numbers import parse_number
from onboard.common.syntax.json import parse_json
from onboard.common.syntax.xml import parse_xml
from onboard.protocol.payloads.parameter_info import ParameterInfo

_PX4_VERSION = 3  # of MAVLink's parameter metadata schema


def _number(text: object) -> float | None:
    try:
        return None if text is None else parse_number(str(text))
    except MavdeckError:
        return None


def _help(*parts: str | None) -> str:
    return ". ".join(" ".join(part.split()).rstrip(".") for part in parts if part)


def _choices(pairs: Iterable[tuple[object, object]]) -> dict[int, str]:
    numbered = ((_number(code), str(text)) for code, text in pairs)
    return {int(n): text for n, text in numbered if n is not None and n % 1 == 0 and abs(n) < 2**32}


def _from_ardupilot(root: ElementTree.Element) -> Iterator[ParameterInfo]:
    for entry in root.iter("param"):
        fields = {field.get("name"): field.text or "" for field in entry.iter("field")}
        low, high, *_ = (*fields.get("Range", "").split(), None, None)
        bits = f"Bits: {fields['Bitmask']}" if "Bitmask" in fields else None
        yield ParameterInfo(
            entry.attrib["name"].rpartition(":")[2].upper(),
            _help(entry.get("humanName"), entry.get("documentation"), bits),
            fields.get("Units", ""),
            _number(low),
            _number(high),
            choices=_choices((value.get("code"), value.text) for value in entry.iter("value")),
        )


def _from_px4_xml(root: ElementTree.Element) -> Iterator[ParameterInfo]:
    for entry in root.iter("parameter"):
        yield ParameterInfo(
            entry.attrib["name"].upper(),
            _help(entry.findtext("short_desc"), entry.findtext("long_desc")),
            entry.findtext("unit", ""),
            _number(entry.findtext("min")),
            _number(entry.findtext("max")),
            _number(entry.get("default")),
            _choices((value.get("code"), value.text) for value in entry.iter("value")),
        )


def _from_px4(source: str | Path, content: Any) -> Iterator[ParameterInfo]:
    require_version(source, content.get("version", 1), _PX4_VERSION)
    for entry in content["parameters"]:
        bits = ", ".join(f"{bit['index']}:{bit['description']}" for bit in entry.get("bitmask", ()))
        yield ParameterInfo(
            str(entry["name"]).upper(),
            _help(entry.get("shortDesc"), entry.get("longDesc"), bits and f"Bits: {bits}"),
            str(entry.get("units") or ""),
            _number(entry.get("min")),
            _number(entry.get("max")),
            _number(entry.get("default")),
            _choices((value["value"], value["description"]) for value in entry.get("values", ())),
        )


def read_metadata(path: str | Path) -> dict[str, ParameterInfo]:
    """It may be packed with xz."""
    if Path(path).suffix.lower() != ".xz":
        return parse_metadata(read_text(path, MAX_BYTES), path)
    data = read_bytes(path, MAX_BYTES)
    with about(f"cannot unpack {path}"):
        text = decode_text(unpack_xz(data))
    return parse_metadata(text, path)


def parse_metadata(text: str, source: str | Path = "it") -> dict[str, ParameterInfo]:
    """The first entry of a name counts: in ArduPilot's files, a second is a helicopter's."""
    refusal = f"{source} is not ArduPilot or PX4 parameter metadata"
    with about(refusal):
        if text.lstrip().startswith("<"):
            root = parse_xml(text)
            entries = _from_ardupilot(root) if root.tag == "paramfile" else _from_px4_xml(root)
        else:
            entries = _from_px4(source, parse_json(text, nan_is_null=True))
    found: dict[str, ParameterInfo] = {}
    try:
        for info in entries:
            found.setdefault(info.name, info)
    except KeyError as error:
        raise MavdeckError(f"{refusal}: {error} is missing") from error
    except (TypeError, AttributeError) as error:
        raise MavdeckError(refusal) from error
    if not found:
        raise MavdeckError(refusal)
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
