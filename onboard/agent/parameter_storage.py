"""Keeps the parameters that an operator has set, so that they survive a restart."""

import json
from pathlib import Path

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, require_version, write_atomically

VERSION = 1


class ParameterStorage:
    """Holds on to names that this vehicle does not have just now: another set-up may."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, float] = self._read() if path.exists() else {}

    def save(self) -> None:
        content = {"version": VERSION, "parameters": self.values.copy()}
        write_atomically(self.path, json.dumps(content, indent=1, sort_keys=True) + "\n")

    def _read(self) -> dict[str, float]:
        try:
            content = json.loads(read_text(self.path))
            require_version(self.path, content["version"], VERSION)
            return {name: float(value) for name, value in content["parameters"].items()}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise MavdeckError(
                f"the stored parameters in {self.path} are damaged: mend or remove the file"
            ) from error
