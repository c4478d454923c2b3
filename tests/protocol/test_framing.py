import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import LAYOUTS, mav
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.parameter_values import decode_value, encode_value
from onboard.protocol.tunnel import Joiner, Splitter


def test_frames_equal_pymavlinks_byte_for_byte():
    peer = mav.MAVLink(None, 7, 1)
    message = mav.MAVLink_attitude_message(12, 0.5, -0.25, 1.0, 0.0, 0.0, 0.0)
    fields = {"time_boot_ms": 12, "roll": 0.5, "pitch": -0.25, "yaw": 1.0}
    assert Encoder(7, 1).encode("ATTITUDE", **fields) == message.pack(peer)
    assert Encoder(7, 1, 1).encode("ATTITUDE", **fields) == message.pack(peer, force_mavlink1=True)


def test_mavlink_1_leaves_out_extensions():
    from pymavlink.dialects.v10 import ardupilotmega as v1

    for id_, definition in v1.mavlink_map.items():
        assert LAYOUTS[id_].size_v1 == definition.unpacker.size, definition.msgname


def test_every_layout_round_trips():
    for layout in LAYOUTS.values():
        payload = bytes(1 + i % 60 for i in range(layout.size))
        assert layout.dtype.itemsize == layout.size
        assert layout.pack(layout.unpack(payload)) == payload


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=60), st.integers(1, 50))
def test_frames_survive_noise_and_any_chunking(noise, step):
    encoders = [Encoder(1, 1, version) for version in (1, 2)]
    frames = [encoders[i % 2].encode("STATUSTEXT", text=f"message {i}") for i in range(4)]
    stream = noise + frames[0][:9] + noise.join(frames) + bytes(300)
    parser = Parser()
    found = [m for at in range(0, len(stream), step) for m in parser.feed(stream[at : at + step])]
    assert [m.raw for m in found] == frames


def test_integers_in_both_encodings_against_literal_bytes():
    int32 = mav.MAV_PARAM_TYPE_INT32
    assert encode_value(5, int32, bytewise=True) == b"\x05\x00\x00\x00"
    assert encode_value(5, int32, bytewise=False) == b"\x00\x00\xa0\x40"
    # As a float this is a signalling NaN, which a round trip through Python's floats would change.
    raw = encode_value(-5_000_000, int32, bytewise=True)
    (message,) = Parser().feed(Encoder(1, 1).encode("PARAM_VALUE", param_value=raw))
    assert decode_value(message["param_value"], int32, bytewise=True) == -5_000_000


@pytest.mark.parametrize("value", [0.5, 2**31, 2**24 + 1, float("nan")])
def test_a_value_that_would_arrive_changed_is_refused(value):
    with pytest.raises(MavdeckError):
        encode_value(value, mav.MAV_PARAM_TYPE_INT32, bytewise=False)


def test_a_tunnel_frame_with_a_lost_chunk_is_never_handed_on():
    splitter, joiner = Splitter(), Joiner()
    first, second = (splitter.split(40000, 1, bytes([n]) * 300) for n in (1, 2))
    chunks = [first[0], first[2], second[1], second[1], second[0], second[2]]
    frames = [joiner.add(0.0, 40000, chunk["payload"]) for chunk in chunks]
    assert [frame.data for frame in frames if frame] == [b"\x02" * 300]
