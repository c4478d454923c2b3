"""The metadata that was last loaded for each kind of autopilot, kept in the user's folder."""

from pathlib import Path

import msgspec

from gcs.parameters.metadata import parse_metadata
from gcs.telemetry.component_metadata import Kind, cached_for, text_of
from gcs.telemetry.flight import Flight
from onboard.common.paths import user_dir
from onboard.common.stored import read_stored, write_stored
from onboard.protocol.payloads.parameter_info import ParameterInfo

VERSION = 1


class _File(msgspec.Struct):
    version: int
    parameters: list[ParameterInfo]


def _path(flight: Flight) -> Path:
    return user_dir("metadata", f"{flight.autopilot.name.lower()}.json")


def remember_metadata(flight: Flight, metadata: dict[str, ParameterInfo]) -> None:
    """In place of what was loaded before. Our agent describes itself, and that stands."""
    if flight.firmware.describes_parameters:
        flight.parameter_info = metadata | flight.parameter_info
    else:
        flight.parameter_info = metadata
        write_stored(_path(flight), _File(VERSION, list(metadata.values())))


def recall_metadata(flight: Flight) -> None:
    """That of its very firmware, if a vehicle has sent it; else what was last loaded."""
    if flight.parameter_info:
        return
    if own := cached_for(flight, Kind.PARAMETERS):
        flight.parameter_info = parse_metadata(text_of(own))
    elif (path := _path(flight)).is_file():
        stored = read_stored(path, _File, VERSION, "parameter metadata")
        flight.parameter_info.update({info.name: info for info in stored.parameters})
