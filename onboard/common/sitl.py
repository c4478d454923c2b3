"""Finds the user's own builds of ArduCopter and PX4 for the desktop (SITL)."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from onboard.common.errors import MavdeckError


class Sitl(NamedTuple):
    """Where one firmware's program is looked for, and how to get it."""

    title: str
    variable: str
    names: str  # what the variable names
    instructions_url: str

    @property
    def how_to_get(self) -> str:
        return f"build its SITL ({self.instructions_url}), and set {self.variable} to {self.names}"


SITLS = {
    "arducopter": Sitl(
        "ArduCopter",
        "MAVDECK_ARDUCOPTER",
        "the program `arducopter`",
        "https://ardupilot.org/dev/docs/setting-up-sitl-on-linux.html",
    ),
    "px4": Sitl(
        "PX4",
        "MAVDECK_PX4",
        "the folder that holds bin/ and etc/",
        "https://docs.px4.io/main/en/dev_setup/building_px4.html",
    ),
}


class FirmwareChoice(NamedTuple):
    """A key of `SITLS`, and the files of a team's own vehicle."""

    firmware: str
    config: Path | None = None
    params: Path | None = None

    def as_options(self) -> list[str]:
        """Of `mavdeck-agent sim`."""
        return [f"--{name}={value}" for name, value in self._asdict().items() if value]


def find_sitl(firmware: str) -> Path:
    """The program itself."""
    sitl = SITLS[firmware]
    if os.name != "posix":
        raise MavdeckError(f"{sitl.title} runs in the simulator on Linux; on Windows, use WSL")
    named = os.environ.get(sitl.variable) or (firmware == "arducopter" and shutil.which(firmware))
    if not named:
        raise MavdeckError(f"{sitl.title} is not installed: {sitl.how_to_get}")
    path = Path(named).expanduser().absolute()
    program = path / "bin" / "px4" if firmware == "px4" else path
    is_whole = firmware != "px4" or (path / "etc" / "init.d-posix" / "rcS").is_file()
    if not (is_whole and program.is_file() and os.access(program, os.X_OK)):
        raise MavdeckError(f"{sitl.variable} is {named}, which is not {sitl.names}")
    return program


def sitl_problem(firmware: str) -> str | None:
    try:
        find_sitl(firmware)
    except MavdeckError as error:
        return str(error)
    return None
