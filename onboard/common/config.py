"""TOML files checked against typed structs, with errors that name the key and its line."""

import math
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, require_version
from onboard.common.plugins import load_plugin

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]

T = TypeVar("T")


class Config(msgspec.Struct, forbid_unknown_fields=True):
    """Base of every struct that is read from a file: a misspelt key is an error."""


def overlaid(base: Any, top: Any) -> Any:
    """Tables merge key by key; any other value on top replaces what lies below."""
    if not (isinstance(base, dict) and isinstance(top, dict)):
        return top
    return base | {key: overlaid(base.get(key), value) for key, value in top.items()}


class ConfigFile:
    """A parsed TOML file. `table` may be changed before parts of it are converted."""

    def __init__(self, path: str | Path, newest_version: int = 1) -> None:
        self.path = Path(path)
        self._text = read_text(path)
        try:
            self.table: dict[str, Any] = tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            raise MavdeckError(f"{path}: {error}") from error
        except RecursionError as error:
            raise MavdeckError(f"{path}: values are nested too deeply") from error
        require_version(path, self.table.pop("version", 1), newest_version)

    def convert(self, kind: type[T], *keys: str) -> T:
        """The table under `keys` as a `kind`. A missing table counts as empty."""
        value: Any = self.table
        for key in keys:
            value = value.get(key, {})
        self._require_finite(value, keys)
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError as error:
            problem, _, where = str(error).partition(" - at `$")
            steps = [*keys, *re.findall(r"[\w-]+", where)]
            if unknown := re.search(r"unknown field `(.*)`", problem):
                raise self.error("unknown key", *steps, unknown[1]) from error
            problem = problem.replace("Object missing required field", "missing key")
            raise self.error(problem[0].lower() + problem[1:], *steps) from error

    def plugins(self, key: str, package: str, kind: str) -> dict[str, tuple[Any, Any]]:
        """For each `[key.NAME]`, a class and its options; `enabled = false` leaves one out.

        The class is `KIND` in the module that `kind` in the table, or else NAME, names.
        """
        found = {}
        for name, table in self.table.get(key, {}).items():
            if table.pop("enabled", True) is False:
                continue
            try:
                module = load_plugin(package, str(table.pop("kind", name)), kind)
            except MavdeckError as error:
                raise self.error(str(error), key, name) from error
            cls = getattr(module, kind.upper())
            found[name] = (cls, self.convert(cls.Options, key, name))
        return found

    def error(self, problem: str, *keys: str) -> MavdeckError:
        """An error about the value under `keys`; a number among them indexes an array."""
        line = self._line_of(keys)
        place = f"{self.path}, line {line}" if line else str(self.path)
        name = "".join(f"[{key}]" if key.isdigit() else f".{key}" for key in keys).lstrip(".")
        return MavdeckError(f"{place}: {name}: {problem}" if name else f"{place}: {problem}")

    def _require_finite(self, value: Any, keys: tuple[str, ...]) -> None:
        if isinstance(value, float) and not math.isfinite(value):
            raise self.error(f"{value} is not a usable number", *keys)
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                self._require_finite(item, (*keys, str(key)))

    def _line_of(self, keys: tuple[str, ...]) -> int | None:
        """tomllib keeps no positions, so follow the keys down through the text."""
        lines = [line.partition("#")[0] for line in self._text.split("\n")]
        found: int | None = None
        hits: list[int] = []
        for key in keys:
            if key.isdigit():
                if int(key) < len(hits) and lines[hits[0]].lstrip().startswith("[["):
                    found = hits[int(key)]
                continue
            pattern = re.compile(rf"""(^|[\s\[.{{,"']){re.escape(key)}["']?\s*[=.\]]""")
            hits = [i for i in range(found or 0, len(lines)) if pattern.search(lines[i])]
            if not hits:
                return None
            found = hits[0]
        return None if found is None else found + 1
