"""What the manager answers. Some of it becomes paths and pip's arguments here."""

from typing import Annotated, NotRequired, TypedDict

import msgspec

_Word = Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z")]
_Version = Annotated[
    str, msgspec.Meta(pattern=r"\A[0-9]{1,2}\.[0-9]{1,3}([.a-z][a-z0-9.+]{0,12})?\Z")
]
_Glibc = Annotated[str, msgspec.Meta(pattern=r"\A([0-9]\.[0-9]{1,3}(\.[0-9]{1,9})?)?\Z")]

Recordings = dict[str, dict[str, Annotated[int, msgspec.Meta(ge=0, le=2**60)]]]


class Markers(msgspec.Struct):
    os_name: _Word
    sys_platform: _Word
    platform_system: _Word
    platform_machine: _Word
    python_version: _Version
    python_full_version: _Version


class Facts(msgspec.Struct):
    markers: Markers
    platform: _Word
    glibc: _Glibc
    has_pip: bool
    environments: list[str]
    # For the users' code of the active release: see `UsersNeeds`.
    requirements: Annotated[list[str], msgspec.Meta(max_length=10_000)] = []
    compiled: Annotated[list[str], msgspec.Meta(max_length=10_000)] = []


class DeploymentStatus(TypedDict):
    """As `--json` prints it."""

    active: str | None
    previous: str | None
    releases: list[str]
    dir: str
    running: bool
    running_release: str | None
    pid: int | None
    state: str
    armed: bool | None
    problem: str | None
    outranked: list[str]
    links: dict[str, str | None]
    uptime_s: float | None
    service: str | None
    supervisor_pid: int | None
    dependencies: NotRequired[str]
