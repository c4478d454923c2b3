"""Missions in files. Reading goes by the content, and writing by the name's ending."""

from pathlib import Path

from gcs.missions import plan_file, waypoints_file
from gcs.missions.mission import Mission
from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text, write_atomically

MAX_BYTES = 8 << 20


def read_mission(path: str | Path) -> Mission:
    text = read_text(path, MAX_BYTES)
    with about(path):
        return (plan_file if text.lstrip().startswith("{") else waypoints_file).parse(text)


def require_ending(path: str | Path) -> str:
    ending = Path(path).suffix.lower()
    if ending not in (".plan", ".waypoints", ".txt"):
        raise MavdeckError(f"a mission's name must end in .plan or .waypoints, and {path} does not")
    return ending


def write_mission(path: str | Path, mission: Mission) -> str | None:
    """Returns what the format could not hold, in words."""
    ending = require_ending(path)
    write_atomically(path, (plan_file if ending == ".plan" else waypoints_file).render(mission))
    if ending != ".plan" and (mission.fence or mission.other_fences or mission.rally_points):
        return "a .waypoints file holds no fence or rally points: save a .plan to keep them"
    return None
