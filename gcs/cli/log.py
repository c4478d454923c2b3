"""Describe a flight log, or export it as CSV, MCAP, a TUM trajectory or a PLY map."""

import argparse
import json
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from onboard.common.files import require_writable

if TYPE_CHECKING:
    from gcs.logs import Log

_LOG_HELP = "a .tlog, a DataFlash .bin or .log, or a ULog"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    info = actions.add_parser("info", help="print the log's format, length, counts and warnings")
    info.add_argument("log", metavar="LOG", help=_LOG_HELP)
    info.add_argument("--json", action="store_true", help="print JSON alone")
    export = actions.add_parser("export", help="write the log for other tools")
    export.add_argument("log", metavar="LOG", help=_LOG_HELP)
    export.add_argument("--out", required=True, metavar="FILE", help=".csv, .mcap, .tum or .ply")
    export.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="MESSAGE",
        help="keep only this message in CSV or MCAP; may be repeated, and may hold *",
    )
    export.add_argument(
        "--vehicle", type=int, metavar="SYSTEM", help="default: the one that sent the most"
    )


def run(args: argparse.Namespace) -> None:
    from gcs.logs import load

    if args.action == "export":
        _export(args)
    elif args.json:
        print(json.dumps(_summary(load(args.log)), indent=2))
    else:
        _print_info(load(args.log))


def _summary(log: "Log") -> dict[str, object]:
    return {
        "format": log.format,
        "duration_s": round(log.duration_s, 6),
        "counts": dict(sorted(log.counts.items())),
        "parameters": len(log.flights[0].parameters),
        "warnings": log.warnings,
        "start_unix_s": log.start_unix_s,
        "vehicles": [flight.label for flight in log.flights],
    }


def _print_info(log: "Log") -> None:
    flight = log.flights[0]
    lines = [("Format", log.format), ("Vehicles", ", ".join(f.label for f in log.flights))]
    if log.start_unix_s is not None:
        lines.append(("Start", f"{datetime.fromtimestamp(log.start_unix_s, UTC):%F %T} UTC"))
    lines += [
        ("Duration", f"{log.duration_s:.1f} s"),
        ("Parameters", f"{len(flight.parameters)} (changes: {len(flight.parameter_changes)})"),
        *(("Warning", warning) for warning in log.warnings),
        ("Messages", f"{sum(log.counts.values()):,}"),
    ]
    for label, text in lines:
        print(f"{label:12}{text}")
    for name, count in sorted(log.counts.items()):
        print(f"{count:>12,}  {ascii(name)[1:-1]}")  # a damaged name must not steer the terminal


def _export(args: argparse.Namespace) -> None:
    from gcs.logs import load
    from gcs.logs.export import export, export_suffix

    export_suffix(args.out)  # before a long read
    require_writable(args.out)
    log = load(args.log)
    flight = log.flight(args.vehicle)
    export(log, args.out, flight=flight, only=args.only)
    notes = list(log.warnings)
    if args.vehicle is None and len(log.flights) > 1:
        systems = ", ".join(str(f.system) for f in log.flights)
        notes.append(f"Exported vehicle {flight.system} of {systems}; --vehicle chooses another.")
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
