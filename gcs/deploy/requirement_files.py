"""What a user's file requires: by its PEP 723 block, or a requirements.txt beside it."""

import re
from collections.abc import Iterator
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from onboard.common.errors import MavdeckError, about
from onboard.common.files import decode_text, read_text
from onboard.common.syntax.toml import parse_toml
from onboard.common.user_code import UserFile

MAX_REQUIREMENTS, MAX_LINE, MAX_BYTES = 200, 500, 100_000

_ARCHIVE = re.compile(r"(?i)\.(whl|zip|tar|tgz|tbz|txz|tlz|gz|bz2|xz|lz|lzma)$")
_PLAIN = "a plain requirement, such as scikit-learn>=1.5"


def checked(line: str) -> Requirement:
    """It becomes an argument of pip's, so it may name no option, path or URL."""
    try:
        if len(line) > MAX_LINE or not line.replace("\t", " ").isprintable():
            raise ValueError
        requirement = Requirement(line)
        if requirement.marker:
            requirement.marker.evaluate({"extra": ""})  # some can be written, but not compared
        if requirement.url or "===" in line or _ARCHIVE.search(str(requirement).split(";")[0]):
            raise ValueError
        if _ARCHIVE.search(requirement.name):
            raise ValueError
    except (ValueError, LookupError, RecursionError, SyntaxError) as error:
        raise MavdeckError(f"{line[:80]!r} is not {_PLAIN}") from error
    return requirement


def is_mavdeck(requirement: Requirement) -> bool:
    """The release is the agent, so no index must be asked for it."""
    return canonicalize_name(requirement.name) == "mavdeck"


def declared_by(file: UserFile) -> Iterator[tuple[Requirement, str]]:
    """Each with where it stands. The file's own block takes the place of a requirements.txt."""
    for name, source in file.sources.items():
        path = file.path.parent / name
        block = script_dependencies(decode_text(source), path)
        if block is not None:
            yield from block
        elif path == file.path and (listing := path.with_name("requirements.txt")).is_file():
            yield from listed_requirements(read_text(listing, MAX_BYTES), listing)


def listed_requirements(text: str, path: Path) -> list[tuple[Requirement, str]]:
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.splitlines())
    return _placed([(line, number) for number, line in enumerate(lines, 1) if line], path)


def script_dependencies(text: str, path: Path) -> list[tuple[Requirement, str]] | None:
    """None without a `# /// script` block."""
    lines = [line.rstrip() for line in text.splitlines()]
    if "# /// script" not in lines:
        return None
    first = end = lines.index("# /// script") + 1
    for at in range(first, len(lines)):
        if lines[at] != "#" and not lines[at].startswith("# "):
            break
        end = at if lines[at] == "# ///" else end
    with about(f"{path}, line {first}"):
        if lines[end : end + 1] != ["# ///"]:
            raise MavdeckError("the block has no line `# ///` to end it")
        if lines.count("# /// script") > 1:
            raise MavdeckError("a second `# /// script` block follows this one")
        if len(block := "\n".join(line[2:] for line in lines[first:end])) > MAX_BYTES:
            raise MavdeckError(f"the block is over {MAX_BYTES:,} bytes")
    with about(path):
        listed = parse_toml("\n" * first + block).get(
            "dependencies", []
        )  # with its own line numbers
    if not (isinstance(listed, list) and all(isinstance(line, str) for line in listed)):
        raise MavdeckError(f"{path}, line {first}: dependencies must be a [list] of text")

    def number_of(wanted: str) -> int:
        return next((at + 1 for at in range(first, end) if wanted in lines[at]), first)

    return _placed([(line, number_of(line)) for line in listed[: MAX_REQUIREMENTS + 1]], path)


def _placed(lines: list[tuple[str, int]], path: Path) -> list[tuple[Requirement, str]]:
    if len(lines) > MAX_REQUIREMENTS:
        raise MavdeckError(f"{path} has over {MAX_REQUIREMENTS} requirements")
    placed = []
    for line, number in lines:
        with about(place := f"{path}, line {number}"):
            placed.append((checked(line), place))
    return placed
