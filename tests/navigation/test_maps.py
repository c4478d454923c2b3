"""ROS maps as files and as worlds, and the navigator's payloads."""

import numpy as np
import pytest

from gcs.telemetry.flight import Flight
from gcs.views.navigation import NEWER, ReceivedGrid, navigation_at
from onboard.common.errors import MavdeckError
from onboard.common.ros_map import FREE, OCCUPIED, GridMap, read_ros_map, write_ros_map
from onboard.control import fence
from onboard.protocol import missions
from onboard.protocol.payloads import navigation as wire
from onboard.protocol.tunnel import Frame
from onboard.sim.walker import Walker
from onboard.sim.world import load_world

STATUS_V1 = bytes.fromhex("96a9464f4c4c4f57494e47a3617263a34c5331c404f40106ffc400c400")
TILE_V1 = bytes.fromhex("940701ffc40b636040050e4c0c230a0000")


@pytest.fixture
def room(tmp_path):
    cells = np.full((60, 40), FREE, np.uint8)
    cells[50:52, :10], cells[0] = OCCUPIED, 0
    write_ros_map(tmp_path / "room.yaml", GridMap(cells, 0.1, (-1.0, -2.0)))
    return tmp_path / "room.yaml"


def test_a_map_is_written_as_map_server_reads_it(room):
    assert "origin: [-2.0, -1.0, 0.0]" in room.read_text()
    pixels = np.frombuffer(room.with_suffix(".pgm").read_bytes()[-2400:], np.uint8).reshape(60, 40)
    assert (pixels[8, 0], pixels[8, 20], pixels[59, 0]) == (0, 254, 205)  # north is up
    cells, cell_m, corner_m = read_ros_map(room)
    assert (cells[50, 0], cells[0, 0], cell_m, corner_m) == (OCCUPIED, 0, 0.1, (-1.0, -2.0))


@pytest.mark.parametrize("pixels", [b"2 1 1\n\0\1", b"# c\n2 1\n1000\n\0\0\3\xe8"])
def test_white_is_the_value_that_the_image_names(room, pixels):
    room.with_suffix(".pgm").write_bytes(b"P5\n" + pixels)
    assert read_ros_map(room).cells.tolist() == [[OCCUPIED, FREE]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P5 30000 30000 255 ", "over the limit of 64,000,000 pixels"),
        (b"\xff\xd8\xff\xe0\0\2\xff\xc0\0\x0b\x08\x75\x30\x75\x30", "over the limit"),
        (b"\x89PNG\r\n\x1a\n\x7f\xff\xff\xfftEXt" + bytes(30), "cut short or damaged"),
    ],
)
def test_a_huge_image_is_refused_by_its_header(room, data, cause):
    room.with_suffix(".pgm").write_bytes(data)
    with pytest.raises(MavdeckError, match=cause):
        read_ros_map(room)


def test_a_world_file_may_add_to_a_map(room):
    text = (
        room.read_text().replace("room.pgm", "/home/robot/maps/room.pgm").replace("0.1\n", "0,1\n")
    )
    room.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (path := room.with_name("w.toml")).write_text(
        'map = "room.yaml"\ngoal = { north = 5, east = 3 }'
    )
    world = load_world(path)
    assert world.size == pytest.approx((6, 4, 3)) and world.goal.east == 3
    assert [(*box.north, *box.east) for box in world.box] == [pytest.approx((5.0, 5.2, 0.0, 1.0))]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("room.pgm", "gone.pgm", "gone.pgm is not there"),
        ("room.pgm", "room.yaml", "as an image"),
        ("resolution: 0.1", "resolution: 0", "resolution must be"),
        ("resolution: 0.1", "", "'resolution' is missing"),
        ("-2.0, -1.0", "-2,0, -1,0", "line 3: `-2,0, -1,0, 0.0` is ambiguous"),
        ("-2.0, -1.0, 0.0", "-2,5, -1", "such as -2.5"),
        ("negate: 0", "negate: 2", "negate must be one of"),
        ("0.65", "65", "thresholds"),
        ("negate", "[", "not YAML"),
    ],
)
def test_a_bad_map_is_refused_in_words(room, old, new, cause):
    room.write_text(room.read_text().replace(old, new))
    with pytest.raises(MavdeckError, match=cause):
        load_world(room)


def test_a_real_building_becomes_a_world_with_room_at_its_start(shared_data):
    path = shared_data("sensors/maps/building_31.yaml")
    world, grid = load_world(path), read_ros_map(path)
    area_m2 = 4 * (world.solids[:, 2] * world.solids[:, 3]).sum()
    assert area_m2 == pytest.approx((grid.cells == OCCUPIED).sum() * 0.05**2)
    assert world.clearance_m((world.start.north, world.start.east, -1.0), 0.44) > 0.9


def test_a_walker_paces_there_and_back():
    walker = Walker([(0.0, 0.0), (2.0, 0.0), (2.0, 1.0)], speed=0.5)
    assert [walker.place_at(t_s) for t_s in (2, 5, 7, 12)] == [(1, 0), (2, 0.5), (2, 0.5), (0, 0)]


def test_stored_payloads_still_read_and_newer_or_damaged_ones_are_not_drawn(monkeypatch):
    frames = {}
    monkeypatch.setattr("gcs.views.navigation.tunnel_frames", lambda _, kind, *span: frames[kind])

    def receive(version, cut=None):
        for kind, data in ((wire.STATUS_TYPE, STATUS_V1), (wire.TILE_TYPE, TILE_V1)):
            frames[kind] = [Frame(1.0, kind, version, 0, data[:cut])]
        (grid := ReceivedGrid(Flight(1))).update(1.0)
        return navigation_at(Flight(1), 1.0), grid

    shown, grid = receive(1)
    assert shown.words == "LS1: low safety, one side · arc" and shown.goal_m.tolist() == [[5, -2.5]]
    cells, _, corner_m = grid.as_map()
    assert cells.tolist() == [[FREE, OCCUPIED]] and corner_m == pytest.approx((3.4, -2.9))
    for version, cut, cause in ((2, None, "newer version"), (1, -3, "no occupancy grid")):
        shown, grid = receive(version, cut)
        assert (shown.words == NEWER) if version == 2 else shown is None
        with pytest.raises(MavdeckError, match=cause):
            grid.as_map()


def test_the_station_knows_the_fences_parameters():
    assert tuple(p.name for p in fence.ALL) == (missions.FENCE_ON, *missions.FENCE_SIDES)
