"""Says how the first run's compilation is getting on. Later runs load numba's cache, in silence."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

PROGRESS = "Compiling, on the first run only"


@contextmanager
def compilation_reported(always: bool = False, out: TextIO | None = None) -> Iterator[None]:
    """If a person is reading stderr, or `always`. Import the compiled modules first."""
    if "numba" not in sys.modules or not (always or sys.stderr.isatty()):
        yield
        return
    from numba.core import event

    class Reporter(event.Listener):
        depth = 0
        modules: list[str] = []

        def on_start(self, compilation: Any) -> None:
            self.depth += 1
            module = compilation.data["dispatcher"].py_func.__module__
            name = module.removeprefix("onboard.").partition("._")[0]
            if self.depth == 1 and name not in self.modules:
                self.modules.append(name)
                line = f"{PROGRESS}: {name} (part {len(self.modules)})"
                print(line, file=out or sys.stderr, flush=True)

        def on_end(self, compilation: Any) -> None:
            self.depth -= 1

    with event.install_listener("numba:compile", Reporter()):
        yield
