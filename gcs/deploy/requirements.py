"""What the agent needs: the project's dependencies, less those marked as the station's."""

import hashlib
import json
import tomllib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gcs.deploy.answers import Facts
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


def agent_dependencies() -> list[str]:
    project = tomllib.loads(read_text(project_file("pyproject.toml")))
    stations = set(map(canonicalize_name, project["tool"]["mavdeck"]["station-only"]))
    return [line for line in project["project"]["dependencies"] if _name(line) not in stations]


def agent_requirements(platform: Platform) -> Requirements:
    wanted = list(map(str, platform.needs(agent_dependencies())))
    constraints = read_text(project_file("constraints.txt"))
    lines = (line.partition("#")[0].strip() for line in constraints.split("\n"))
    pins, names = list(filter(None, lines)), set(map(_name, wanted))
    identity = [wanted, [pin for pin in pins if _name(pin) in names], str(platform)]
    return Requirements(
        wanted, pins, hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
    )


def _name(line: str) -> str:
    return canonicalize_name(Requirement(line).name)
