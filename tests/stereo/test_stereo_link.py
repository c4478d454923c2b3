from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcs.telemetry.tunnel_frames import tunnel_frames
from gcs.views.stereo import ReceivedDepth, StereoFeed, summarise
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads import disparity, droplet
from onboard.vision.plain_cells import plain_cells
from tests.support.flying import Rehearsal

SAMPLES = Path(__file__).parents[1] / "samples"
STORED_MAP = (SAMPLES / "disparity_v1.bin").read_bytes()
STORED_REPORT = (SAMPLES / "droplet_v1.bin").read_bytes()


def flown(seconds, *changes):
    rehearsal = Rehearsal(*changes, scenario="droplet")
    rehearsal.simulation.start_plan()
    rehearsal.run(seconds)
    return rehearsal


def maps(rehearsal, from_s=0.0):
    return tunnel_frames(rehearsal.vehicle.flight.store, disparity.PAYLOAD_TYPE, from_s)


def test_two_maps_a_second_at_57600_baud_and_no_command_waits():
    def acknowledgement_s(rehearsal):
        rehearsal.run(0.35)
        request = rehearsal.vehicle.hold()
        return rehearsal.until(lambda: not request.pending)

    busy = flown(25)
    times_s = [frame.t_s for frame in maps(busy, 10)]
    assert len(times_s) > 2.5 * 15
    assert np.diff(times_s).max() < 0.7
    assert disparity.decode(1, maps(busy)[-1].data).cell_px <= 2
    assert len(busy.vehicle.flight.store.table("ATTITUDE").rows(15, 25).t) > 190
    quiet = flown(8, "sensors.stereo.outages_s=[[7, 99]]")
    delays_s = [max(acknowledgement_s(r) for _ in range(8)) for r in (busy, quiet)]
    assert delays_s[0] <= delays_s[1] + 0.051  # one turn of this vehicle's loop


def test_plain_cells_keep_what_is_near_and_what_is_blank():
    measured = np.random.default_rng(0).normal(4, 0.08, (20, 30))
    measured[:, 10], measured[5:9, 20:26], measured[3, 3] = 9.0, np.nan, np.nan
    plain = plain_cells(measured, 2, 16)
    assert np.nanmax(np.abs(plain / measured - 1)) < 0.07
    assert np.isnan(plain[5:9, 20:26]).all() and np.isnan(plain).sum() == 24
    assert np.count_nonzero(np.diff(plain[10:])) < 40


def test_the_disparity_stage_needs_no_avoider():
    rehearsal = Rehearsal("sensors.stereo={}", "stages.disparity={}", scenario="mocap")
    rehearsal.run(3)
    assert np.isfinite(disparity.decode(1, maps(rehearsal)[-1].data).cells_px).mean() > 0.5


def test_a_fast_link_carries_every_pixel_and_the_image():
    frame = disparity.decode(1, maps(flown(8, "radio.baud=921600"))[-1].data)
    assert frame.cell_px == 1
    assert frame.jpeg.startswith(b"\xff\xd8")


def test_a_lossy_link_shows_only_frames_that_were_sent_whole():
    rehearsal, sent = flown(1, "radio.loss=0.1"), []
    downlink = rehearsal.agent.endpoint.downlink
    send = downlink.send_frame
    downlink.send_frame = lambda *frame: (sent.append(frame[2]), send(*frame))
    rehearsal.run(12)
    arrived = [frame.data for frame in maps(rehearsal, 3)]
    assert 3 < len(arrived) < 0.8 * sum(len(data) > 100 for data in sent)
    assert set(arrived) <= set(sent)


def test_the_feed_follows_the_clock_both_ways_and_marks_true_surfaces():
    rehearsal = flown(14)
    feed, world, marked = (
        StereoFeed(rehearsal.vehicle.flight),
        rehearsal.simulation.scenario.world,
        [],
    )
    for now_s in np.arange(14, 6, -0.25):
        feed.update(now_s)
        assert 0.05 < feed.age_s(now_s) < 1.2
        depth = feed.depth.value
        marked += list(depth.points_world_m(depth.inside(feed.report.value.droplet)))
    assert len(marked) > 50
    assert np.median([abs(world.clearance_m(tuple(p), 0.0)) for p in marked]) < 0.2
    feed.update(0.0)
    assert feed.depth.value is None
    feed.update(60.0)
    assert feed.age_s(60.0) > 45


def test_stored_payloads_still_read():
    depth = ReceivedDepth(1, STORED_MAP)
    assert depth.frame.boot_s == 12.5
    assert depth.frame.camera.R_body_camera[:, 2] == pytest.approx((0.98, 0.2, 0), abs=0.01)
    np.testing.assert_allclose(depth.frame.cells_px, [[1, 4], [np.nan, 16]], rtol=0.04)
    report = droplet.decode(1, STORED_REPORT)
    assert summarise(report) == "Cruising, turn in 0.8 m, climbing, tracked"
    assert report.droplet.length_m == pytest.approx(2.16, abs=0.01)
    for codec, data in ((disparity, STORED_MAP), (droplet, STORED_REPORT)):
        with pytest.raises(MavdeckError, match="Upgrade"):
            codec.decode(2, data)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 80), st.integers(0, 4), st.binary(max_size=4))
def test_damage_is_refused_or_harmless(at, cut, noise):
    for decode, data in ((ReceivedDepth, STORED_MAP), (droplet.decode, STORED_REPORT)):
        try:
            assert decode(1, data[:at] + noise + data[at + cut :])
        except MavdeckError as error:
            assert "damaged" in str(error)
