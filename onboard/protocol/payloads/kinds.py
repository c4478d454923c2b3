"""Every kind of tunnel payload, so that either end can refuse in words what it cannot read."""

from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.protocol.payloads import (
    camera_view,
    disparity,
    droplet,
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


class Kind(NamedTuple):
    what: str
    version: int  # the newest


KINDS: dict[int, Kind] = {
    PayloadType.PARAMETER_INFO_REQUEST: Kind("A request for descriptions", parameter_info.VERSION),
    PayloadType.PARAMETER_INFO: Kind("A parameter's description", parameter_info.VERSION),
    PayloadType.SIMULATED_ROOM: Kind("The simulated room", simulator_truth.ROOM_VERSION),
    disparity.PAYLOAD_TYPE: Kind("The disparity map", disparity.VERSION),
    droplet.PAYLOAD_TYPE: Kind("Droplet's report", droplet.VERSION),
    slam.STATUS_TYPE: Kind("SLAM's state", slam.VERSION),
    slam.MAP_TYPE: Kind("SLAM's map", slam.VERSION),
    camera_view.PAYLOAD_TYPE: Kind("The camera view", camera_view.VERSION),
    **dict.fromkeys(overlay.PAYLOAD_TYPES, Kind("The camera view's overlay", overlay.VERSION)),
    flow.FlowStatus.TYPE: Kind("The optic flow's status", flow.VERSION),
    flow.DepthPoints.TYPE: Kind("The optic flow's depth map", flow.VERSION),
    flow.Clearances.TYPE: Kind("The corridor's report", flow.VERSION),
    navigation.STATUS_TYPE: Kind("The navigator's status", navigation.VERSION),
    navigation.TILE_TYPE: Kind("The occupancy grid", navigation.VERSION),
    setup.REQUEST_TYPE: Kind("A set-up request", setup.VERSION),
    setup.REPORT_TYPE: Kind("The set-up report", setup.VERSION),
}


def require_readable(payload_type: int, version: int) -> None:
    """Other programs' payloads pass."""
    if kind := KINDS.get(payload_type):
        require_version(kind.what, version, kind.version)
    elif payload_type in MAVDECK_TYPES:
        raise MavdeckError(f"Payload type {payload_type:#06x} is of a newer Mavdeck. Upgrade it.")
