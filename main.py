"""`mavdeck`: a command, or else the window."""

import sys
from collections.abc import Sequence

from onboard.common.cli import report_failures, run_command

PROGRAM = "mavdeck"


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    return report_failures(PROGRAM, lambda: run_command(PROGRAM, "gcs.cli", words))


if __name__ == "__main__":
    sys.exit(main())
