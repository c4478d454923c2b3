"""What the station's orders do to real ArduCopter and PX4 (SITL), by the simulation's truth.

Each has motion capture, no GPS, and otherwise its stock speeds and radii; the station has its first
limits, and a 57,600-baud radio. It leaves out a firmware whose program is not named in
MAVDECK_ARDUCOPTER or MAVDECK_PX4.
"""

import argparse
import os
import tempfile

import numpy as np

from gcs.live.manual import Sticks
from gcs.missions.mission import Mission
from onboard.protocol.missions import WAYPOINT, local_item
from tests.support.real_firmware import RealArduCopter, RealPx4
from tests.support.real_flights import LAND, TAKEOFF, ZURICH, Flight, moved_m, top_speed_mps

CORNERS = [(2, 0), (2, 2), (0, 2)]


def measure(flight):
    vehicle, bench = flight.vehicle, flight.bench
    items = (TAKEOFF, *(local_item(WAYPOINT, *corner, 1.0) for corner in CORNERS), LAND)
    flight.do(flight.missions.upload(Mission(items)))
    flight.do(flight.vehicle.arm())
    flight.do(flight.missions.start())
    path = flight.until_disarmed()
    has_left = np.hypot(*path[:, 1:3].T) > 0.6
    yield "2 m square: worst corner, m", max(np.hypot(*(path[:, 1:3] - c).T).min() for c in CORNERS)
    yield "2 m square at 1 m: height on leaving, m", path[has_left.argmax(), 3]
    flight.run(2)
    floor_m = -flight.firmware.position[2]
    yield "Take off to 1 m: height after 8 s, m", flight.hover()[-1, 3] - floor_m
    flight.do(vehicle.go_to(8, 2, None))
    yield "Go to: top speed, m/s", top_speed_mps(flight.path(7))
    vehicle.hold()
    yield "Hold from there: distance, m", moved_m(flight.path(6))
    path = np.vstack([flight.path(1, Sticks(1)), flight.path(6)])
    yield "A key held for 1 s: distance, m", moved_m(path)
    yield "A key held for 8 s: top speed, m/s", top_speed_mps(flight.path(8, Sticks(1)))
    bench.up_is_cut = bench.down_is_cut = True
    yield "The link cut at full stick: distance, m", moved_m(flight.path(8, Sticks(1)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    for kind in (kind for kind in (RealArduCopter, RealPx4) if os.environ.get(kind.variable)):
        figures = []
        for _ in range(runs):
            with tempfile.TemporaryDirectory() as folder, kind(folder, indoors=True) as firmware:
                figures.append(dict(measure(Flight(firmware, ZURICH))))
        print(kind.__name__.removeprefix("Real"))
        for name in figures[0]:
            values = [each[name] for each in figures]
            print(f"  {name:44}{min(values):5.2f} to {max(values):.2f}")


if __name__ == "__main__":
    main()
