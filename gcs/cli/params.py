"""Show, compare and convert parameter files; save, load, set and reset a vehicle's parameters."""

import argparse
import sys
from collections.abc import Callable, Mapping

from gcs.cli._vehicle import (
    add_link_arguments,
    await_parameters,
    connected,
    download,
    print_table,
    settle,
    wait_until,
)
from onboard.common.errors import MavdeckError
from onboard.common.files import require_writable
from onboard.common.numbers import parse_number
from onboard.common.terminal import strict_json

_STYLE_HELP = "default: .parm is MAVProxy's, .params QGroundControl's, others Mission Planner's"
_RECOUNT_S = 0.5
_RESET_TO_DEFAULTS = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)

    def action(act: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        name = act.__name__.lstrip("_")
        sub = actions.add_parser(name, help=text, description=text, negative_values=act is _set)
        sub.set_defaults(act=act)
        if act not in (_set, _reset):
            sub.add_argument("file", metavar="FILE", help="a .param, .parm or .params file")
            sub.add_argument(
                "--only",
                action="append",
                default=[],
                metavar="NAME",
                help="such as ATC_*; may repeat",
            )
        return sub

    show = action(_show, "print a file's parameters")
    show.add_argument("--metadata", metavar="FILE", help="apm.pdef.xml or PX4's parameters.json")
    diff = action(_diff, "print what differs between a file and another, or a vehicle")
    diff.add_argument("other", nargs="?", metavar="FILE", help="or else give --connect")
    add_link_arguments(diff, required=False)
    convert = action(_convert, "write a file in another station's style")
    convert.add_argument("--out", required=True, metavar="FILE", help="its ending sets the style")
    save = action(_save, "download a vehicle's parameters into a file")
    load = action(_load, "send the values of a file that differ from the vehicle's")
    set_ = action(_set, "set one parameter, and wait for the vehicle to confirm")
    set_.add_argument("name", metavar="NAME", help="such as RATE_ROLL_P")
    set_.add_argument("value", metavar="VALUE", help="with either decimal mark")
    reset = action(_reset, "make our agent forget stored values, for those of its configuration")
    reset.add_argument(
        "--yes", action="store_true", required=True, help="the stored values are lost"
    )
    reset.set_defaults(agent=True)  # an autopilot would also forget its calibrations
    for sub in (show, diff):
        sub.add_argument("--json", action="store_true", help="print JSON alone")
    for sub in (convert, save):
        sub.add_argument(
            "--style", choices=("mission-planner", "mavproxy", "qgc"), help=_STYLE_HELP
        )
    for sub in (save, load, set_, reset):
        add_link_arguments(sub)
    for sub in (diff, save, load, set_):
        sub.add_argument("--agent", action="store_true", help="of the agent behind the autopilot")


def run(args: argparse.Namespace) -> None:
    args.act(args)


def _read(args: argparse.Namespace, component: int | None = None) -> dict[str, float]:
    from gcs.parameters.differences import selection
    from gcs.parameters.files import read_parameters

    return selection(read_parameters(args.file, component), args.only)


def _show(args: argparse.Namespace) -> None:
    from gcs.parameters.files import number_text
    from gcs.parameters.metadata import describe, read_metadata

    values = _read(args)
    known = read_metadata(args.metadata) if args.metadata else {}
    if args.json:
        print(strict_json(values, indent=2))
        return
    print_table([(n, number_text(v), describe(known.get(n), v)) for n, v in values.items()])


def _diff(args: argparse.Namespace) -> None:
    from gcs.parameters.differences import differences, selection
    from gcs.parameters.files import number_text, read_parameters

    if bool(args.other) == bool(args.connect):
        raise MavdeckError("compare with either a second FILE or --connect URL")
    first = read_parameters(args.file)
    if args.other:
        second = read_parameters(args.other)
    else:
        with connected(args) as (_, vehicle):
            first, second = read_parameters(args.file, vehicle.component), download(vehicle, args)
    chosen = selection(first | second, args.only)
    found = [each for each in differences(first, second) if each.name in chosen]
    if args.json:
        print(strict_json({name: values for name, *values in found}, indent=2))
    else:
        cells = [[n, *("-" if v is None else number_text(v) for v in pair)] for n, *pair in found]
        print_table(cells)
        if not found:
            print("no differences", file=sys.stderr)


def _report_written(path: str, values: Mapping[str, float], left_out: list[str]) -> None:
    print(f"{len(values) - len(left_out)} parameters written to {path}")
    if left_out:
        print(f"warning: no file can hold {', '.join(map(ascii, left_out))}", file=sys.stderr)


def _convert(args: argparse.Namespace) -> None:
    from gcs.parameters.files import write_parameters

    values = _read(args)
    _report_written(args.out, values, write_parameters(args.out, values, args.style))


def _save(args: argparse.Namespace) -> None:
    from gcs.parameters.differences import selection
    from gcs.parameters.files import reported_types, write_parameters

    require_writable(args.file)
    with connected(args) as (_, vehicle):
        values = selection(download(vehicle, args), args.only)
    types, address = reported_types(vehicle.flight), (vehicle.system, vehicle.component)
    _report_written(
        args.file, values, write_parameters(args.file, values, args.style, types, address)
    )


def _load(args: argparse.Namespace) -> None:
    from gcs.live.parameter_writes import Write
    from gcs.parameters.differences import differences

    _read(args)  # a faulty file is refused before the link is even opened
    with connected(args) as (_, vehicle):
        wanted, present = _read(args, vehicle.component), download(vehicle, args)
        writes: dict[str, Write] = {}
        # Enabling one of ArduPilot's features brings new parameters, which the file may hold too.
        while fresh := {
            name: vehicle.parameters.set(name, new)
            for name, old, new in differences(present, wanted)
            if old is not None and new is not None and name not in writes
        }:
            writes |= fresh
            wait_until(lambda: not any(write.pending for write in fresh.values()))
            if vehicle.alive and wait_until(lambda: not vehicle.parameters.complete, _RECOUNT_S):
                present = await_parameters(vehicle, args.timeout)
    settle(list(writes.values()))
    unknown = [name for name, old, _ in differences(present, wanted) if old is None]
    print(f"{len(writes)} changed, {len(wanted) - len(writes) - len(unknown)} were so already")
    if unknown:
        names = ", ".join(unknown[:8]) + f" and {len(unknown) - 8} more" * (len(unknown) > 8)
        raise MavdeckError(f"the rest is loaded, but the vehicle has no {names}")


def _set(args: argparse.Namespace) -> None:
    from gcs.live import RequestState

    value = parse_number(args.value)
    with connected(args) as (_, vehicle):
        for name in dict.fromkeys((args.name.upper(), args.name)):  # few vehicles use lower case
            write = vehicle.parameters.set(name, value)
            wait_until(lambda: not write.pending)  # noqa: B023
            if write.state is not RequestState.UNANSWERED:
                break
    if write.state is not RequestState.CONFIRMED:
        raise MavdeckError(f"cannot set {args.name} to {args.value}: {write.detail}")
    print(f"{name} = {write.reported}")


def _reset(args: argparse.Namespace) -> None:
    from gcs.parameters.differences import differences
    from gcs.parameters.files import number_text
    from onboard.protocol.dialect import mav

    with connected(args) as (_, vehicle):
        before = download(vehicle, args)
        settle([vehicle.command(mav.MAV_CMD_PREFLIGHT_STORAGE, _RESET_TO_DEFAULTS)])
        changes = differences(before, download(vehicle, args))
    print_table([(n, number_text(a or 0.0), "->", number_text(b or 0.0)) for n, a, b in changes])
