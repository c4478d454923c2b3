"""TOML, JSON, YAML and XML within limits, with errors that quote the line and suggest a fix."""

import re

from onboard.common.errors import MavdeckError

MAX_DEPTH = 32
TOO_DEEP = f"it is nested over {MAX_DEPTH} deep"

_QUOTED = 60
_FIXES = (
    (r"^\s*```", "remove this line"),
    (r"[“”„‘’]", "use straight quotes"),
    (r"(?<![\d.])\d+,\d+(?![\d.])", "write decimals with a point"),
    (r"\b(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "write paths with /"),
    (r"(?<![\w.])\.\d|\d\.(?!\w)", "put a digit on both sides of a decimal point"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def syntax_error(text: str, line_number: int, problem: str) -> MavdeckError:
    lines = text.rstrip().split("\n")
    line_number = min(line_number, len(lines))
    line = lines[line_number - 1].strip()
    shown = line[:_QUOTED] + "..." * (len(line) > _QUOTED)
    fix = next((f"; {fix}" for pattern, fix in _FIXES if re.search(pattern, line[:500])), "")
    return MavdeckError(f"line {line_number}: {problem[:1].lower()}{problem[1:]} in `{shown}`{fix}")


def require_shallow(content: object) -> None:
    level = [content]
    for _ in range(MAX_DEPTH + 1):
        nested = (each for each in level if isinstance(each, dict | list))
        level = [x for each in nested for x in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise MavdeckError(TOO_DEEP)
