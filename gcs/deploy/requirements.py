"""What the agent needs: the project's dependencies, less those marked as the station's."""

import hashlib
import json
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires
from typing import NamedTuple

import msgspec
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gcs.deploy.answers import Facts
from gcs.deploy.requirement_files import checked
from onboard.common.errors import MavdeckError
from onboard.common.files import read_text
from onboard.common.paths import project_file


class Platform(NamedTuple):
    """The target's, as it reports it."""

    markers: dict[str, str]
    name: str
    glibc: str

    @classmethod
    def of(cls, facts: Facts) -> "Platform":
        return cls(msgspec.structs.asdict(facts.markers), facts.platform, facts.glibc)

    def tags(self) -> list[str]:
        machine = self.markers["platform_machine"]
        if self.markers["sys_platform"] != "linux":
            return [self.name.replace("-", "_").replace(".", "_")]
        if not self.glibc:
            return [f"musllinux_1_{minor}_{machine}" for minor in (2, 1)]
        minors = range(int(self.glibc.split(".")[1]), 4, -1)
        families = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014", "linux"]
        return [f"{family}_{machine}" for family in families]

    def needs(self, lines: Iterable[str]) -> list[Requirement]:
        """Those that apply there, without their markers, which pip would judge by this computer."""
        needed = []
        for requirement in map(Requirement, lines):
            if not requirement.marker or requirement.marker.evaluate(self.markers | {"extra": ""}):
                requirement.marker = None
                needed.append(requirement)
        return needed

    def __str__(self) -> str:
        return f"Python {self.markers['python_version']} on {self.markers['platform_machine']}"


class Requirements(NamedTuple):
    wanted: list[str]
    pins: list[str]  # the tested versions
    environment: str  # the same for as long as an installation can be used again
    users: tuple[str, ...] = ()  # those of `wanted` that are for users' code
    compiled: tuple[str, ...] = ()  # as in `UsersNeeds`


class UsersNeeds(NamedTuple):
    """What pip must install for a configuration's own stages and drivers."""

    wanted: list[str]
    compiled: list[str]  # each alone, or pip would look for Mavdeck. Their own needs are `wanted`


def agent_dependencies() -> list[str]:
    project = tomllib.loads(read_text(project_file("pyproject.toml")))
    stations = set(map(canonicalize_name, project["tool"]["mavdeck"]["station-only"]))
    return [line for line in project["project"]["dependencies"] if _name(line) not in stations]


def agent_requirements(platform: Platform) -> Requirements:
    wanted = list(map(str, platform.needs(agent_dependencies())))
    pins, names = _pins(), set(map(_name, wanted))
    identity = [wanted, [pin for pin in pins if _name(pin) in names], str(platform)]
    return Requirements(wanted, pins, _digest(identity))


def with_users(own: Requirements, platform: Platform, needs: UsersNeeds) -> Requirements:
    """The pins of the station and of our tests do not bind them."""
    for line in (*needs.wanted, *needs.compiled):
        require_no_clash(checked(line))  # the vehicle may have named them, from an older release
    users = tuple(sorted(set(map(str, platform.needs(needs.wanted)))))
    if not users and not needs.compiled:
        return own
    pins, compiled = list(_agent_pins().values()), tuple(needs.compiled)
    environment = _digest([own.environment, users, compiled])
    return Requirements([*own.wanted, *users], pins, environment, users, compiled)


def require_no_clash(requirement: Requirement) -> None:
    """One with a marker may not apply on the vehicle, and is left to pip."""
    pin = _agent_pins().get(canonicalize_name(requirement.name), "")
    version = pin.partition("==")[2]
    if version and not requirement.marker and not requirement.specifier.contains(version, True):
        raise MavdeckError(f"{requirement} clashes with {pin}, with which the agent is tested")


def _pins() -> list[str]:
    constraints = read_text(project_file("constraints.txt"))
    return list(filter(None, (line.partition("#")[0].strip() for line in constraints.split("\n"))))


def _agent_pins() -> dict[str, str]:
    names = _with_dependencies(tuple(agent_dependencies()))
    return {name: pin for pin in _pins() if (name := _name(pin)) in names}


@cache
def _with_dependencies(lines: tuple[str, ...]) -> frozenset[str]:
    """The names of these, and of all that they need as they are installed here."""
    names: set[str] = set()
    waiting = list(map(_name, lines))
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            with suppress(PackageNotFoundError):
                waiting += (_name(line) for line in requires(name) or () if "extra" not in line)
    return frozenset(names)


def _digest(identity: object) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]


def _name(line: str) -> str:
    return canonicalize_name(Requirement(line).name)
