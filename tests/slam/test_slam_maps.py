"""Loops, stored maps, and the map's way to the station."""

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gcs.logs.export_map import export_map
from gcs.telemetry.flight import Flight
from gcs.telemetry.slam_map import SlamMap
from gcs.telemetry.store import Table
from gcs.telemetry.table_names import table_name
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads import camera_view
from onboard.protocol.payloads import slam as wire
from onboard.protocol.tunnel import CHUNK_BYTES, Splitter
from onboard.samples import ImuSample
from onboard.slam import landmarks, places, poses
from onboard.slam.estimate import MapView
from onboard.slam.keyframe.map_file import load_map
from onboard.slam.lens import Lens
from onboard.stages._map_sender import MapSender
from tests.support.slam_scenes import CAMERA, FISHEYE, circling, darkened, fly, recording

STORED_MAP = Path(__file__).parents[1] / "samples" / "slam_map_v1.npz"


@pytest.fixture(scope="module")
def circuit(tmp_path_factory):
    """Its gyro misreads a turn made in the dark, which only the loop can put right."""
    samples = [
        replace(s, gyro_body_rps=tuple(np.add(s.gyro_body_rps, (0, 0, 0.15))))
        if isinstance(s, ImuSample) and 4.05 < s.t_s < 4.55
        else s
        for s in darkened(recording(circling, 12), 4.0, 4.6)
    ]
    path = tmp_path_factory.mktemp("map") / "room.npz"
    result = fly("keyframe-slam", samples, f"save_map={path}")
    result.stage.finish()
    return result, path, samples


def test_a_loop_takes_out_the_drift_and_its_jump_is_announced(circuit):
    result, _, _ = circuit
    errors = result.errors(circling)
    assert result.stage.summary()["loops"] >= 1
    assert errors[-1] < 0.03 < 0.06 < errors.max()
    is_reset = np.diff([fix.reset_count for fix in result.fixes]) > 0
    jumps = np.abs(np.diff(errors))[result.t[1:] > 6]
    assert jumps[~is_reset[result.t[1:] > 6]].max() < 0.015 < jumps.max()


def test_the_mappers_thread_changes_no_pose(circuit):
    result, _, samples = circuit
    alone = fly("keyframe-slam", [s for s in samples if s.t_s < 3.5], "parallel=false")
    assert alone.fixes == result.fixes[: len(alone.fixes)]


@pytest.mark.parametrize("imu", ["true", "false"])
def test_a_later_run_finds_its_place_in_a_saved_map(circuit, imu):
    later = [s for s in recording(circling, 12) if 6 <= s.t_s < (10 if imu == "true" else 7)]
    result = fly("keyframe-slam", later, f"load_map={circuit[1]}", f"imu={imu}")
    assert "SLAM: found its place in the map" in result.notices
    assert result.errors(circling)[-1] < 0.12  # far from the start, where it would begin a new one


def test_stored_maps_load_and_others_are_refused_in_words(tmp_path):
    (place,) = load_map(STORED_MAP, Lens(CAMERA), True)
    assert len(place.marks) == 4 and place.S_map[2, 3] == pytest.approx(-1.2)
    with pytest.raises(MavdeckError, match="another camera"):
        load_map(STORED_MAP, Lens(FISHEYE), True)
    stored, path = dict(np.load(STORED_MAP)), tmp_path / "map.npz"
    for change, words in (
        ({"version": 2}, "format version 2"),
        ({"is_inertial": False}, "no scale"),
        ({"counts": [9]}, "damaged"),
        ({"counts": [5, -1]}, "damaged"),
        ({"sigma": np.full(4, np.nan)}, "damaged"),
        ({"counts": np.zeros(2001, int)}, "limit of 2000 places"),
    ):
        np.savez(path, **stored | change)
        with pytest.raises(MavdeckError, match=words):
            load_map(path, Lens(CAMERA), True)
    path.write_bytes(STORED_MAP.read_bytes()[:900])
    with pytest.raises(MavdeckError, match="damaged"):
        load_map(path, Lens(CAMERA), True)


def test_a_place_with_few_depths_does_not_stand_for_a_richer_view():
    marks = landmarks.no_landmarks(90)
    marks["rho"] = 0.5
    poor = [places.MapPlace.of(Lens(CAMERA), np.eye(4), marks[:30])]
    assert places.is_worth_keeping(poor, np.eye(4), marks)
    assert not places.is_worth_keeping(poor, np.eye(4), marks[:40])


def test_a_map_that_could_not_be_saved_is_refused_before_the_run(tmp_path):
    with pytest.raises(MavdeckError, match="it is a folder"):
        fly("keyframe-slam", recording(circling, 12)[:1], f"save_map={tmp_path}")


def view(first, count, shift=0.0):
    ids = np.arange(first, first + count)
    points = np.column_stack([ids / 50 + shift, ids % 7, -(ids % 3)])
    cameras = np.array([poses.retract(np.eye(4), np.full(6, k / 20)) for k in range(count // 30)])
    return MapView(ids, points, np.full(count, 0.125), np.arange(len(cameras)), cameras)


def received(packets):
    chunks = [
        Splitter().split(wire.MAP_TYPE, wire.VERSION, packet)[0]["payload"] for packet in packets
    ]
    rows = [(list(chunk.ljust(128, b"\0")), len(chunk)) for chunk in chunks]
    data = np.array(rows, [("payload", "u1", 128), ("payload_length", "u1")])
    flight = Flight(1)
    flight.store.add(Table(table_name("TUNNEL", wire.MAP_TYPE), np.arange(len(data)) / 4, data))
    return flight


def sent(*views_and_turns):
    sender, packets = MapSender(), []
    for shown, turns in views_and_turns:
        sender.show(shown)
        packets += filter(None, (sender.next_packet() for _ in range(turns)))
    assert max(map(len, packets)) <= CHUNK_BYTES
    return packets


def shows(slam_map, wanted):
    points = slam_map.landmarks()[0]
    same = len(points) == len(wanted.ids) and len(slam_map.keyframes()[0]) == len(wanted.keyframes)
    return same and np.allclose(points[points[:, 0].argsort()], wanted.points, atol=0.006)


def test_late_and_lossy_stations_end_with_the_same_map():
    last, rng = view(200, 400, shift=0.3), random.Random(0)
    packets = sent((view(0, 600), 80), (last, 1200))
    for heard in (packets, packets[300:], [packet for packet in packets if rng.random() > 0.3]):
        slam_map = SlamMap(received(heard))
        assert slam_map.update(np.inf) and shows(slam_map, last)
        assert not slam_map.update(np.inf)


def test_changes_go_first_and_playback_goes_back():
    first, second = view(0, 600), view(0, 620)
    before = sent((first, 70))
    slam_map = SlamMap(received(sent((first, 70), (second, 3))))
    assert slam_map.update(np.inf) and shows(slam_map, second)
    assert slam_map.update((len(before) - 1) / 4) and shows(slam_map, first)


def test_a_reboot_leaves_nothing_of_the_old_map(tmp_path):
    flight = received(sent((view(0, 600), 80)) + sent((view(900, 60), 20)))
    slam_map = SlamMap(flight)
    assert slam_map.update(np.inf) and shows(slam_map, view(900, 60))
    export_map(flight, np.inf, tmp_path / "map.ply")
    head, _, body = (tmp_path / "map.ply").read_text().partition("end_header\n")
    assert "element vertex 60" in head and body.splitlines()[0] == "18.0000 4.0000 0.0000 0.1250"


def test_a_map_too_large_for_the_slots_is_thinned():
    slam_map = SlamMap(received(sent((view(0, 9000), 400))))
    slam_map.update(np.inf)
    assert len(slam_map.landmarks()[0]) == 2250


def test_stored_payloads():
    status = wire.decode_status(1, bytes.fromhex("0201280003000000803e0000003f"))
    assert status == (2, True, 40, 3, 0.25, 0.5)
    packet = wire.decode_packet(1, bytes.fromhex("00090008006400380fceffe8"))
    assert (packet.slot_count, packet.slots.tolist()) == (9, [8])
    assert [a.tolist() for a in wire.landmarks_of(packet.rows)] == [[[1.0, 38.96, -0.5]], [0.125]]
    marks, jpeg = camera_view.decode(1, bytes.fromhex("0c00ff00ff000100000a14060442ffd8"))
    assert marks.features[0] == pytest.approx([10, 20, 3, 2, np.pi / 4, 2]) and jpeg == b"\xff\xd8"


@pytest.mark.parametrize("decode", [wire.decode_status, wire.decode_packet, camera_view.decode])
def test_newer_and_damaged_payloads_are_refused_in_words(decode):
    with pytest.raises(MavdeckError, match="format version 2"):
        decode(2, b"")
    rng, refused = random.Random(0), 0
    for _ in range(500):
        try:
            decode(1, bytes(rng.choice([0, 1, 255]) for _ in range(rng.randrange(30))))
        except MavdeckError:
            refused += 1
    assert refused > 250
