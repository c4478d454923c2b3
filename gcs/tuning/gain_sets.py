"""Named sets of gains, one JSON file each in the user's folder."""

import math
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import msgspec

from gcs.tuning.editor import GainEditor
from gcs.tuning.identity import may_be_same, size_misfit, vehicle_name
from onboard.common.errors import MavdeckError, about
from onboard.common.paths import files_in, user_dir
from onboard.common.spelling import rekeyed
from onboard.common.stored import read_stored, write_stored

VERSION = 1
_MAX_FILE_NAME = 200


class GainSet(msgspec.Struct, frozen=True):
    """All of a vehicle's gains, under a name."""

    name: str
    profile: str  # for the reader
    gains: dict[str, float]
    version: int = VERSION
    vehicle: str = ""  # that it was saved from; early sets do not say

    @classmethod
    def of(cls, name: str, editor: GainEditor, gains: dict[str, float]) -> "GainSet":
        return cls(name, editor.profile.name, gains, vehicle=vehicle_name(editor.flight))

    def misfit(self, editor: GainEditor) -> str | None:
        """Why it is not for this vehicle, if its gains show that."""
        if lacking := self.gains.keys() - editor.values().keys():
            return f"this vehicle has not reported a gain {min(lacking)}"
        return size_misfit(editor.profile, self.gains, editor.good)

    def caution(self, editor: GainEditor) -> str | None:
        if may_be_same(self.vehicle, vehicle_name(editor.flight)):
            return None
        return f"This set was saved from another vehicle: {self.vehicle}."


def _path(name: str) -> Path:
    """Any name makes a safe file name, and case matters on no system."""
    stem = quote(_folded(name), safe="", errors="replace")
    if not 0 < len(stem) <= _MAX_FILE_NAME:
        raise MavdeckError(f"a gain set needs a {'shorter ' * bool(stem)}name")
    if (usual := user_dir("gain-sets", f"set-{stem}.json")).exists():
        return usual
    # One that was copied here may have any file name.
    return next((p for p, each in _stored([]) if _folded(each.name) == _folded(name)), usual)


def _folded(name: str) -> str:
    return name.strip().casefold()


def read_gain_set(path: Path) -> GainSet:
    found = read_stored(path, GainSet, VERSION, "a gain set")
    with about(path):
        gains = rekeyed(found.gains, map(str.upper, found.gains))
    return msgspec.structs.replace(found, name=found.name.strip() or path.stem, gains=gains)


def has_gain_set(name: str) -> bool:
    return _path(name).is_file()


def load_gain_set(name: str) -> GainSet:
    if not has_gain_set(name):
        raise MavdeckError(f"there is no gain set '{name}'")
    return read_gain_set(_path(name))


def save_gain_set(gain_set: GainSet) -> None:
    if not gain_set.gains:
        raise MavdeckError("the vehicle has reported no gains to save")
    if unusable := [name for name, value in gain_set.gains.items() if not math.isfinite(value)]:
        raise MavdeckError(f"{unusable[0]} is not a number")
    write_stored(_path(gain_set.name), gain_set)


def delete_gain_set(name: str) -> None:
    load_gain_set(name)
    _path(name).unlink()


def gain_sets(problems: list[str]) -> list[GainSet]:
    """A file that cannot be read is noted in `problems`, and hides no other."""
    return [gain_set for _, gain_set in _stored(problems)]


def _stored(problems: list[str]) -> Iterator[tuple[Path, GainSet]]:
    for path in files_in(user_dir("gain-sets"), ".json"):
        try:
            yield path, read_gain_set(path)
        except MavdeckError as error:
            problems.append(str(error))
