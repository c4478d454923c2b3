"""A real vehicle's configuration file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec

from onboard.agent.stage import STAGES, Stage
from onboard.airframe import Airframe
from onboard.common.config import Config, ConfigFile
from onboard.common.errors import MavdeckError
from onboard.common.paths import find_resource
from onboard.common.plugins import Plugin, choose
from onboard.estimation.state import Pose
from onboard.hardware.bridges import Bridge
from onboard.hardware.bridges.kinds import BRIDGES
from onboard.hardware.drivers import DRIVERS, Driver
from onboard.hardware.drivers._mavlink import CONTROLLER, STATION
from onboard.protocol.keys import read_key
from onboard.protocol.links.serial_port import device_and_baud
from onboard.protocol.links.urls import link_options, split_url
from onboard.replay.recording.recorder import RecordingConfig

_Tables = dict[str, dict[str, Any]]


class Home(Config):
    """Where the vehicle is put down, for estimators that know only how it has moved since."""

    north_m: float = 0.0
    east_m: float = 0.0
    heading_deg: float = 0.0


class Settings(Config):
    links: Annotated[list[str], msgspec.Meta(min_length=1, max_length=8)]
    airframe: Airframe
    system: Annotated[int, msgspec.Meta(ge=1, le=254)] = 1
    rate_hz: Annotated[float, msgspec.Meta(ge=50, le=500)] = 100.0
    home: Home = msgspec.field(default_factory=Home)
    recording: RecordingConfig = msgspec.field(default_factory=RecordingConfig)
    controller: dict[str, Any] = {}
    sensors: _Tables = {}
    stages: _Tables = {}
    parameters: dict[str, float] = {}


@dataclass(frozen=True)
class Configuration:
    file: ConfigFile
    settings: Settings
    controller: tuple[type[Bridge], Config]
    sensors: dict[str, Plugin[Driver]]
    stages: dict[str, Plugin[Stage]]

    @property
    def controller_url(self) -> str | None:
        return getattr(self.controller[1], "url", None)

    @property
    def home(self) -> Pose:
        home = self.settings.home
        position_m = (home.north_m, home.east_m, -self.settings.airframe.leg_height_m)
        return Pose(position_m, math.radians(home.heading_deg))


def load_configuration(name_or_path: str | Path) -> Configuration:
    """A file, or a shipped example by its name."""
    file = ConfigFile(find_resource("vehicle", str(name_or_path)))
    settings = file.convert(Settings)
    kind = file.take(str, "controller", "kind") or "none"
    with file.blaming("controller", "kind"):
        bridge = choose(BRIDGES, kind, "controller")
    configuration = Configuration(
        file,
        settings,
        (bridge, file.convert(bridge.Options, "controller")),
        file.plugins("sensors", DRIVERS),
        file.plugins("stages", STAGES),
    )
    _check_ports(configuration)
    return configuration


def _check_ports(configuration: Configuration) -> None:
    urls: dict[tuple[str, ...], str | None] = {
        ("links", str(number)): url for number, url in enumerate(configuration.settings.links)
    }
    urls["controller", "url"] = configuration.controller_url
    for name, sensor in configuration.sensors.items():
        if not re.fullmatch(r"[\w-]{1,32}", name):  # it becomes the name of a file
            problem = "a sensor's name is up to 32 letters, digits, _ and -"
            raise configuration.file.error(problem, "sensors", name)
        url = None if sensor.is_users else getattr(sensor.options, "url", None)
        urls["sensors", name, "url"] = None if url in (CONTROLLER, STATION) else url
    devices = set()
    for keys, url in urls.items():
        with configuration.file.blaming(*keys):
            device = None if url is None else _device_of(url)
            if device and device in devices:
                raise MavdeckError(f"{device} is named twice")
            devices.add(device)
            if key := url and link_options(url).key:
                read_key(key, configuration.file.path.parent if keys[0] == "links" else None)
    url, least_baud = configuration.controller_url, configuration.controller[0].least_baud
    if url and _device_of(url) and device_and_baud(split_url(url)[1])[1] < least_baud:
        problem = f"IMU data and odometry need {least_baud} baud or more; 921600 is usual"
        raise configuration.file.error(problem, "controller", "url")


def _device_of(url: str) -> str | None:
    """Checks the URL without opening it."""
    scheme, address = split_url(url)
    if scheme.startswith(("udp", "tcp")):
        port = re.search(r":([0-9]{1,5})$", address)
        if not port or int(port[1]) > 0xFFFF:
            raise MavdeckError(f"expected HOST:PORT, not '{address}'")
        return None
    return device_and_baud(address)[0]
