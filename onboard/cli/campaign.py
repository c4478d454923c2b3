"""Fly a scenario with many seeds and settings, and tabulate the results."""

import argparse
import json
import os
from functools import partial
from pathlib import Path

from onboard.common.cli import positive_number
from onboard.common.errors import MavdeckError
from onboard.common.paths import resource_names


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < len(text.lstrip("0")) < 10):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", help=f"{', '.join(resource_names('scenario'))}, or a TOML file")
    add("--runs", type=_count, required=True, metavar="N", help="flights for each row")
    add("--out", type=Path, required=True, metavar="DIR", help="flights found here are kept")
    add("--grid", action="append", default=[], metavar="NAME=A,B,C",
        help="a row for each value; several grids multiply")  # fmt: skip
    add("--case", action="append", default=[], nargs="+", metavar=("LABEL", "NAME=VALUE"),
        help="a row with these settings")  # fmt: skip
    add("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes",
        help="for every row: a parameter, or a key of the scenario")  # fmt: skip
    add("--world", metavar="FILE", help="instead of the scenario's")
    add("--seed", type=int, default=0, metavar="N", help="the first seed")
    add("--duration", type=positive_number, metavar="S", help="end each flight after this time")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=_count, metavar="N", help="local processes (default: one for each core)")
    where("--scheduler", metavar="URL", help="of a dask.distributed cluster, to fly them there")
    add("--json", action="store_true", help="print the table as JSON")


def run(args: argparse.Namespace) -> int:
    from onboard.sim.campaign import folder, jobs, table, workers

    if unnamed := [label for label, *_ in args.case if "=" in label]:
        raise MavdeckError(f"--case takes a label before '{unnamed[0]}'")
    cases = [jobs.Case(label, tuple(changes)) for label, *changes in args.case]
    cases = [
        jobs.Case(label, (*args.changes, *changes))
        for label, changes in jobs.cross(cases, args.grid)
    ]
    seeds = range(args.seed, args.seed + args.runs)
    rows = jobs.make_jobs(args.scenario, cases, seeds, args.world, args.duration)
    if args.scheduler:
        fly_all = partial(workers.fly_on_cluster, scheduler_url=args.scheduler)
    else:
        fly_all = partial(workers.fly_locally, processes=args.jobs or os.cpu_count() or 1)
    figures = folder.run_campaign(rows, args.out, fly_all)
    if args.json:
        print(json.dumps(folder.as_json(figures)))
    else:
        print(f"{table.as_text(figures)}\n\nIntervals are 95 %. Tracks: {args.out / 'tracks.svg'}")
    return 0
