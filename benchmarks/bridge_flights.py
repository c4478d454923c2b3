"""SLAM and Droplet fly the simulated airframe through the bridges, against emulated autopilots."""

import math
import tempfile
from pathlib import Path

from onboard.common.paths import RESOURCES
from onboard.sim.scenario import load_scenario
from tests.support.bridged_flight import Flight
from tests.support.flight_controllers import FlyingCopter, FlyingPx4

LAB = """
airframe = "bumblebee"
world = "lab-course"
[sensors.imu]
[sensors.sonar]
[sensors.mocap]
[sensors.power]
[sensors.camera]
hfov_deg = 85
position_m = [0.12, 0, 0]
pitch_deg = -10
exposure_stops = 1
latency_s = 0.02
"""
SLAM = """
[home]
north_m = {start.north}
east_m = {start.east}
heading_deg = {start.heading_deg}
[sensors.camera]
width = 376
height = 240
hfov_deg = 85
position_m = [0.12, 0, 0]
pitch_deg = -10
[stages.ekf-slam]
[parameters]
EST_SOURCE = 1
"""


def slam_error_m(folder: Path, kind: type) -> float:
    """The greatest, over 1.2 m forward and 10 s of hovering."""
    scenario = folder / "ideal-lens.toml"
    scenario.write_text(LAB)
    toml = SLAM.format(start=load_scenario("lab").world.start)
    flight, errors_m = Flight(folder, kind, toml, scenario=str(scenario)), []
    flight.take_off().hand_over().drive(3.0)
    for _ in range(100):
        flight.run(0.1)
        errors_m.append(math.dist(flight.agent.state.position_world_m, flight.airframe.position_m))
    assert flight.agent.commander.is_engaged
    return max(errors_m)


def droplet_clearance_m(folder: Path, kind: type) -> float:
    """The least in a minute among poles, with the settings of the example px4-droplet."""
    example = (RESOURCES / "vehicles/px4-droplet.toml").read_text()
    flight = Flight(
        folder, kind, example[example.index("position_from") :], scenario="droplet-quadrotor"
    )
    flight.autopilot.has_own_position = True
    flight.take_off().run(1.0)
    flight.order(flight.station.set_mode("AGENT AUTO"))
    flight.run(60.0)
    assert flight.agent.commander.is_engaged and flight.airframe.speed_mps > 0.2
    return flight.airframe.least_clearance_m


def main() -> None:
    print(f"{'autopilot':12}{'SLAM error, m':>15}{'Droplet clearance, m':>22}")
    for kind in (FlyingCopter, FlyingPx4):
        with tempfile.TemporaryDirectory() as name:
            error_m, clearance_m = (
                slam_error_m(Path(name), kind),
                droplet_clearance_m(Path(name), kind),
            )
        print(f"{kind.kind:12}{error_m:15.3f}{clearance_m:22.2f}")


if __name__ == "__main__":
    main()
