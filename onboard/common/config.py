"""TOML files checked against typed structs, with errors that name the key and its line."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text, require_version
from onboard.common.plugins import Family, Plugin, choose
from onboard.common.spelling import Misspelt, rekeyed, respelt, spelling_among
from onboard.common.syntax.toml import MAX_TOML_BYTES, parse_toml

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]
Rate = Annotated[float, msgspec.Meta(ge=0.01, le=10_000)]
# These bounds catch milliseconds and millimetres.
Latency = Annotated[float, msgspec.Meta(ge=0, le=10)]
Span = Annotated[float, msgspec.Meta(gt=0, le=5)]  # of a part of the vehicle
_Along = Annotated[float, msgspec.Meta(ge=-5, le=5)]
Offset = tuple[_Along, _Along, _Along]  # from the vehicle's centre: forward, right, down

MAX_PLUGINS = 32
_LEAST, _GREATEST = 1e-30, 1e12  # so that no product of a few numbers leaves a float's range
_TYPE_NAMES = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a [list]",
    "object": "a table",
}

T = TypeVar("T")


class Config(msgspec.Struct, forbid_unknown_fields=True):
    """Base of every struct that is read from a file: a misspelt key is an error."""


def overlaid(base: Any, top: Any) -> Any:
    """Tables merge key by key; any other value on top replaces what lies below."""
    if not (isinstance(base, dict) and isinstance(top, dict)):
        return top
    spelling = {key.casefold(): key for key in base}
    merged = dict(base)
    for key, value in top.items():
        key = key if key in base else spelling.get(key.casefold(), key)
        merged[key] = overlaid(base.get(key), value)
    return merged


class ConfigFile:
    """A parsed TOML file, in which letter case does not matter.

    `table` has its own keys in lower case, and may be changed before parts of it are converted.
    """

    def __init__(self, path: str | Path, newest_version: int = 1) -> None:
        self.path = Path(path)
        self._text = read_text(path, MAX_TOML_BYTES)
        with about(path):
            table = parse_toml(self._text)
            self.table = rekeyed(table, map(str.lower, table))
            if isinstance(named := self.table.get("parameters"), dict):
                self.table["parameters"] = rekeyed(named, map(str.upper, named))
        require_version(path, self.table.pop("version", 1), newest_version)

    def take(self, kind: type[T], *keys: str) -> T | None:
        """Removes the value that says how to convert the rest of its table."""
        table = self._under(keys[:-1])
        value = table.pop(spelling_among(keys[-1], table), None)
        return None if value is None else self._converted(value, kind, keys)

    def convert(self, kind: type[T], *keys: str) -> T:
        """The table under `keys` as a `kind`. A missing table counts as empty."""
        return self._converted(self._under(keys), kind, keys)

    def plugins(self, key: str, family: Family) -> dict[str, Plugin[Any]]:
        """For each `[key.NAME]`, a stage or a sensor: ours, or a user's."""
        found = {}
        for label, name, kind in self._kinds(key):
            with self.blaming(key, name):
                plugin = family.find(kind, self.path.parent)
            options = self.convert(plugin.cls.Options, key, name)
            found[label] = replace(plugin, options=options, place=self._place((key, name)))
        return found

    def choices(self, key: str, table: Mapping[str, T], noun: str) -> dict[str, tuple[T, Any]]:
        """For each `[key.NAME]`, a class from `table` and its options."""
        found = {}
        for label, name, kind in self._kinds(key):
            with self.blaming(key, name):
                cls: Any = choose(table, kind, noun)
            found[label] = (cls, self.convert(cls.Options, key, name))
        return found

    def error(self, problem: str, *keys: str) -> MavdeckError:
        """An error about the value under `keys`; a number among them indexes an array."""
        return MavdeckError(f"{self._place(keys)}: {problem[:500]}")

    @contextmanager
    def blaming(self, *keys: str) -> Iterator[None]:
        """Gives an error the line of the value that caused it."""
        try:
            yield
        except MavdeckError as error:
            raise self.error(str(error), *keys) from error

    def _place(self, keys: tuple[str, ...]) -> str:
        line = self._line_of(keys)
        place = f"{self.path}, line {line}" if line else str(self.path)
        name = "".join(f"[{key}]" if key.isdecimal() else f".{key}" for key in keys).lstrip(".")
        return f"{place}: {name[:80]}" if name else place

    def _kinds(self, key: str) -> Iterator[tuple[str, str, str]]:
        """Each table's label, its name as written, and its `kind`, which is its name by default.

        `enabled = false` leaves one out.
        """
        if len(tables := self._under((key,))) > MAX_PLUGINS:
            raise self.error(f"there are over {MAX_PLUGINS}", key)
        labels = set()
        for name in tables:
            if self.take(bool, key, name, "enabled") is False:
                continue
            kind = self.take(str, key, name, "kind")
            if (label := name if kind else name.lower()) in labels:
                raise self.error("it is given twice, in different letter case", key, name)
            labels.add(label)
            yield label, name, kind or name

    def _under(self, keys: tuple[str, ...]) -> dict[str, Any]:
        table = self.table
        for depth, key in enumerate(keys, 1):
            if not isinstance(table := table.get(key, {}), dict):
                raise self.error("expected a table", *keys[:depth])
        return table

    def _converted(self, value: Any, kind: type[T], keys: tuple[str, ...]) -> T:
        self._require_usable(value, keys)
        try:
            return msgspec.convert(respelt(value, kind), kind)
        except Misspelt as error:
            raise self.error(str(error), *keys, *error.keys) from error
        except msgspec.ValidationError as error:
            problem, _, where = str(error).partition(" - at `$")
            raise self.error(_in_words(problem), *keys, *re.findall(r"[\w-]+", where)) from error

    def _require_usable(self, value: Any, keys: tuple[str, ...]) -> None:
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                self._require_usable(item, (*keys, str(key)))
        elif isinstance(value, int | float) and value and not _LEAST <= abs(value) <= _GREATEST:
            raise self.error(f"a number must be 0, or of size {_LEAST} to {_GREATEST:g}", *keys)
        elif isinstance(value, str) and "\0" in value:
            raise self.error("text cannot hold a NUL", *keys)

    def _line_of(self, keys: tuple[str, ...]) -> int | None:
        """tomllib keeps no positions, so follow the keys down through the text."""
        lines = [line.partition("#")[0] for line in self._text.split("\n")]
        found: int | None = None
        hits: list[int] = []
        for key in keys:
            if key.isdecimal() and len(key) < 10:
                if int(key) < len(hits) and lines[hits[0]].lstrip().startswith("[["):
                    found = hits[int(key)]
                continue
            pattern = re.compile(rf"""(?i)(^|[\s\[.{{,"']){re.escape(key[:80])}["']?\s*[=.\]]""")
            hits = [i for i in range(found or 0, len(lines)) if pattern.search(lines[i])]
            if not hits:
                return None
            found = hits[0]
        return None if found is None else found + 1


def _in_words(problem: str) -> str:
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"missing key `{missing[1]}`"

    def named(types: re.Match[str]) -> str:
        return " or ".join(_TYPE_NAMES.get(t, t) for t in types[1].split(" | ") if t != "null")

    problem = re.sub(r"`([\w |]+)`", named, problem[0].lower() + problem[1:])
    if re.search(r"(a number|a whole number|false), got text", problem):
        return f"{problem}: leave out the quotes"
    if counts := re.search(r"length (\d+), got (\d+)", problem):
        return problem + "; write decimals with a point" * (int(counts[2]) > int(counts[1]))
    return problem
