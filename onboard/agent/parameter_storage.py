"""Keeps the parameters that an operator has set, so that they survive a restart."""

from pathlib import Path

import msgspec

from onboard.common.stored import read_stored, write_stored

VERSION = 1


class _File(msgspec.Struct):
    version: int
    parameters: dict[str, float]


class ParameterStorage:
    """Holds on to names that this vehicle does not have just now: another set-up may."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, float] = {}
        if path.exists():
            self.values = read_stored(path, _File, VERSION, "stored parameters").parameters

    def save(self) -> None:
        write_stored(self.path, _File(VERSION, dict(sorted(self.values.copy().items()))))
