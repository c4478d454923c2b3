"""Where to deploy, and how the panel remembers it."""

import getpass
import re
from pathlib import Path

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.paths import from_home, user_dir
from onboard.common.stored import read_stored, write_stored

VERSION = 1


class DeploymentTarget(msgspec.Struct, frozen=True):
    address: str = ""  # USER@HOST
    port: int = 22
    identity: str = ""  # a private key's file; without, the SSH agent's keys and the usual files
    known_hosts: str = ""
    folder: str = "mavdeck"  # from the user's home
    python: str = "python3"

    @property
    def user(self) -> str:
        return self.address.strip().rpartition("@")[0] or getpass.getuser()

    @property
    def host(self) -> str:
        return self.address.strip().rpartition("@")[2].removeprefix("[").removesuffix("]")

    @property
    def known_hosts_path(self) -> Path:
        return from_home(self.known_hosts or "~/.ssh/known_hosts")

    def check(self) -> None:
        if not re.fullmatch(r"[\w.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*", self.host):
            raise MavdeckError(f"expected USER@HOST, not '{self.address}'")
        if not 0 < self.port <= 0xFFFF:
            raise MavdeckError(f"the port must be from 1 to 65535, not {self.port}")
        if not (self.folder and self.python):
            raise MavdeckError("name a folder and a Python on the target")
        if "\0" in "".join(map(str, msgspec.structs.astuple(self))):
            raise MavdeckError("a name cannot hold a NUL")


class Remembered(msgspec.Struct):
    """Never a password."""

    version: int = VERSION
    target: DeploymentTarget = DeploymentTarget()
    config: str = ""
    offline: bool = False


def recall() -> Remembered:
    path = user_dir("deployment.json")
    if not path.exists():
        return Remembered()
    return read_stored(path, Remembered, VERSION, "a deployment's settings")


def remember(choices: Remembered) -> None:
    write_stored(user_dir("deployment.json"), choices)
