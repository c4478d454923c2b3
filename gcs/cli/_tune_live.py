"""The actions of `mavdeck tune` that need a vehicle, and gain sets."""

import argparse
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gcs.cli._vehicle import (
    add_link_arguments,
    connected,
    download,
    print_table,
    settle,
    wait_until,
)
from onboard.common.cli import positive_number
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.common.terminal import printable

if TYPE_CHECKING:
    from gcs.live import Vehicle
    from gcs.tuning.analysis import Response
    from gcs.tuning.editor import Change, GainEditor
    from gcs.tuning.profiles import Binding
    from onboard.protocol.excitation import Excitation

Act = Callable[[argparse.Namespace], None]

# As in gcs.tuning.profiles, which is too slow to import for --help.
LOOPS = ("rate", "attitude", "velocity", "position")
AXES = ("roll", "pitch", "yaw", "x", "y", "z")
_STEADY_S = 3.0
_FLIGHT_PATIENCE_S = 30.0


def add_action(actions: Any, act: Act, text: str) -> argparse.ArgumentParser:
    name = act.__name__.lstrip("_").replace("_", "-")
    parser = actions.add_parser(name, help=text, description=text)
    parser.set_defaults(act=act)
    return parser


def add_actions(actions: Any) -> None:
    gains = add_action(actions, _gains, "print a vehicle's gains by loop and axis")
    set_ = add_action(actions, _set, "change gains of one loop, within their limits")
    excite = add_action(actions, _excite, "excite a loop of our agent, and print its response")
    for parser in (set_, excite):
        parser.add_argument("loop", choices=LOOPS)
        parser.add_argument("axis", choices=AXES)
    set_.add_argument("values", nargs="+", metavar="TERM=VALUE", help="such as P=0.9")
    set_.add_argument("--linked", action="store_true", help="roll and pitch together")
    add = excite.add_argument
    add("--shape", choices=("chirp", "step", "doublet"), default="chirp", help="(default: chirp)")
    add("--amplitude", type=positive_number, metavar="A", help="in °/s, °, m/s or m")
    add("--duration", type=positive_number, metavar="S", help="(default: to suit the loop)")
    add("--fly", action="store_true", help="arm and take off to 1 m first, and land afterwards")
    add_action(actions, _sets, "list the named gain sets")
    save = add_action(actions, _save_set, "keep a vehicle's gains under a name")
    save.add_argument("--replace", action="store_true", help="a set of that name")
    apply = add_action(actions, _apply_set, "send a named set of gains")
    apply.add_argument("--force", action="store_true", help="though it is for another size")
    for parser in (save, apply, add_action(actions, _delete_set, "delete a named set of gains")):
        parser.add_argument("name", metavar="NAME", help="of the set")
    for parser in (set_, apply):
        parser.add_argument("--yes", action="store_true", help="confirm large jumps")
    for parser in (gains, set_, excite, save, apply):
        add_link_arguments(parser)


def print_responses(responses: list["Response"]) -> None:
    from gcs.tuning.analysis import HEADINGS

    print_table([("Loop", *HEADINGS), *([r.binding.label, *r.cells(responses)] for r in responses)])


def _editor(vehicle: "Vehicle", args: argparse.Namespace) -> "GainEditor":
    from gcs.tuning import Tuner

    download(vehicle, args)
    editor = vehicle.service(Tuner).editor
    if not editor.values():
        raise MavdeckError(f"no profile knows the gains of {vehicle.flight.label}")
    return editor


def _send(editor: "GainEditor", change: "Change", args: argparse.Namespace) -> None:
    try:
        entry = editor.apply(change, args.yes)
    except MavdeckError as error:
        raise MavdeckError(f"{error}; add --yes") from error
    if entry:
        settle(entry.writes)
    else:
        print("the vehicle has these gains already")
    if problem := editor.take_storage_problem():
        print(printable(f"warning: {problem}"), file=sys.stderr)


def _gains(args: argparse.Namespace) -> None:
    with connected(args) as (_, vehicle):
        editor = _editor(vehicle, args)
    values = editor.values()
    print(printable(editor.profile.name))
    print_table(
        [
            [binding.label, *(f"{term} {v:g}" for term, v in binding.terms(values).items())]
            for binding in editor.profile.bindings
        ]
    )
    for binding in editor.profile.bindings:
        if binding.structure and (settings := binding.structure.describe(editor.flight.parameters)):
            print(f"Filters of {binding.label}: {', '.join(words for _, words in settings)}")


def _set(args: argparse.Namespace) -> None:
    pairs = [word.partition("=") for word in args.values]
    terms = {term.upper(): parse_number(text) for term, equals, text in pairs if equals}
    if len(terms) != len(pairs):
        raise MavdeckError("give each gain once, as TERM=VALUE, such as P=0.9")
    with connected(args) as (_, vehicle):
        editor = _editor(vehicle, args)
        editor.linked = args.linked
        values = editor.with_twins(editor.profile.binding(args.loop, args.axis), terms)
        _send(editor, editor.prepare(values, "Edit"), args)


def _sets(_: argparse.Namespace) -> None:
    from gcs.tuning.gain_sets import gain_sets

    problems: list[str] = []
    rows = [(s.name, s.profile, f"{len(s.gains)} gains", s.vehicle) for s in gain_sets(problems)]
    print_table(rows or [("There are no gain sets: `mavdeck tune save-set` makes one",)])
    if problems:
        raise MavdeckError(problems[0])


def _save_set(args: argparse.Namespace) -> None:
    from gcs.tuning.gain_sets import GainSet, has_gain_set, save_gain_set

    if has_gain_set(args.name) and not args.replace:
        raise MavdeckError(f"there is a gain set '{args.name}' already; add --replace")
    with connected(args) as (_, vehicle):
        editor = _editor(vehicle, args)
    save_gain_set(GainSet.of(args.name, editor, editor.values()))


def _apply_set(args: argparse.Namespace) -> None:
    from gcs.tuning.gain_sets import load_gain_set

    gain_set = load_gain_set(args.name)
    with connected(args) as (_, vehicle):
        editor = _editor(vehicle, args)
        change = editor.prepare(gain_set.gains, gain_set.name)
        if (misfit := gain_set.misfit(editor)) and not args.force:
            raise MavdeckError(f"'{gain_set.name}' is not for this vehicle: {misfit}; add --force")
        _send(editor, change, args)
        if caution := gain_set.caution(editor):
            print(printable(f"warning: {caution}"), file=sys.stderr)


def _delete_set(args: argparse.Namespace) -> None:
    from gcs.tuning.gain_sets import delete_gain_set

    delete_gain_set(args.name)


def _run_excitation(vehicle: "Vehicle", binding: "Binding", excitation: "Excitation") -> None:
    from gcs.tuning import Tuner

    tuner = vehicle.service(Tuner)
    tuner.focus(binding)
    try:
        wait_until(lambda: False, _STEADY_S)
        settle([tuner.excite(excitation)])
        wait_until(lambda: tuner.excitation_left_s, _STEADY_S)
        wait_until(lambda: not tuner.excitation_left_s, excitation.duration_s + _STEADY_S)
    finally:
        stop = tuner.stop_excitation()
        tuner.focus(None)
        wait_until(lambda: tuner.is_restored and not stop.pending, _STEADY_S)


def _excite(args: argparse.Namespace) -> None:
    from gcs.telemetry.state import status
    from gcs.tuning import Tuner, analyze, usual_excitation
    from onboard.protocol.excitation import Shape

    with connected(args) as (connection, vehicle):
        binding = _editor(vehicle, args).profile.binding(args.loop, args.axis)
        excitation = usual_excitation(args.loop, args.axis, Shape[args.shape.upper()])
        excitation = excitation._replace(
            amplitude=args.amplitude / binding.to_screen
            if args.amplitude
            else excitation.amplitude,
            duration_s=args.duration or excitation.duration_s,
        )
        vehicle.service(Tuner).check(excitation)
        try:
            if args.fly:
                settle([vehicle.arm()])
                settle([vehicle.takeoff(1.0)])
                wait_until(
                    lambda: status(vehicle.flight, vehicle.now_s).mode in ("HOLD", "RIG"),
                    _FLIGHT_PATIENCE_S,
                )
            from_s = vehicle.now_s
            _run_excitation(vehicle, binding, excitation)
            to_s, ending = vehicle.now_s, vehicle.complaint_since(from_s, "Excitation ended")
        finally:
            if args.fly:
                settle([vehicle.land()])
                wait_until(lambda: not vehicle.commands.armed, _FLIGHT_PATIENCE_S)
    print_responses(analyze(vehicle.flight, args.loop, args.axis, from_s=from_s, to_s=to_s))
    print(f"Recorded in {connection.recording}")
    if ending:
        raise MavdeckError(ending)
