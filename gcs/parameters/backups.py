"""The values that settings had before they were changed, as ordinary parameter files."""

import itertools
import re
import time
from collections.abc import Mapping
from pathlib import Path

from gcs.parameters.files import read_parameters, write_parameters
from gcs.telemetry.flight import Flight
from onboard.common.paths import user_dir


def backup_folder(flight: Flight) -> Path:
    return user_dir("backups", re.sub(r"\W+", "-", flight.label).lower())


def write_backup(flight: Flight, values: Mapping[str, float], into: Path | None = None) -> Path:
    """It holds only these, so that restoring it undoes no later tuning or calibration."""
    if into:
        write_parameters(into, {**values, **read_parameters(into)})
        return into
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    names = (f"{stamp}{f'_{n}' * (n > 1)}.param" for n in itertools.count(1))
    path = next(path for name in names if not (path := backup_folder(flight) / name).exists())
    write_parameters(path, values)
    return path


def last_backup(flight: Flight) -> Path | None:
    paths = backup_folder(flight).glob("*.param")
    return max(paths, key=lambda path: (path.stat().st_mtime_ns, path.stem), default=None)
