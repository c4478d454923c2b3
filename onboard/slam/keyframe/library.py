"""gtsam, loaded when it is first needed."""

from typing import Any

from onboard.common.errors import MavdeckError


def load_gtsam() -> Any:
    try:
        import gtsam
    except ImportError as error:
        raise MavdeckError(
            "this needs gtsam, which is not installed (it has no Windows build: use WSL)"
        ) from error
    return gtsam
