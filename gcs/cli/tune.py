"""Measure step responses, propose gains, write a flight report; excite and tune a vehicle."""

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gcs.cli import _tune_live
from gcs.cli._vehicle import print_table
from onboard.common.errors import MavdeckError, about
from onboard.common.files import require_writable, write_atomically
from onboard.common.numbers import parse_number
from onboard.common.terminal import printable, strict_json

if TYPE_CHECKING:
    from gcs.logs import Log
    from gcs.telemetry.flight import Flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    angles = _tune_live.AXES[:3]

    def action(act: _tune_live.Act, text: str) -> argparse.ArgumentParser:
        sub = _tune_live.add_action(actions, act, text)
        sub.add_argument("log", metavar="LOG", help="a .tlog, a DataFlash .bin or .log, or a ULog")
        sub.add_argument("--system", type=int, metavar="ID", help="which of several vehicles")
        sub.add_argument("--profile", metavar="NAME", help="or a file; default: chosen for the log")
        if act is not _report:
            sub.add_argument("--from", dest="from_s", metavar="S", help="after the log's start")
            sub.add_argument("--to", dest="to_s", metavar="S", help="likewise")
            sub.add_argument("--json", action="store_true", help="print JSON alone")
        return sub

    analyze = action(_analyze, "print each loop's step response for each set of gains")
    analyze.add_argument("--loop", choices=_tune_live.LOOPS, help="(default: all)")
    analyze.add_argument("--axis", choices=_tune_live.AXES, help="(default: all)")
    spectrum = action(_spectrum, "print the gyro's peaks; with --json, spectrum and spectrogram")
    spectrum.add_argument("--axis", choices=angles, default="roll", help="(default: roll)")
    propose = action(_propose, "identify the plant, and propose rate and attitude gains")
    propose.add_argument("--axis", choices=angles, default="roll", help="(default: roll)")
    propose.add_argument("--out", metavar="FILE", help="write them, for `mavdeck params load`")
    filters = action(_filters, "find the motors' peak, and propose notch and low-pass settings")
    filters.add_argument("--out", metavar="FILE", help="write them, for `mavdeck params load`")
    report = action(_report, "write a flight report as one HTML file")
    report.add_argument("--out", required=True, metavar="FILE.html", help="it needs no other file")
    report.add_argument("--note", action="append", default=[], metavar="TEXT", help="may repeat")
    _tune_live.add_action(actions, _profiles, "list the profiles, and check your own")
    _tune_live.add_actions(actions)


def run(args: argparse.Namespace) -> None:
    args.act(args)


def _open(args: argparse.Namespace) -> tuple["Log", "Flight", dict[str, Any]]:
    """With the options that analyses take."""
    from gcs.logs import load
    from gcs.tuning import load_profile

    options: dict[str, Any] = {"profile": load_profile(args.profile) if args.profile else None}
    for key in ("from_s", "to_s"):
        if text := getattr(args, key, None):
            with about(f"--{key[:-2]}"):
                options[key] = parse_number(text)
    if options.get("from_s", -math.inf) >= options.get("to_s", math.inf):
        raise MavdeckError("--from must be before --to")
    if out := getattr(args, "out", None):
        if Path(out).resolve() == Path(args.log).resolve():
            raise MavdeckError(f"--out would overwrite the log {args.log}")
        require_writable(out)
    log = load(args.log)
    flight = next((f for f in log.flights if args.system in (None, f.system)), None)
    if flight is None:
        systems = ", ".join(str(f.system) for f in log.flights)
        raise MavdeckError(f"{args.log} has no vehicle {args.system}: choose from {systems}")
    for warning in log.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
    return log, flight, options


def _analyze(args: argparse.Namespace) -> None:
    from gcs.tuning import analyze

    _, flight, options = _open(args)
    responses = analyze(flight, args.loop, args.axis, **options)
    if not responses:
        print(f"{args.log} holds no setpoint and response of such a loop", file=sys.stderr)
    if args.json:
        print(strict_json([response.summary() for response in responses], indent=2))
    elif responses:
        _tune_live.print_responses(responses)


def _spectrum(args: argparse.Namespace) -> None:
    from gcs.tuning import gyro_spectrum

    _, flight, options = _open(args)
    spectrum = gyro_spectrum(flight, args.axis, **options)
    print(strict_json(spectrum.summary()) if args.json else spectrum.describe())


def _propose(args: argparse.Namespace) -> None:
    from gcs.parameters import write_parameters
    from gcs.tuning import propose

    _, flight, options = _open(args)
    proposal = propose(flight, args.axis, **options)
    if args.out:
        write_parameters(args.out, proposal.gains)
    if args.json:
        print(strict_json(proposal.summary(), indent=2))
        return
    print(proposal.describe_plant())
    print_table(proposal.table())
    if proposal.remark:
        print(proposal.remark)


def _filters(args: argparse.Namespace) -> None:
    from gcs.parameters import write_parameters
    from gcs.tuning.notches import propose_filters

    _, flight, options = _open(args)
    proposal = propose_filters(flight, **options)
    if args.out:
        write_parameters(args.out, proposal.settings)
    if args.json:
        print(strict_json(proposal.summary()))
        return
    print(printable(proposal.describe()))
    print_table([(name, f"{value:g}") for name, value in proposal.settings.items()])


def _report(args: argparse.Namespace) -> None:
    from gcs.report import flight_report
    from gcs.review.notes import read_notes

    if Path(args.out).suffix.lower() not in (".html", ".htm"):  # so that no log is overwritten
        raise MavdeckError(f"the report's name must end in .html, unlike {args.out}")
    log, flight, options = _open(args)
    notes = "\n".join(filter(None, (read_notes(log.path), *args.note)))
    page = flight_report(flight, log.path.name, notes, log.start_unix_s, log=log.path, **options)
    write_atomically(args.out, page)


def _profiles(_: argparse.Namespace) -> None:
    from gcs.tuning.profile_files import all_profiles
    from onboard.common.paths import user_dir

    print_table([(name, profile.name) for name, profile in all_profiles().items()])
    print(f"Your own go in {user_dir('profiles')}")
