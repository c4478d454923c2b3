"""Writing SLAM's map or trajectory for other tools."""

from pathlib import Path

from gcs.logs.export_tum import write_tum
from gcs.logs.progress import ProgressReporter
from gcs.telemetry.flight import Flight
from gcs.telemetry.slam_map import SlamMap
from onboard.common.errors import MavdeckError
from onboard.common.files import replacing, write_atomically
from onboard.geometry.ply import ply_text


def export_map(flight: Flight, now_s: float, path: Path) -> None:
    """The map as it is at this time (`.ply`), or the whole trajectory (`.tum`)."""
    if path.suffix.lower() == ".tum":
        with replacing(path) as file:
            write_tum(file, flight, ProgressReporter())
        return
    if path.suffix.lower() != ".ply":
        raise MavdeckError(f"cannot export to {path.name}: choose .ply or .tum")
    slam_map = SlamMap(flight)
    slam_map.update(now_s)
    points_m, sigmas_m = slam_map.landmarks()
    if not len(points_m):
        raise MavdeckError("no landmark has arrived, so there is no map to export")
    write_atomically(path, ply_text(points_m, sigmas_m))
