"""A campaign's folder. Each flight is saved as it ends, so a campaign that was stopped resumes."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import NewerFormat, write_atomically
from onboard.common.stored import read_stored, require_replaceable
from onboard.common.terminal import printable, strict_json
from onboard.sim.campaign import table
from onboard.sim.campaign.jobs import RESULT_VERSION, Job, Result
from onboard.sim.campaign.tracks import tracks_svg
from onboard.sim.campaign.workers import Outcomes

VERSION = 1  # of summary.json


class _Summary(msgspec.Struct):
    """What the table and the plot count on."""

    seed: int
    duration_s: float
    stages: dict[str, dict[str, Any]] = {}


def require_room(folder: Path) -> None:
    require_replaceable(folder / "summary.json", VERSION)


def run_campaign(
    rows: Mapping[str, Sequence[Job]], folder: Path, fly_all: Callable[[list[Job]], Outcomes]
) -> list[table.Row]:
    """Flies what the folder lacks, and writes the table and the plot."""
    (folder / "flights").mkdir(parents=True, exist_ok=True)
    jobs = {job.key: job for row in rows.values() for job in row}
    results = {key: result for key in jobs if (result := load_result(_path(folder, key)))}
    waiting = [job for key, job in jobs.items() if key not in results]
    progress, errors = _Progress(len(results), len(jobs)), []
    if waiting:
        with closing(fly_all(waiting)) as outcomes:
            for job, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    errors.append(f"seed {job.scenario.seed}: {outcome or repr(outcome)}")
                    continue
                write_atomically(_path(folder, job.key), strict_json(outcome))
                results[job.key] = outcome
                progress.note(outcome)
    if errors:
        raise MavdeckError(
            f"{len(errors)} of {len(jobs)} flights could not be run, and the rest are kept; "
            f"the first was {errors[0]}"
        )
    flown = {label: [results[job.key] for job in row] for label, row in rows.items()}
    figures = [table.make_row(label, row) for label, row in flown.items()]
    pairs = {label: list(zip(rows[label], row, strict=True)) for label, row in flown.items()}
    write_atomically(folder / "table.csv", table.table_csv(figures))
    write_atomically(folder / "flights.csv", table.flights_csv(flown))
    write_atomically(folder / "summary.json", strict_json(as_json(figures), indent=2) + "\n")
    write_atomically(folder / "tracks.svg", tracks_svg(pairs))
    return figures


def as_json(rows: Sequence[table.Row]) -> dict[str, Any]:
    cases = [
        row._asdict() | {"figures": {name: value._asdict() for name, value in row.figures.items()}}
        for row in rows
    ]
    return {"version": VERSION, "cases": cases}


def _path(folder: Path, key: str) -> Path:
    return folder / "flights" / f"{key}.json"


def load_result(path: Path) -> Result | None:
    """A flight whose file is damaged is flown again. A newer one stops the campaign."""
    if not path.exists():
        return None
    try:
        result = read_stored(path, Result, RESULT_VERSION, "a flight's result")
        msgspec.convert(result["summary"], _Summary)
    except NewerFormat:
        raise
    except (MavdeckError, msgspec.ValidationError):
        print(printable(f"warning: {path} is damaged, so it is flown again"), file=sys.stderr)
        return None
    return result


class _Progress:
    """On stderr: one line that is rewritten in a terminal, else a line a flight."""

    def __init__(self, done: int, total: int) -> None:
        self._kept, self._done, self._total, self._failed = done, done, total, 0
        self._began_s = time.monotonic()
        if done:
            print(f"{done} of {total} flights are done already", file=sys.stderr)

    def note(self, result: Result) -> None:
        self._done += 1
        self._failed += result["failure"] is not None
        each_s = (time.monotonic() - self._began_s) / (self._done - self._kept)
        minutes, seconds = divmod(round(each_s * (self._total - self._done)), 60)
        text = f"{self._done}/{self._total} flights, {self._failed} failed"
        text += f", {minutes}:{seconds:02} left"
        is_live = sys.stderr.isatty() and self._done < self._total
        print(text.ljust(44 * sys.stderr.isatty()), end="\r" if is_live else "\n", file=sys.stderr)
