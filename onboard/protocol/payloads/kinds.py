"""Every kind of tunnel payload, so that either end can refuse in words what it cannot read."""

from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.protocol.payloads import (
    camera_view,
    disparity,
    drawing,
    droplet,
    estimators,
    flow,
    navigation,
    overlay,
    parameter_info,
    setup,
    simulator_truth,
    slam,
)
from onboard.protocol.tunnel import PayloadType

MAVDECK_TYPES = range(0xD400, 0xD500)


class PayloadKind(NamedTuple):
    """A payload's name for the operator, and its newest version."""

    what: str
    version: int  # the newest


KINDS: dict[int, PayloadKind] = {
    PayloadType.PARAMETER_INFO_REQUEST: PayloadKind(
        "A request for descriptions", parameter_info.VERSION
    ),
    PayloadType.PARAMETER_INFO: PayloadKind("A parameter's description", parameter_info.VERSION),
    PayloadType.SIMULATED_ROOM: PayloadKind("The simulated room", simulator_truth.ROOM_VERSION),
    disparity.PAYLOAD_TYPE: PayloadKind("The disparity map", disparity.VERSION),
    droplet.PAYLOAD_TYPE: PayloadKind("Droplet's report", droplet.VERSION),
    slam.STATUS_TYPE: PayloadKind("SLAM's state", slam.VERSION),
    slam.MAP_TYPE: PayloadKind("SLAM's map", slam.VERSION),
    camera_view.PAYLOAD_TYPE: PayloadKind("The camera view", camera_view.VERSION),
    **dict.fromkeys(
        overlay.PAYLOAD_TYPES, PayloadKind("The camera view's overlay", overlay.VERSION)
    ),
    flow.FlowStatus.TYPE: PayloadKind("The optic flow's status", flow.VERSION),
    flow.DepthPoints.TYPE: PayloadKind("The optic flow's depth map", flow.VERSION),
    flow.Clearances.TYPE: PayloadKind("The corridor's report", flow.VERSION),
    navigation.STATUS_TYPE: PayloadKind("The navigator's status", navigation.VERSION),
    navigation.TILE_TYPE: PayloadKind("The occupancy grid", navigation.VERSION),
    drawing.PAYLOAD_TYPE: PayloadKind("A stage's drawing", drawing.VERSION),
    estimators.PAYLOAD_TYPE: PayloadKind("The estimators' report", estimators.VERSION),
    setup.REQUEST_TYPE: PayloadKind("A set-up request", setup.VERSION),
    setup.REPORT_TYPE: PayloadKind("The set-up report", setup.VERSION),
}


def require_readable(payload_type: int, version: int) -> None:
    """Other programs' payloads pass."""
    if kind := KINDS.get(payload_type):
        require_version(kind.what, version, kind.version)
    elif payload_type in MAVDECK_TYPES:
        raise MavdeckError(f"Payload type {payload_type:#06x} is of a newer Mavdeck. Upgrade it.")
