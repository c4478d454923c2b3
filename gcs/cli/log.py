"""Describe or export a flight log; list and download the logs on an autopilot."""

import argparse
import json
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from gcs.cli._vehicle import add_link_arguments, connected, print_table
from onboard.common.errors import MavdeckError
from onboard.common.files import require_writable

if TYPE_CHECKING:
    from gcs.live.log_download import LogDownload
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
    list_ = actions.add_parser("list", help="print the logs that an autopilot keeps")
    download = actions.add_parser("download", help="fetch one of them, or the rest of it")
    download.add_argument("id", type=_log_id, metavar="ID|last", help="as listed, or the newest")
    download.add_argument(
        "--out", required=True, metavar="FILE", help="until it is whole, it is FILE.part"
    )
    for sub in (list_, download):
        add_link_arguments(sub)
        sub.add_argument("--json", action="store_true", help="print JSON alone")


def _log_id(text: str) -> int | None:
    if text.lower() != "last" and not (text.isdecimal() and len(text) < 6):
        raise MavdeckError(f"a log's id is a number or 'last', not '{text}'")
    return int(text) if text.isdecimal() else None


def run(args: argparse.Namespace) -> None:
    {"info": _info, "export": _export, "list": _list, "download": _download}[args.action](args)


def _info(args: argparse.Namespace) -> None:
    from gcs.logs import load

    if args.json:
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


def _list(args: argparse.Namespace) -> None:
    from gcs.live.log_download import date_text, list_logs, size_text

    with connected(args) as (_, vehicle):
        entries = list_logs(vehicle)
    if args.json:
        print(json.dumps([entry._asdict() for entry in entries], indent=2))
    elif entries:
        rows = [(str(e.id), size_text(e.size_bytes).rjust(10), date_text(e)) for e in entries]
        print_table([("ID", "Size".rjust(10), "Last written"), *rows])
    else:
        print(f"{vehicle.flight.label} has no logs", file=sys.stderr)


def _download(args: argparse.Namespace) -> None:
    from gcs.live.log_download import LogDownload, list_logs, size_text

    require_writable(args.out)
    with connected(args) as (_, vehicle):
        entries, label = list_logs(vehicle), vehicle.flight.label
        if not entries:
            raise MavdeckError(f"{label} has no logs")
        if not (chosen := [entry for entry in entries if args.id in (None, entry.id)]):
            ids = sorted(entry.id for entry in entries)
            raise MavdeckError(f"{label} has no log {args.id}, but {ids[0]} to {ids[-1]}")
        download = LogDownload(vehicle, chosen[-1], Path(args.out), args.timeout)
        _run_with_progress(download)
    entry, resumed = download.entry, download.resumed_bytes
    if args.json:
        print(json.dumps(entry._asdict() | {"path": args.out, "resumed_bytes": resumed}, indent=2))
    else:
        before = f", {size_text(resumed)} of it from before" * bool(resumed)
        print(f"log {entry.id} written to {args.out}: {size_text(entry.size_bytes)}{before}")
    if download.is_growing:
        print("warning: the autopilot is still writing this log", file=sys.stderr)


def _run_with_progress(download: "LogDownload") -> None:
    """Which only a terminal gets, on one line that is wiped at the end."""
    shown, due_s = "", 0.0

    def show() -> bool:
        nonlocal shown, due_s
        if sys.stderr.isatty() and time.monotonic() >= due_s:
            line = f"{download.fraction:4.0%}  {download.describe()}"
            shown, due_s = line.ljust(len(shown)), time.monotonic() + 0.25
            print(f"\r{shown}", end="", file=sys.stderr, flush=True)
        return True

    try:
        download.run(show)
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)
