"""Which firmware flies a scenario, and what a team's own files change in it."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.common.sitl import SITLS
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera, StereoRig
from onboard.hardware.bridges.autopilot_config import AutopilotConfig
from onboard.hardware.drivers import Driver, DriverSetup
from onboard.hardware.drivers._mavlink import CONTROLLER
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_files import read_parameters
from onboard.runtime.configuration import Configuration, load_configuration
from onboard.sim.firmware.autopilot import SITE
from onboard.sim.scenario import Scenario, load_scenario
from onboard.sim.sensors import SENSORS

_MODELS = {"hokuyo": "lidar", "range": "sonar", "ig500": "imu"}  # others have the driver's name


def _usual_controller() -> AutopilotConfig:
    return AutopilotConfig("serial:companion:921600", imu_hz=200, origin=SITE)


@dataclass(frozen=True)
class Rehearsal:
    """It names no file, so that it can be sent to a campaign's worker."""

    firmware: str
    parameters: dict[str, float] = field(default_factory=dict)  # of the autopilot, from a file
    follows_advice: bool = True
    controller: AutopilotConfig = field(default_factory=_usual_controller)
    rate_hz: float = 100.0  # of the agent's loop
    system: int | None = None
    wired: dict[str, Plugin[Driver]] = field(default_factory=dict)  # sensors on the autopilot


def load_rehearsal(
    firmware: str,
    scenario_name: str,
    seed: int = 0,
    world: str | None = None,
    changes: tuple[str, ...] | list[str] = (),
    config: str | None = None,
    params: Path | None = None,
    stock: bool = False,
) -> tuple[Scenario, Rehearsal]:
    """With `config`, the scenario gives the room, the plan and the physics, and nothing else."""
    scenario = load_scenario(scenario_name, seed, world, changes, for_firmware=True)
    values = read_parameters(params, mav.MAV_COMP_ID_AUTOPILOT1) if params else {}
    rehearsal = Rehearsal(firmware, values, not stock)
    if config is None:
        return scenario, rehearsal
    configuration = load_configuration(config)
    bridge, options = configuration.controller
    family = getattr(bridge, "family", None)
    if not (
        isinstance(options, AutopilotConfig) and family and family.value == SITLS[firmware].title
    ):
        problem = f'--firmware {firmware} needs kind = "{firmware}"'
        raise configuration.file.error(problem, "controller", "kind")
    settings = configuration.settings
    wired = {
        name: sensor
        for name, sensor in configuration.sensors.items()
        if not sensor.is_users and getattr(sensor.options, "url", None) == CONTROLLER
    }
    rehearsal = replace(
        rehearsal, controller=options, rate_hz=settings.rate_hz, system=settings.system, wired=wired
    )
    return _with_vehicle(scenario, configuration, wired), rehearsal


def _with_vehicle(
    scenario: Scenario, configuration: Configuration, wired: dict[str, Plugin[Driver]]
) -> Scenario:
    theirs, folder = configuration.settings.airframe, configuration.file.path.parent.absolute()
    sensors = {
        name: _model_of(name, sensor, folder)
        for name, sensor in configuration.sensors.items()
        if name not in wired
    }
    size = {"radius_m": theirs.radius_m, "leg_height_m": theirs.leg_height_m}
    return replace(
        scenario,
        needed_parameters=tuple(configuration.settings.parameters),
        airframe=msgspec.structs.replace(scenario.airframe, **size),
        defaults=dict(configuration.settings.parameters),
        sensors=sensors,
        stages=configuration.stages,
        folder=folder,
    )


def _model_of(name: str, driver: Plugin[Driver], folder: Path) -> Plugin[Any]:
    if driver.is_users:
        return driver
    options, keys = driver.options, {}
    with driver.blaming():
        calibration = driver.cls(DriverSetup(name, folder, folder), options).calibration()
        if isinstance(calibration, Camera | StereoRig):
            keys = _view(calibration) | {"rate_hz": options.rate_hz}
        elif driver.kind == "hokuyo":
            keys = {"range_m": options.range_m}
        elif driver.kind == "flow":
            directions = [mount.R_body_sensor[:, 2].tolist() for mount in calibration]  # type: ignore[attr-defined]
            keys = {"rate_hz": options.rate_hz, "directions": directions}
        if options.latency_s:
            keys["latency_s"] = options.latency_s
        model = SENSORS.find(_MODELS.get(driver.kind, driver.kind), folder)
        try:
            return replace(model, options=msgspec.convert(keys, model.cls.Options))
        except msgspec.ValidationError as error:
            raise MavdeckError(f"it cannot be simulated: {error}") from error


def _view(calibration: Camera | StereoRig) -> dict[str, Any]:
    """The keys of a rendered camera with that lens and mounting."""
    camera = calibration.left if isinstance(calibration, StereoRig) else calibration
    half_width = camera.width / 2 / camera.fx
    turned = camera.R_body_camera[:, [2, 0, 1]]  # from the camera's axes to forward, right, down
    angles_deg = map(math.degrees, rot.to_euler(rot.from_matrix(turned)))
    keys = {
        "width": camera.width,
        "height": camera.height,
        "model": camera.model,
        "hfov_deg": math.degrees(
            2 * (math.atan(half_width) if camera.model == "radtan" else half_width)
        ),
        "distortion": [float(k) for k in camera.distortion],
        "position_m": camera.t_body_camera_m.tolist(),
        **dict(zip(("roll_deg", "pitch_deg", "yaw_deg"), angles_deg, strict=True)),
    }
    if isinstance(calibration, StereoRig):
        places_m = np.array([camera.t_body_camera_m, calibration.right.t_body_camera_m])
        keys |= {"position_m": places_m.mean(axis=0).tolist(), "baseline_m": math.dist(*places_m)}
    return keys
