"""Says how the first run's compilation is getting on. Later runs load numba's cache, in silence."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PROGRESS = "Compiling, on the first run only"


@contextmanager
def compilation_reported(always: bool = False) -> Iterator[None]:
    """On stderr, if a person is reading it or `always`. Import the compiled modules first."""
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
                print(f"{PROGRESS}: {name} (part {len(self.modules)})", file=sys.stderr, flush=True)

        def on_end(self, compilation: Any) -> None:
            self.depth -= 1

    with event.install_listener("numba:compile", Reporter()):
        yield
