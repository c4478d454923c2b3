"""What version 1 of each tunnel payload means, and what becomes of a newer one."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from gcs.live import Station
from gcs.telemetry.flight import WARNING
from onboard.agent.endpoint import Endpoint
from onboard.common.ros_map import FREE, OCCUPIED
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.payloads import navigation, setup, slam
from onboard.protocol.payloads.flow import Clearances, Condition
from onboard.protocol.payloads.kinds import KINDS, MAVDECK_TYPES
from onboard.protocol.payloads.parameter_info import ParameterInfo
from onboard.protocol.tunnel import Splitter
from tests.support.payloads import DECODERS, sample, stored

ROOT = Path(__file__).parents[2]


def tunnelled(encoder, payload_type, version, data):
    chunks = Splitter().split(payload_type, version, data)
    return b"".join(encoder.encode("TUNNEL", **chunk) for chunk in chunks)


def test_every_payload_type_in_the_source_has_a_sample_of_each_version():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "onboard").rglob("*.py"))
    assert {int(n, 16) for n in re.findall(r"0xD4[0-9A-F]{2}\b", source)} <= KINDS.keys()
    for payload_type, kind in KINDS.items():
        for version in range(1, kind.version + 1):
            assert DECODERS[payload_type][1](version, sample(payload_type, version))


def test_descriptions_and_the_room():
    assert stored(0xD400) == ["RATE_ROLL_P", "FENCE_ENABLE"]
    assert stored(0xD401) == ParameterInfo(
        "TUNE_TRACE", "The loop that is traced", "m/s²", 0, 6, 1, {0: "off", 1: "VEL_X"}
    )
    size_m, first, solids_m = stored(0xD402)
    assert (size_m.tolist(), first, solids_m.tolist()) == (
        [6, 5, 3],
        0,
        [[3, 4.5, 0, 0, 0.2, 0, 3]],
    )


def test_disparity_and_droplet():
    frame, report = stored(0xD420), stored(0xD421)
    assert (frame.boot_s, frame.cell_px, frame.position_world_m) == (12.5, 4, (1, 2, -1.5))
    np.testing.assert_allclose(frame.cells_px, [[1, 4], [np.nan, 16]], rtol=0.04)
    assert (report.state, report.is_tracking, report.is_blank) == (1, True, False)
    assert report.droplet.length_m == pytest.approx(2.16, abs=0.01)


def test_slam_and_the_camera_view():
    assert stored(0xD430) == (2, True, 40, 3, 0.25, 0.5)
    packet = stored(0xD431)
    assert (packet.kind, packet.slot_count, packet.slots.tolist()) == (
        slam.RecordKind.LANDMARK,
        9,
        [8],
    )
    assert [a.tolist() for a in slam.landmarks_of(packet.rows)] == [[[1, 38.96, -0.5]], [0.125]]
    view, marks = stored(0xD432), stored(0xD438)
    assert view.jpeg == b"\xff\xd8"
    for each in (view.marks, marks):
        assert each.features.tolist() == [pytest.approx([10, 20, 3, 2, math.pi / 4, 2])]
    assert (marks.arrows.tolist(), marks.boxes.tolist()) == ([[5, 6, -1.25, 0.5]], [[1, 2, 30, 40]])


def test_optic_flow():
    status = stored(0xD440)
    assert status.condition is Condition.STRAIGHT_COURSE
    assert status.directions_body.tolist() == [[0, 1, 0]]
    assert status.flows_body_rps.tolist() == [[-0.5, 0, 0]]
    assert (status.trusts[0], status.distances_m[0]) == (1, 2)
    assert stored(0xD441).points_world_m[0] == pytest.approx((3, 1.5, -0.9))
    assert stored(0xD442) == Clearances((1, 2, -1), 0, 0.5, math.inf, 2, 3)


def test_navigation():
    status, tile = stored(0xD450), stored(0xD451)
    assert (status.action, status.generator, status.situation) == ("FOLLOWING", "arc", "LS1")
    assert navigation.unpack_places(status.goal).tolist() == [[5, -2.5]]
    assert (tile.boot_s, tile.north, tile.east) == (7, 1, -1)
    cells = navigation.unpack_cells(tile.cells)
    assert cells[2, 3:5].tolist() == [FREE, OCCUPIED] and np.count_nonzero(cells) == 2


def test_set_up():
    assert stored(0xD460) == setup.SetupRequest("start", 7, "eyes", setup.Board(9, 6, 0.025))
    sensors, progress = (
        [setup.SensorHealth("imu", 100, None, "flow", False)],
        setup.Progress("imu", 50),
    )
    assert stored(0xD461) == setup.SetupReport(
        7, None, "PX4", None, ["a"], sensors, "off", progress
    )


@pytest.mark.parametrize("payload_type", [*KINDS, MAVDECK_TYPES[-1]], ids=hex)
def test_the_operator_is_told_once_of_a_payload_that_is_too_new(payload_type):
    station, encoder = Station(lambda _: None), Encoder(1, 1)
    station.step(0.0, encoder.encode("HEARTBEAT", type=2) + tunnelled(encoder, 200, 9, b"other"))
    newer = KINDS[payload_type].version + 1 if payload_type in KINDS else 1
    for _ in range(3):
        station.step(0.0, tunnelled(encoder, payload_type, newer, b"?"))
    (event,) = (e for e in station.vehicles()[0].flight.events if e.severity <= WARNING)
    assert "Upgrade it" in event.text


@pytest.mark.parametrize("payload_type", [0xD400, 0xD460], ids=hex)
def test_the_agent_refuses_a_newer_request_in_words(payload_type):
    endpoint, taken = Endpoint(1, 1, None), []
    endpoint.on_frame(payload_type, taken.append)
    for version in (2, 1):
        endpoint.receive(0.0, tunnelled(Encoder(255, 190), payload_type, version, b"?"))
    said = "".join(m["text"] for m in Parser().feed(b"".join(endpoint.downlink.pump(1.0))))
    assert "format version 2" in said and [frame.version for frame in taken] == [1]


def test_drawings_and_estimators():
    shape, table = stored(0xD470), stored(0xD471)
    assert (shape.name, shape.rgb.hex(), shape.is_line) == ("way", "ff8000", True)
    points_m = [[1, 2, -1.5], [2, 2, -1.5], [np.nan] * 3, [0.25, -3, 0]]
    np.testing.assert_array_equal(shape.points_world_m, points_m)
    assert (table.has_mocap, table.flies_on_mocap, table.time_boot_ms) == (True, False, 12500)
    first, second = table.rows
    assert (first.position_world_mm, first.age_ms, first.apart_mm) == ((1000, 2000, -1500), 40, 25)
    assert (second.name, second.flies, second.estimates) == ("mine", False, False)
