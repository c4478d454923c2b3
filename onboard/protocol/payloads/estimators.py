"""Where each of several estimators takes the vehicle to be, and which of them flies."""

from typing import Annotated, Literal

import msgspec

from onboard.common.errors import MavdeckError

PAYLOAD_TYPE, VERSION = 0xD471, 1

# "restarted": it began anew in flight, so its frame is not to be trusted until the vehicle is down.
State = Literal["starting", "tracking", "lost", "failed", "restarted"]
_Millimetres = Annotated[int, msgspec.Meta(ge=-(10**9), le=10**9)]


class EstimatorRow(msgspec.Struct, array_like=True):
    """One estimator, as of its last fix."""

    name: str
    state: State
    flies: bool  # it is the chosen one. Motion capture may still be what the vehicle flies on
    position_world_mm: tuple[_Millimetres, _Millimetres, _Millimetres] | None = None
    age_ms: _Millimetres = 0  # of that position
    apart_mm: _Millimetres | None = None  # from motion capture, or else from the flown estimate
    estimates: bool = True  # false for a user's stage that has yet to give a fix, and may never


class EstimatorTable(msgspec.Struct, array_like=True):
    """The rows are in the order of EST_STAGE's values, from 1."""

    rows: Annotated[list[EstimatorRow], msgspec.Meta(max_length=32)]
    has_mocap: bool = False  # so `apart_mm` is an error
    flies_on_mocap: bool = False  # EST_SOURCE is 0
    time_boot_ms: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF_FFFF)] = 0  # ages count back from it


def encode(table: EstimatorTable) -> bytes:
    return msgspec.msgpack.encode(table)


def decode(data: bytes) -> EstimatorTable:
    try:
        return msgspec.msgpack.decode(data, type=EstimatorTable)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MavdeckError(f"the estimators' report is damaged: {error}") from error
