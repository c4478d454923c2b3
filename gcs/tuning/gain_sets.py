"""Named sets of gains, one JSON file each in the user's folder."""

from pathlib import Path
from urllib.parse import quote

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from onboard.common.stored import read_stored, write_stored

VERSION = 1
_MAX_FILE_NAME = 200


class GainSet(msgspec.Struct, frozen=True):
    name: str
    profile: str  # for the reader; a set fits any vehicle that has its gains
    gains: dict[str, float]
    version: int = VERSION


def _path(name: str) -> Path:
    """Any name makes a safe file name, and case matters on no system."""
    stem = quote(name.strip().casefold(), safe="")
    if not 0 < len(stem) <= _MAX_FILE_NAME:
        raise MavdeckError(f"a gain set needs a {'shorter ' * bool(stem)}name")
    return user_dir("gain-sets", f"set-{stem}.json")


def read_gain_set(path: Path) -> GainSet:
    return read_stored(path, GainSet, VERSION, "a gain set")


def has_gain_set(name: str) -> bool:
    return _path(name).is_file()


def load_gain_set(name: str) -> GainSet:
    if not has_gain_set(name):
        raise MavdeckError(f"there is no gain set '{name}'")
    return read_gain_set(_path(name))


def save_gain_set(gain_set: GainSet) -> None:
    if not gain_set.gains:
        raise MavdeckError("the vehicle has reported no gains to save")
    write_stored(_path(gain_set.name), gain_set)


def delete_gain_set(name: str) -> None:
    load_gain_set(name)
    _path(name).unlink()


def gain_sets(problems: list[str]) -> list[GainSet]:
    """A file that cannot be read is noted in `problems`, and hides no other."""
    found = []
    for path in sorted(user_dir("gain-sets").glob("*.json")):
        try:
            found.append(read_gain_set(path))
        except MavdeckError as error:
            problems.append(str(error))
    return found
