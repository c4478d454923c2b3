"""What both programs share: sub-commands, and failures as one line on stderr.

A sub-command is a module with a one-line docstring, `add_arguments(parser)` and `run(args)`.
"""

import argparse
import gc
import importlib
import io
import os
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, write_atomically
from onboard.common.numbers import parse_number
from onboard.common.paths import project_file, user_dir
from onboard.common.plugins import load_plugin, plugin_names
from onboard.common.terminal import printable

_MAX_CAUSE = 2000


class CommandParser(argparse.ArgumentParser):
    """An argument parser that fails in one line.

    With `negative_values`, -0,5 and -1e-3 are values and not options.
    """

    def __init__(self, *args: Any, negative_values: bool = False, **options: Any) -> None:
        super().__init__(*args, **options)
        self._takes_negative_values = negative_values

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        if not self._takes_negative_values:
            return super().parse_known_args(args, namespace)
        # Behind a space, a minus starts no option.
        words = sys.argv[1:] if args is None else args
        spaced = {word: f" {word}" for word in words if re.match(r"-[\d.,]", word)}
        typed = {text: word for word, text in spaced.items()}

        def as_typed(value: Any) -> Any:
            if isinstance(value, list):
                return [as_typed(item) for item in value]
            return typed.get(value, value) if isinstance(value, str) else value

        parsed, rest = super().parse_known_args([spaced.get(w, w) for w in words], namespace)
        vars(parsed).update({name: as_typed(value) for name, value in vars(parsed).items()})
        return parsed, as_typed(rest)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)} (see --help)\n")


def positive_number(text: str) -> float:
    """An argument's type."""
    try:
        value = parse_number(text)
    except MavdeckError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def whole_number(least: int, most: int) -> Callable[[str], int]:
    """An argument's type."""

    def parse(text: str) -> int:
        if not (re.fullmatch(r"-?[0-9]{1,20}", text) and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number, {least} to {most}")
        return int(text)

    return parse


def stop_event(when_stdin_closes: bool = False) -> threading.Event:
    """Set by the signals that ask a program to end, so that its files are closed whole."""
    stop = threading.Event()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())

    def watch_stdin() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        stop.set()

    if when_stdin_closes:
        threading.Thread(target=watch_stdin, daemon=True).start()
    return stop


def version_line(program: str) -> str:
    found = re.search(r'^version = "(.*)"', read_text(project_file("pyproject.toml")), re.MULTILINE)
    return f"{program} {found[1] if found else 'of an unknown version'}"


def describe_commands(package: str) -> str:
    """From the first line of each module's source: importing them all would take a second."""
    lines, folder = ["commands:"], Path(importlib.import_module(package).__path__[0])
    for name in plugin_names(package):
        source = (folder / f"{name.replace('-', '_')}.py").read_text(encoding="utf-8")
        summary = source.partition("\n")[0].strip('"')
        lines.append(f"  {name:15} {summary}")
    return "\n".join(lines)


def run_command(program: str, package: str, argv: Sequence[str]) -> int:
    gc.disable()  # importing makes little garbage, and much to search for it
    try:
        module = load_plugin(package, argv[0], "command")
    finally:
        gc.enable()
    parser = CommandParser(prog=f"{program} {argv[0]}", description=module.__doc__)
    module.add_arguments(parser)
    return module.run(parser.parse_args(argv[1:])) or 0


def report_failures(program: str, action: Callable[[], int]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has no ° or ±
        sys.stdout.reconfigure(errors="replace")
    status = 1
    try:
        try:
            return action()
        finally:
            _flush_output()
    except KeyboardInterrupt:
        cause, status = "interrupted", 130
    except BrokenPipeError:
        return 141  # the reader has left
    except MavdeckError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: " * bool(error.filename) + (error.strerror or str(error))
    except MemoryError:
        cause = "out of memory"
    except Exception as error:
        cause = f"a fault in Mavdeck, {error!r:.200}{_keep_traceback()}"
    print(f"{program}: {printable(cause[:_MAX_CAUSE])}", file=sys.stderr)
    return status


def _flush_output() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        sys.stdout = None  # flushing at exit would fail again
        raise OSError(error.errno, error.strerror, "standard output") from error


def _keep_traceback() -> str:
    try:
        write_atomically(path := user_dir("last-fault.txt"), traceback.format_exc())
    except MavdeckError:
        return ""
    return f"; the details are in {path}"
