"""`mavdeck-agent`: each module here is one of its commands."""

import os
import sys
from collections.abc import Sequence

from onboard.common.cli import describe_commands, report_failures, run_command, version_line
from onboard.common.errors import MavdeckError

PROGRAM = "mavdeck-agent"

_USAGE = f"""usage: {PROGRAM} COMMAND ... | --version

The software that runs on the aircraft, and its simulator. Each command has its own --help."""


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices and images are small: more threads only spin, and take the control loop's core.
    for variable in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    words = list(sys.argv[1:] if argv is None else argv)

    def run() -> int:
        if not words:
            raise MavdeckError("name a command (see --help)")
        if words[0] in ("-h", "--help"):
            print(f"{_USAGE}\n\n{describe_commands(__name__)}")
        elif words[0] == "--version":
            print(version_line(PROGRAM))
        else:
            return run_command(PROGRAM, __name__, words)
        return 0

    return report_failures(PROGRAM, run)
