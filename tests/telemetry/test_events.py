import struct

import pytest

from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import EventKind, Flight
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.modes import Autopilot
from onboard.protocol.payloads.parameter_info import ParameterInfo, encode_info
from onboard.protocol.tunnel import PayloadType, Splitter


@pytest.fixture
def decoder():
    return EventDecoder(Flight(1))


def say(decoder, t_s, name, component=1, **fields):
    decoder.hear(t_s, Parser().feed(Encoder(1, component).encode(name, **fields))[0])


def texts(decoder):
    return [event.text for event in decoder.flight.events]


def test_chunks_are_joined_also_under_id_0_as_px4_numbers_its_first_text():
    flight = Flight(1)
    decoder = EventDecoder(flight)
    for t_s, chunk, index in ((0.0, b"a" * 50, 0), (0.01, b"t\t", 1), (1.0, b"b" * 50, 0)):
        decoder.text(t_s, 1, 2, chunk, 0, index)
    decoder.text(1.01, 1, 2, b"c" * 50, 0, 0)
    decoder.flush_texts(1.3)
    assert [event.text for event in flight.events] == ["a" * 50 + "t", "b" * 50, "c" * 50]


def test_only_changes_of_the_autopilot_become_events(decoder):
    for t_s, (mode, base) in enumerate([(0, 0), (0, 0), (5, 0), (5, 128), (5, 128)]):
        say(decoder, t_s, "HEARTBEAT", autopilot=3, type=2, custom_mode=mode, base_mode=base)
        say(decoder, t_s, "HEARTBEAT", component=191, autopilot=8, type=18)
    assert texts(decoder) == ["STABILIZE", "Disarmed", "LOITER", "Armed"]
    assert decoder.flight.autopilot is Autopilot.ARDUCOPTER


def test_chunks_are_joined_before_they_are_decoded(decoder):
    words = ("x" * 49 + "é and more").encode()
    say(decoder, 1, "STATUSTEXT", text=words[:50], id=7, chunk_seq=0, severity=4)
    say(decoder, 1, "STATUSTEXT", text=words[50:], id=7, chunk_seq=1, severity=4)
    assert decoder.flight.events == [(1, EventKind.MESSAGE, words.decode(), 4)]


def test_a_text_whose_end_is_lost_still_appears(decoder):
    say(decoder, 1, "STATUSTEXT", text="y" * 50, id=7, chunk_seq=1)
    say(decoder, 3, "ATTITUDE")
    assert texts(decoder) == ["…" + "y" * 50]


def test_learning_the_encoding_corrects_values_without_a_change(decoder):
    five = struct.pack("<f", 5)
    say(decoder, 0, "PARAM_VALUE", param_id="N", param_value=five, param_type=6)
    say(decoder, 0, "PARAM_VALUE", param_id="_HASH_CHECK", param_value=five, param_type=5)
    assert decoder.flight.parameters == {"N": 1084227584}
    say(decoder, 1, "AUTOPILOT_VERSION", capabilities=131072)
    assert decoder.flight.parameters == {"N": 5}
    say(decoder, 2, "PARAM_VALUE", param_id="N", param_value=struct.pack("<f", 6), param_type=6)
    assert decoder.flight.parameter_changes == [(2, "N", 5, 6)]


def test_descriptions_are_read_and_a_newer_version_is_refused_once(decoder):
    for version, name in ((1, "A_P"), (2, "B_P"), (2, "C_P")):
        data = encode_info(ParameterInfo(name, "help " * 60))
        for fields in Splitter().split(PayloadType.PARAMETER_INFO, version, data):
            say(decoder, 0, "TUNNEL", **fields)
    assert list(decoder.flight.parameter_info) == ["A_P"]
    assert ["format version 2" in text for text in texts(decoder)] == [True]
