"""Run the agent on a real vehicle."""

import argparse
import gc
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

from onboard.common.paths import resource_names, user_dir
from onboard.hardware.configuration import Configuration, blaming, load_configuration
from onboard.hardware.runtime import Runtime
from onboard.hardware.vehicle import Vehicle

_SWITCH_S = 0.001  # the longest that a stage's Python code may keep the control loop waiting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    examples = ", ".join(resource_names("vehicle"))
    add("config", metavar="CONFIG.toml", help=f"a file, or one of the examples: {examples}")
    add("--check", action="store_true",
        help="load and warm up all that it names, open no device or port, and end")  # fmt: skip
    add("--data", type=Path, metavar="DIR",
        help="for stored parameters, calibrations, recordings and status.json")  # fmt: skip


def run(args: argparse.Namespace) -> int:
    configuration = load_configuration(args.config)
    data = args.data or user_dir("agent")
    if args.check:
        _check(configuration, data)
        return 0
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    sys.setswitchinterval(_SWITCH_S)
    with closing(Runtime(configuration, data)) as runtime:
        gc.freeze()  # a full collection over the libraries' objects would stall control
        urls = ", ".join(link.url for link in runtime.ground.links)
        print(f"system {configuration.settings.system} on {urls}; data in {data}", flush=True)
        runtime.run(stop)
    return 0


def _check(configuration: Configuration, data: Path) -> None:
    for name, stage in Vehicle(configuration, data).stages.items():
        with blaming(configuration.file, "stages", name):
            stage.warm_up()
    print(f"{configuration.file.path}: ok")
