"""YAML, with OpenCV's dialect of it. Keys come in lower case, and every value stays text."""

import re
from itertools import accumulate
from typing import Any

import yaml

from onboard.common.errors import MavdeckError, about
from onboard.common.numbers import refuse_decimal_commas
from onboard.common.syntax import MAX_DEPTH, TOO_DEEP, syntax_error

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def parse_yaml(text: str) -> Any:
    """Tags such as `!!opencv-matrix` are ignored, and so is any document after the first."""
    text = re.sub(r"(?m)^%YAML.*", "", text.replace("\xa0", " ").replace("\t", "  "))
    # Control characters are forbidden, but another code page's comments decode to them.
    text = re.sub(r"[\x7f-\x9f\u2028\u2029\ufeff]", " ", text)
    reader = _Reader(text)
    try:
        return reader.document()
    except yaml.MarkedYAMLError as error:
        line_number = error.problem_mark.line + 1 if error.problem_mark else 1
        raise syntax_error(text, line_number, f"not YAML: {error.problem}") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise MavdeckError(f"not YAML: {' '.join(str(error).split())}") from error


def _line_number(event: Any) -> int:
    return event.start_mark.line + 1


class _Reader:
    """Builds from the parser's events, so that the limits hold before anything is built."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._line_starts = [0, *accumulate(len(line) + 1 for line in text.split("\n"))]
        self._events = yaml.parse(text, _Loader)

    def document(self) -> Any:
        first = next((event for event in self._events if isinstance(event, yaml.NodeEvent)), None)
        return None if first is None else self._value(first, 0)

    def _value(self, start: Any, depth: int) -> Any:
        line_number = _line_number(start)
        if isinstance(start, yaml.ScalarEvent):
            return start.value
        if isinstance(start, yaml.AliasEvent):  # a few of them can stand for gigabytes
            raise syntax_error(self._text, line_number, "aliases (*name) are not supported")
        if depth == MAX_DEPTH:
            raise MavdeckError(TOO_DEEP)
        items, line_numbers = [], []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            items.append(self._value(event, depth + 1))
            line_numbers.append(_line_number(event))
        if isinstance(start, yaml.MappingStartEvent):
            return self._table(items, line_numbers)
        if start.flow_style and all(isinstance(item, str) for item in items):
            written = self._text[self._offset(start.end_mark) : self._offset(event.start_mark)]
            with about(f"line {line_number}"):
                refuse_decimal_commas(re.sub(r"#.*", "", written))
        return items

    def _offset(self, mark: Any) -> int:
        return self._line_starts[mark.line] + mark.column

    def _table(self, items: list[Any], line_numbers: list[int]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value, at in zip(items[::2], items[1::2], line_numbers[::2], strict=True):
            name = str(key).strip().lower()
            if name[:1].isdigit() and value == "":  # {fx: 458,654} is fx: 458, and a key 654
                raise syntax_error(self._text, at, "a number without a name")
            if table.setdefault(name, value) != value:
                raise syntax_error(self._text, at, f"a second value of '{name[:40]}'")
        return table
