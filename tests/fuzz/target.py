"""What the property tests and the fuzzer both feed: every parser, as a function of bytes."""

import contextlib
import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from onboard.common.errors import MavdeckError


@dataclass(frozen=True)
class Target:
    """`parse(data, folder)` uses the bytes as the product would and asserts what must hold of
    the result. It may refuse them with a `MavdeckError`, and raise nothing else.

    `seeds(folder)` gives small inputs that it accepts. The folder is for scratch files.
    """

    parse: Callable[[bytes, Path], object]
    seeds: Callable[[Path], list[bytes]]
    examples: int = 150

    def feed(self, data, folder):
        try:
            self.parse(data, folder)
        except MavdeckError as error:
            assert str(error).strip(), "a refusal must name its cause"


def from_file(name, read):
    """A `parse` for a reader that takes a path."""

    def parse(data, folder):
        path = folder / name
        with contextlib.suppress(FileNotFoundError):
            path.unlink()  # a reader may still have the last one mapped
        path.write_bytes(data)
        return read(path)

    return parse


def all_targets():
    """The `TARGETS` of every module in `tests.fuzz.targets`, by `module.name`."""
    package = importlib.import_module("tests.fuzz.targets")
    return {
        f"{module.name}.{name}": target
        for module in pkgutil.iter_modules(package.__path__)
        for name, target in importlib.import_module(
            f"{package.__name__}.{module.name}"
        ).TARGETS.items()
    }
