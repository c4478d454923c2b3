"""The layout of one DataFlash message, as its FMT record gives it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from onboard.geometry.arrays import Array

BINARY_TYPES: dict[str, Any] = {
    **{code: f"<{code}" for code in "bBhHiIqQfd"},
    "c": "<h",
    "C": "<H",
    "e": "<i",
    "E": "<I",
    "L": "<i",
    "g": "<e",
    "M": "<b",
    "n": "S4",
    "N": "S16",
    "Z": "S64",
    "a": ("<h", (32,)),
}
# In a text log numbers are already scaled, and a mode is a word.
TEXT_TYPES: dict[str, Any] = {
    **dict.fromkeys("bBhHiIqQ", "<i8"),
    **dict.fromkeys("cCeELfdg", "<f8"),
    "n": "S8",
    "N": "S16",
    "M": "S24",
    "Z": "S128",
    "a": ("<i8", (32,)),
}
_DIVISORS = {"c": 1e2, "C": 1e2, "e": 1e2, "E": 1e2, "L": 1e7}


class Format(NamedTuple):
    name: str
    codes: str
    columns: tuple[str, ...]
    stored: np.dtype[Any]  # of a payload in the scanned buffer
    scaled: np.dtype[Any]  # with floats in place of fixed-point numbers
    divisors: tuple[tuple[str, float], ...]

    def scale(self, data: Array) -> Array:
        if not self.divisors:
            return data
        data = data.astype(self.scaled)
        for column, divisor in self.divisors:
            values = data[column]
            values /= divisor
        return data


class DataFlashScan(NamedTuple):
    """A log of either kind, as packed payloads."""

    buffer: Array
    records: Array
    formats: list[Format | None]  # by group; None where the FMT makes no sense
    warnings: list[str]


@lru_cache(maxsize=1024)
def parse_format(name: str, codes: str, labels: str, is_text: bool = False) -> Format | None:
    types = TEXT_TYPES if is_text else BINARY_TYPES
    if not name or not name.isprintable() or not set(codes) <= types.keys():
        return None
    if name == "FMT":  # old logs leave its last label out
        codes, labels = "BBnNZ", "Type,Length,Name,Format,Columns"
    given = [label.strip() for label in labels.split(",")]
    columns: list[str] = []
    for i in range(len(codes)):
        label = given[i] if i < len(given) and given[i].isprintable() else ""
        label = label or f"field{i}"
        while label in columns:
            label += "_"
        columns.append(label)
    pairs = list(zip(columns, codes, strict=True))
    divisors = {} if is_text else {col: _DIVISORS[code] for col, code in pairs if code in _DIVISORS}
    stored = np.dtype([(column, types[code]) for column, code in pairs])
    scaled = np.dtype([(col, "<f8" if col in divisors else types[code]) for col, code in pairs])
    return Format(name, codes, tuple(columns), stored, scaled, tuple(divisors.items()))
