"""The options of `sim` and `campaign` that put a real autopilot in the loop."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from onboard.common.errors import MavdeckError
from onboard.common.sitl import SITLS


def add_firmware_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("with a real autopilot in the loop").add_argument
    add("--firmware", choices=SITLS, help="its SITL program flies, with the agent behind it")
    add("--config", metavar="FILE", help="a vehicle's configuration: its sensors and stages fly")
    add("--params", type=Path, metavar="FILE", help="the autopilot's parameters, over the advice")
    add("--stock", action="store_true", help="leave Mavdeck's advice out of its parameters")


def rehearsal_loader(args: argparse.Namespace) -> Callable[..., Any] | None:
    """It takes what `load_scenario` does. None without `--firmware`."""
    files = {name: getattr(args, name) for name in ("config", "params", "stock")}
    if args.firmware:
        from onboard.sim.firmware.rehearsal import load_rehearsal

        return partial(load_rehearsal, args.firmware, **files)
    if given := [name for name, value in files.items() if value]:
        raise MavdeckError(f"--{given[0]} needs --firmware")
    return None
