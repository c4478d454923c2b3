"""Fly a scenario with many seeds and settings, and tabulate the results."""

import argparse
import os
from functools import partial
from pathlib import Path

from onboard.cli._firmware import add_firmware_arguments, rehearsal_loader
from onboard.common.cli import positive_number, whole_number
from onboard.common.errors import MavdeckError
from onboard.common.paths import resource_names
from onboard.common.terminal import strict_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", help=f"{', '.join(resource_names('scenario'))}, or a TOML file")
    add(
        "--runs",
        type=whole_number(1, 10**9),
        required=True,
        metavar="N",
        help="flights for each row",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="flights found here are kept")
    add("--grid", action="append", default=[], metavar="NAME=A,B,C",
        help="a row for each value, or A;B;C; several grids multiply")  # fmt: skip
    add("--case", action="append", default=[], nargs="+", metavar=("LABEL", "NAME=VALUE"),
        help="a row with these settings")  # fmt: skip
    add("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes",
        help="for every row: a parameter, or a key of the scenario")  # fmt: skip
    add("--world", metavar="FILE", help="instead of the scenario's")
    add("--seed", type=int, default=0, metavar="N", help="the first seed")
    add("--duration", type=positive_number, metavar="S", help="end each flight after this time")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=whole_number(1, 512), metavar="N", help="processes (default: one a core)")
    where("--scheduler", metavar="URL", help="of a dask.distributed cluster, to fly them there")
    add("--json", action="store_true", help="print the table as JSON")
    add_firmware_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from onboard.sim.campaign import folder, jobs, table, workers

    folder.require_room(args.out)
    if unnamed := [label for label, *_ in args.case if "=" in label]:
        raise MavdeckError(f"--case takes a label before '{unnamed[0]}'")
    cases = [jobs.Case(label, tuple(changes)) for label, *changes in args.case]
    cases = [
        jobs.Case(label, (*args.changes, *changes))
        for label, changes in jobs.cross(cases, args.grid)
    ]
    seeds = range(args.seed, args.seed + args.runs)
    rows = jobs.make_jobs(
        args.scenario, cases, seeds, args.world, args.duration, rehearsal_loader(args)
    )
    if args.scheduler:
        fly_all = partial(workers.fly_on_cluster, scheduler_url=args.scheduler)
    else:
        fly_all = partial(workers.fly_locally, processes=args.jobs or os.cpu_count() or 1)
    figures = folder.run_campaign(rows, args.out, fly_all)
    if args.json:
        print(strict_json(folder.as_json(figures)))
    else:
        print(f"{table.as_text(figures)}\n\nIntervals are 95 %. Tracks: {args.out / 'tracks.svg'}")
    return 0
