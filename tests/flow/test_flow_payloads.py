import math
import random
from contextlib import suppress

import pytest

from gcs.views.flow import Rose, clearance_lines, clearance_text
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads.flow import Clearances, Condition, DepthPoints, FlowStatus

STORED = {
    FlowStatus: bytes.fromhex("02 007f00 0cfe 0000 0000 64 32"),
    DepthPoints: bytes.fromhex("0000803f 00000040 000080bf 28f602"),
    Clearances: bytes.fromhex(
        "0000803f 00000040 000080bf 00000000 0000003f 0000807f 00000040 00004040"
    ),
}


def test_stored_samples_of_version_1():
    status, depth, way = (kind.decode(1, data) for kind, data in STORED.items())
    assert status.condition is Condition.STRAIGHT_COURSE
    assert status.flows_body_rps.tolist() == [[-0.5, 0, 0]]
    assert (status.trusts[0], status.distances_m[0]) == (1, 2)
    assert depth.points_world_m[0] == pytest.approx((3, 1.5, -0.9))
    assert way == Clearances((1, 2, -1), 0, 0.5, math.inf, 2, 3)
    assert [each.encode() for each in (status, depth, way)] == list(STORED.values())


def test_what_the_views_make_of_them():
    rose = Rose.of(FlowStatus.decode(1, STORED[FlowStatus]))
    assert rose.tails[0] * rose.rim_deg == pytest.approx((90, 0))  # it looks to the right
    assert rose.arrows[0] * rose.key_dps == pytest.approx((28.65, 0), abs=0.01)  # and flows aft
    way = Clearances.decode(1, STORED[Clearances])
    assert clearance_lines(way)["left"][1][-1].tolist() == [3, 1.5, -1]
    assert clearance_text(way) == "left 0.50 m  ahead 3.00 m"


@pytest.mark.parametrize("kind", STORED)
def test_newer_cut_or_random_payloads_are_refused_in_words(kind):
    with pytest.raises(MavdeckError, match="Upgrade"):
        kind.decode(2, STORED[kind])
    with pytest.raises(MavdeckError, match="cut short"):
        kind.decode(1, STORED[kind][:-1])
    rng = random.Random(0)
    for _ in range(300):
        with suppress(MavdeckError):
            assert isinstance(kind.decode(1, rng.randbytes(rng.randrange(50))), kind)
