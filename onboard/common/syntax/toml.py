"""TOML."""

import re
import tomllib
from typing import Any

from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number, refuse_decimal_commas
from onboard.common.syntax import MAX_DEPTH, TOO_DEEP, require_shallow, syntax_error

MAX_TOML_BYTES = 2 << 20

# Each may lack its end, so that no search runs to the end of the text and starts again.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:\'{3,5}|\Z)'
    r'|"(?:\\[^\n]|[^"\\\n])*"?|\'[^\'\n]*\'?|#[^\n]*',
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_DEPTH}}}")  # tomllib would take quadratic time
_INNERMOST_ARRAY = re.compile(r"\[([^\[\]]*+)\]")


def parse_toml(text: str) -> dict[str, Any]:
    text = text.replace("\xa0", " ")
    bare = _STRING_OR_COMMENT.sub(_without_words, text)
    if _DEEP_KEY.search(bare):
        raise MavdeckError(TOO_DEEP)
    for array in _INNERMOST_ARRAY.finditer(bare):
        try:
            refuse_decimal_commas(array[1])
        except MavdeckError as error:
            line_number = bare.count("\n", 0, array.start()) + 1
            raise MavdeckError(f"line {line_number}: {error}") from error
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        line = re.match(r"line (\d+)", place)
        raise syntax_error(text, int(line[1]) if line else len(text), problem) from error
    except ValueError as error:
        raise MavdeckError("a number in it has too many digits") from error
    except RecursionError as error:
        raise MavdeckError(TOO_DEEP) from error
    require_shallow(table)
    return table


def parse_value(text: str) -> Any:
    """What follows `--set NAME=`: as in TOML, but with either decimal mark and optional quotes."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return parse_toml(f"value = {text}")["value"]
    except MavdeckError as error:
        if text.startswith(("[", "{")):
            raise MavdeckError(str(error).removeprefix("line 1: ")) from error
        return parse_number(text) if re.fullmatch(r"[-−+]?[\d.,]+([eE][-+]?\d+)?", text) else text


def _without_words(match: re.Match[str]) -> str:
    return "" if match[0][0] == "#" else "_" + "\n" * match[0].count("\n")
