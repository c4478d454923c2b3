"""A campaign's figures with their 95 % confidence intervals, as text and as CSV."""

import csv
import io
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scipy.special import stdtrit

from onboard.common.spreadsheets import inert
from onboard.common.terminal import printable
from onboard.sim.campaign.jobs import Result

SUCCESS = "success_pct"

_NOT_FIGURES = {"version", "seed", "armed", "completed", "contact"}
_Z = 1.959964
_LINE_WIDTH = 100


class MeanWithInterval(NamedTuple):
    mean: float
    low: float | None = None  # one flight gives no interval
    high: float | None = None


class Row(NamedTuple):
    label: str
    flights: int
    successes: int
    figures: dict[str, MeanWithInterval]


def make_row(label: str, results: Sequence[Result]) -> Row:
    successes = sum(result["failure"] is None for result in results)
    flights = [_numbers(result["summary"]) for result in results]
    figures = {SUCCESS: wilson_pct(successes, len(results))}
    for name in _names(flights):
        figures[name] = student([flight[name] for flight in flights if name in flight])
    return Row(label, len(results), successes, figures)


def wilson_pct(successes: int, trials: int) -> MeanWithInterval:
    """Unlike the normal interval, it does not claim certainty when every flight succeeds."""
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    low, high = max(centre - half, 0.0), min(centre + half, 1.0)
    return MeanWithInterval(100 * successes / trials, 100 * low, 100 * high)


def student(values: Sequence[float]) -> MeanWithInterval:
    mean, count = statistics.fmean(values), len(values)
    if count < 2:
        return MeanWithInterval(mean)
    half = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    return MeanWithInterval(mean, mean - half, mean + half)


def in_words(estimate: MeanWithInterval | None) -> str:
    if estimate is None:
        return "-"
    mean, _, high = estimate
    places = 1 if abs(mean) >= 10 else 2 if abs(mean) >= 1 else 3
    return f"{mean:.{places}f}" + ("" if high is None else f" ± {high - mean:.{places}f}")


def success_in_words(row: Row) -> str:
    _, low, high = row.figures[SUCCESS]
    return f"{row.successes}/{row.flights} ({low:.0f}-{high:.0f} %)"


def as_text(rows: Sequence[Row]) -> str:
    """In as many blocks as the width of a terminal needs."""
    columns = [["", *(row.label for row in rows)], ["success", *map(success_in_words, rows)]]
    for name in _names(row.figures for row in rows)[1:]:
        columns.append([name, *(in_words(row.figures.get(name)) for row in rows)])
    labels, *padded = ([printable(cell).ljust(max(map(len, c)) + 2) for cell in c] for c in columns)
    blocks = [labels]
    for column in padded:
        if blocks[-1] is not labels and len(blocks[-1][0] + column[0]) > _LINE_WIDTH:
            blocks.append(labels)
        blocks[-1] = [line + cell for line, cell in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def table_csv(rows: Sequence[Row]) -> str:
    names = _names(row.figures for row in rows)
    header = ["case", "flights", *(name + end for name in names for end in ("", "_low", "_high"))]
    lines = [
        [row.label, row.flights, *(x for name in names for x in row.figures.get(name, [None] * 3))]
        for row in rows
    ]
    return _csv([header, *lines])


def flights_csv(results: Mapping[str, Sequence[Result]]) -> str:
    flights = [(label, r, _numbers(r["summary"])) for label, row in results.items() for r in row]
    names = _names(numbers for _, _, numbers in flights)
    lines = [
        [label, r["summary"]["seed"], int(not r["failure"]), r["failure"], *map(numbers.get, names)]
        for label, r, numbers in flights
    ]
    return _csv([["case", "seed", "success", "failure", *names], *lines])


def _numbers(summary: Mapping[str, Any]) -> dict[str, float]:
    """Every number of a flight's summary; a stage's are called STAGE.NAME."""
    found = {name: value for name, value in summary.items() if name not in _NOT_FIGURES}
    stages, estimators = found.pop("stages", {}), found.pop("estimators", {})
    for stage, values in [*stages.items(), *(estimators.items() if len(estimators) > 1 else ())]:
        found |= {f"{stage}.{name}": value for name, value in values.items()}
    return {k: float(v) for k, v in found.items() if isinstance(v, int | float) and abs(v) < 1e100}


def _names(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for table in tables for name in table))


def _csv(lines: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6g}"
    return inert(value) if isinstance(value, str) else value
