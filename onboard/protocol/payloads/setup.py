"""A real vehicle's sensors, pre-flight advice and calibrations, as a station asks for them."""

from typing import Annotated, Literal, TypeVar

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.protocol.advice import Setup
from onboard.protocol.tunnel import Frame

REQUEST_TYPE, REPORT_TYPE = 0xD460, 0xD461
VERSION = 1
NO_AUTOPILOT = "No autopilot: "  # begins the agent's text that says why it hears none
COVERAGE_COLUMNS, COVERAGE_ROWS = 8, 6

Procedure = Literal["camera", "stereo", "accelerometer", "flow"]
Action = Literal["report", "start", "save", "cancel", "forget"]
Corners = Annotated[int, msgspec.Meta(ge=3, le=30)]


class Board(msgspec.Struct, array_like=True, frozen=True):
    """A chessboard, counted by its inner corners."""

    columns: Corners = 9
    rows: Corners = 6
    square_m: Annotated[float, msgspec.Meta(ge=0.001, le=1)] = 0.025


class SetupRequest(msgspec.Struct, array_like=True):
    """A station's request for the set-up, or for a step of a calibration.

    Each is answered by a report. One that is repeated with its serial acts only once.
    """

    action: Action = "report"
    serial: int = 0
    sensor: str = ""
    board: Board = Board()


class SensorHealth(msgspec.Struct, array_like=True):
    """A sensor's rate, its fault if any, and the state of its calibration."""

    name: str
    rate_hz: int
    fault: str | None
    procedure: Procedure | None
    is_stored: bool  # a calibration made from the station is in use


class Progress(msgspec.Struct, array_like=True):
    """How far a calibration has come, and its result."""

    sensor: str
    percent: int = 0
    hint: str = ""  # what to do next
    result: str = ""
    can_save: bool = False
    error_px: float | None = None  # RMS reprojection error
    coverage: list[bytes] = []  # for each camera, the views that touched each cell, row by row
    outline: bytes = b""  # the board's four corners just now: x and y in 255ths of the image


class StageLoad(msgspec.Struct, array_like=True):
    """One stage's process."""

    name: str
    failure: str | None
    failures: int  # so far
    lag_ms: int  # the longest that a sample has lately waited
    cpu_pct: int = 0  # of one core
    memory_mb: int = 0


class ComputerLoad(msgspec.Struct, array_like=True):
    """All of the agent's processes together."""

    lost_turns: int = 0  # since the start
    cpu_pct: int = 0
    memory_mb: int = 0
    temperature_c: float | None = None
    stages: list[StageLoad] = []


class SetupReport(msgspec.Struct, array_like=True):
    """The vehicle's answer: its controller, sensors, advice and calibration."""

    serial: int = 0  # of the last request that acted
    refusal: str | None = None  # of that request
    controller: str = ""
    problem: str | None = None  # why the agent could not fly
    advice: list[str] = []
    sensors: list[SensorHealth] = []
    recording: str = ""
    progress: Progress | None = None
    load: ComputerLoad | None = None
    setup: Setup | None = None  # behind ArduCopter or PX4


P = TypeVar("P", SetupRequest, SetupReport)


def encode(payload: SetupRequest | SetupReport) -> bytes:
    return msgspec.msgpack.encode(payload)


def decode(frame: Frame, kind: type[P]) -> P:
    require_version("the set-up message", frame.version, VERSION)
    try:
        return msgspec.msgpack.decode(frame.data, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MavdeckError(f"a set-up message is damaged: {error}") from error
