"""Each kind of tunnel payload: its stored sample, and how it is decoded."""

from pathlib import Path

from onboard.protocol.payloads import (
    camera_view,
    disparity,
    drawing,
    droplet,
    estimators,
    navigation,
    overlay,
    parameter_info,
    setup,
    simulator_truth,
    slam,
)
from onboard.protocol.payloads.flow import Clearances, DepthPoints, FlowStatus
from onboard.protocol.tunnel import Frame

# By type: the sample's name, and `decode(version, data)`.
DECODERS = {
    0xD400: ("parameter_info_request", lambda _, data: parameter_info.decode_request(data)),
    0xD401: ("parameter_info", lambda _, data: parameter_info.decode_info(data)),
    0xD402: ("simulated_room", lambda _, data: simulator_truth.decode_room(data)),
    0xD420: ("disparity", disparity.decode),
    0xD421: ("droplet", droplet.decode),
    0xD430: ("slam_status", slam.decode_status),
    0xD431: ("slam_map", slam.decode_packet),
    0xD432: ("camera_view", camera_view.decode),
    **dict.fromkeys(range(0xD438, 0xD43C), ("overlay", overlay.decode)),
    0xD440: ("flow_status", FlowStatus.decode),
    0xD441: ("flow_depth", DepthPoints.decode),
    0xD442: ("clearances", Clearances.decode),
    0xD450: (
        "navigation_status",
        lambda _, data: navigation.decode(data, navigation.NavigationStatus),
    ),
    0xD451: ("navigation_tile", lambda _, data: navigation.decode(data, navigation.Tile)),
    0xD460: (
        "setup_request",
        lambda v, data: setup.decode(Frame(0, 0, v, 0, data), setup.SetupRequest),
    ),
    0xD461: (
        "setup_report",
        lambda v, data: setup.decode(Frame(0, 0, v, 0, data), setup.SetupReport),
    ),
    0xD470: ("drawing", lambda _, data: drawing.decode(data)),
    0xD471: ("estimators", lambda _, data: estimators.decode(data)),
}


def sample(payload_type, version=1):
    name = DECODERS[payload_type][0]
    return (Path(__file__).parents[1] / "samples" / f"{name}_v{version}.bin").read_bytes()


def stored(payload_type):
    """The sample of version 1, decoded."""
    return DECODERS[payload_type][1](1, sample(payload_type))
