"""JSON."""

import re
from typing import Any

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.syntax import TOO_DEEP, require_shallow, syntax_error

MAX_VALUES = 1_500_000

_NOT_FINITE = re.compile(r"(?<=[\[,:\s])(NaN|-?Infinity)(?=\s*+[,\]}])")
_STAND_INS = {"NaN": "null", "Infinity": "1e308", "-Infinity": "-1e308"}  # out of every range


def parse_json(text: str, nan_is_null: bool = False) -> Any:
    """`nan_is_null` takes NaN and Infinity, which Python scripts write and JSON forbids."""
    if not text.strip():
        raise MavdeckError("it is empty")
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise MavdeckError(f"it holds over {MAX_VALUES:,} values")
    data = text.encode()
    try:
        content = msgspec.json.decode(data)
    except msgspec.ValidationError as error:
        raise MavdeckError("a number in it is out of range") from error
    except msgspec.DecodeError as error:
        if nan_is_null and _NOT_FINITE.search(text):
            return parse_json(_NOT_FINITE.sub(lambda found: _STAND_INS[found[0]], text))
        problem, _, place = str(error).removeprefix("JSON is malformed: ").partition(" (byte ")
        offset = int(place.rstrip(")")) if place else len(data)
        raise syntax_error(text, data.count(b"\n", 0, offset) + 1, problem) from error
    except RecursionError as error:
        raise MavdeckError(TOO_DEEP) from error
    require_shallow(content)
    return content
