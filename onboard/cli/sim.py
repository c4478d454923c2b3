"""Fly a simulated vehicle: by itself, or for a station on a link."""

import argparse
import gc
import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from onboard.agent.stage_runner import InlineRunner
from onboard.assembly import MakeRunner
from onboard.cli._firmware import add_firmware_arguments, rehearsal_loader
from onboard.common.cli import positive_number, stop_event, whole_number
from onboard.common.compiling import compilation_reported
from onboard.common.errors import MavdeckError
from onboard.common.paths import resource_names, user_dir
from onboard.common.terminal import printable, strict_json
from onboard.protocol.links import open_link
from onboard.services.parameter_storage import ParameterStorage
from onboard.sim.flight_files import FlightFiles
from onboard.sim.flight_loop import fly_alone, fly_linked
from onboard.sim.radio_link import RadioLink
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation

_FIXED_START_UNIX_S = 1_577_836_800.0  # 2020-01-01: one seed gives one log, byte for byte


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    names = ", ".join(resource_names("scenario"))
    add("scenario", nargs="?", default="lab", help=f"{names}, or a TOML file")
    add("--link", metavar="URL", help="wait, disarmed, for a station here")
    add("--fly", action="store_true", help="with --link: fly laps until an operator takes over")
    add("--world", metavar="FILE", help="instead of the scenario's")
    add("--seed", type=int, default=0, metavar="N", help="one seed gives one flight")
    add("--duration", type=positive_number, metavar="S", help="stop after this simulated time")
    add("--fast", action="store_true", help="do not keep to real time")
    add("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes",
        help="a parameter, or a key of the scenario such as radio.loss")  # fmt: skip
    add("--out", type=Path, metavar="DIR", help="write the log, trajectories and summary here")
    add("--system", type=whole_number(1, 254), default=1, metavar="N", help="MAVLink id")
    add("--store", type=Path, metavar="FILE",
        help="keep parameters here (default: with --link, in the user's folder)")  # fmt: skip
    add("--record", action="store_true",
        help="write the on-board recording too, for `replay`")  # fmt: skip
    add("--runner", choices=("inline", "deployed"),
        help="all stages in this process, or each in its own in real time")  # fmt: skip
    add("--json", action="store_true", help="print the summary as JSON")
    add_firmware_arguments(parser)
    add("--child", action="store_true", help=argparse.SUPPRESS)  # end when stdin closes


def run(args: argparse.Namespace) -> int:
    if args.out:
        FlightFiles.require_room(args.out)
    if args.runner == "deployed" and args.fast:
        raise MavdeckError("--runner deployed keeps to the wall clock, so leave out --fast")
    with closing(_build(args)) as simulation:
        if args.record:
            simulation.record(
                args.out / "recordings" if args.out else user_dir("sim", "recordings")
            )
        summary = _fly(simulation, args)
    if recorder := simulation.recorder:
        if recorder.fault or not recorder.run:
            raise MavdeckError(recorder.fault or "nothing was recorded")
        summary["recording"] = str(recorder.run)
    print(strict_json(summary) if args.json else printable(_in_words(summary)))
    return 0


def _fly(simulation: Simulation, args: argparse.Namespace) -> dict[str, Any]:
    scenario = simulation.scenario
    if args.fly or not args.link:
        simulation.start_plan(in_laps=bool(args.link))

    simulation.boot()
    radio = RadioLink(simulation)
    stop = stop_event(args.child)
    with ExitStack() as stack:
        link = stack.enter_context(closing(open_link(args.link))) if args.link else None
        if link and link.bytes_per_s:
            simulation.agent.endpoint.downlink.limit_to(link.bytes_per_s)
        files = None
        if args.out:
            start_unix_s = time.time() if link else _FIXED_START_UNIX_S
            files = stack.enter_context(
                closing(FlightFiles(args.out, simulation, radio, start_unix_s))
            )
        after_step = files.note_step if files else lambda: None
        if link:
            if not args.json:
                print(printable(f"{scenario.name} is on {link.url}"), flush=True)
            until_s = args.duration or math.inf
            fly_linked(simulation, radio, link, until_s, not args.fast, stop, after_step)
        else:
            until_s = args.duration or scenario.settings.duration_s
            fly_alone(simulation, radio, until_s, not args.fast, stop, after_step)

    summary = simulation.summary()
    if stop.is_set() and not args.link:  # a script must not take it for a whole flight
        raise KeyboardInterrupt
    is_stuck = summary["stage_failures"] or not simulation.is_plan_running
    if not args.link and not simulation.has_flown and is_stuck:
        reason = summary["notices"][-1]["text"] if summary["notices"] else "it has no plan"
        reason = next((f"{n} failed: {c}" for n, c in summary["stage_failures"].items()), reason)
        raise MavdeckError(f"'{scenario.name}' did not fly. {reason}")
    return summary


def _build(args: argparse.Namespace) -> Simulation:
    """What is loaded here lasts: collecting among it would slow the start and stall the loop."""
    gc.disable()
    try:
        flight = (args.scenario, args.seed, args.world, args.changes)
        if rehearse := rehearsal_loader(args):
            from onboard.sim.firmware.simulation import FirmwareSimulation

            scenario, rehearsal = rehearse(*flight)
            folder = args.out and args.out / "autopilot"
            make: Callable[..., Simulation] = partial(
                FirmwareSimulation, scenario, rehearsal, folder=folder
            )
        else:
            scenario = load_scenario(*flight)
            make = partial(Simulation, scenario)
        store = args.store
        if store is None and args.link and not args.config:
            name = "-".join(filter(None, (scenario.name, args.firmware, str(args.system))))
            store = user_dir("sim", f"{name}.json")
        is_awaited = bool(args.link) and not (args.json or args.child)  # stderr is for failures
        with compilation_reported(args.child or is_awaited, sys.stdout if is_awaited else None):
            storage = ParameterStorage(store) if store else None
            return make(storage, args.system, _runner(args.runner))
    finally:
        gc.freeze()
        gc.enable()


def _runner(name: str | None) -> MakeRunner | None:
    if name == "deployed":
        from onboard.runtime.process_runner import deployed_runner

        return deployed_runner
    return InlineRunner if name else None


def _in_words(summary: dict[str, Any]) -> str:
    outcome = summary["contact_cause"] or ("completed" if summary["completed"] else "stopped")
    flight = f"{summary['scenario']}, seed {summary['seed']}"
    words = [f"{flight}: {outcome} after {summary['duration_s']:g} s"]
    words += [f"{name} failed: {cause}" for name, cause in summary["stage_failures"].items()]
    words += [f"recorded in {summary['recording']}"] if "recording" in summary else []
    return "; ".join(words)
