"""Run the agent on a real vehicle."""

import argparse
import gc
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path
from queue import SimpleQueue

from onboard.common.cli import stop_event
from onboard.common.paths import find_resource, resource_names, user_dir
from onboard.runtime.configuration import Configuration, load_configuration
from onboard.runtime.loop import Runtime
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.runtime.process_runner import lockstep_runner

_log = logging.getLogger(__name__)

SWITCH_S = 0.001  # the longest that another thread's Python code may keep the loop waiting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    examples = ", ".join(resource_names("vehicle"))
    add("config", metavar="CONFIG.toml", help=f"a file, or one of the examples: {examples}")
    add("--check", action="store_true",
        help="load and warm up all that it names, open no device or port, and end")  # fmt: skip
    add("--data", type=Path, metavar="DIR",
        help="for stored parameters, calibrations, recordings and status.json")  # fmt: skip


def run(args: argparse.Namespace) -> int:
    path = find_resource("vehicle", args.config).absolute()
    data = (args.data or user_dir("agent")).absolute()
    with chdir(path.parent):  # for the paths among the stages' options
        (_check if args.check else _serve)(path, data)
    return 0


def _serve(path: Path, data: Path) -> None:
    stop = stop_event()
    sys.setswitchinterval(SWITCH_S)
    with _logging_aside():
        while not stop.is_set():
            _run_once(load_configuration(path), data, stop)


def _run_once(configuration: Configuration, data: Path, stop: threading.Event) -> None:
    with closing(Runtime(configuration, data)) as runtime:
        gc.freeze()  # a full collection over the libraries' objects would stall control
        urls = ", ".join(runtime.route.report.problems)
        _log.info("System %d on %s; data in %s", configuration.settings.system, urls, data)
        runtime.run(stop)
    gc.unfreeze()


@contextmanager
def _logging_aside() -> Iterator[None]:
    """To stdout, from a thread: a pipe that nobody reads must not stall control."""
    lines: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logger, handler = logging.getLogger("onboard"), QueueHandler(lines)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    listener = QueueListener(lines, logging.StreamHandler(sys.stdout))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    listener.start()
    try:
        yield
    finally:
        logger.removeHandler(handler)
        listener.stop()


def _check(path: Path, data: Path) -> None:
    configuration = load_configuration(path)
    with closing(OnboardVehicle(configuration, data, make_runner=lockstep_runner)) as vehicle:
        vehicle.agent.supervisor.start_and_wait()
    if names := vehicle.outranked():
        print(f"Stored values outrank the file's {', '.join(names)}: see `mavdeck params reset`")
    print(f"{configuration.file.path}: ok")
