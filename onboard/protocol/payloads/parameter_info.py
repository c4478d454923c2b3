"""How the agent describes its parameters to a station that asks.

The request is names, separated by commas. Each answer is one frame holding one JSON array.
"""

from collections.abc import Iterable

import msgspec

VERSION = 1


class ParameterInfo(msgspec.Struct, frozen=True, array_like=True):
    """A parameter's help, unit, range, default and choices."""

    name: str
    help: str = ""
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    default: float | None = None
    choices: dict[int, str] = {}


def encode_request(names: Iterable[str]) -> bytes:
    return ",".join(names).encode()


def decode_request(data: bytes) -> list[str]:
    return data.decode(errors="replace").split(",")


def encode_info(info: ParameterInfo) -> bytes:
    return msgspec.json.encode(info)


def decode_info(data: bytes) -> ParameterInfo | None:
    try:
        return msgspec.json.decode(data, type=ParameterInfo)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
