from collections import Counter

import pytest

from onboard.protocol.downlink import Downlink
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.streams import STREAMS
from onboard.sim.radio import RadioChannel, RadioConfig
from tests.support.flying import Rehearsal

DT_S = 0.005


def test_the_radio_keeps_to_its_baud_rate_and_drops_what_overflows():
    radio = RadioChannel(RadioConfig(buffer_bytes=1000, latency_s=0.05))
    radio.write(0.0, bytes(1500))
    assert radio.read(0.06) == b""
    assert len(radio.read(0.05 + 500 / 5760 + 1e-6)) == 500
    assert (len(radio.read(1.0)), radio.overflowed_bytes) == (500, 500)


def test_the_radio_loses_its_share_of_packets():
    radio, arrived = RadioChannel(RadioConfig(loss=0.2), seed=1), 0
    for step in range(2000):
        radio.write(step * 0.1, bytes(100))
        arrived += len(radio.read(step * 0.1))
    assert arrived / 200_000 == pytest.approx(0.8, abs=0.03)


def test_images_take_only_what_is_left_and_never_delay_an_acknowledgement():
    downlink, radio, parser = Downlink(Encoder(1, 1), 5760), RadioChannel(RadioConfig()), Parser()
    downlink.provide("ATTITUDE", lambda: {"yawspeed": 1.0})
    counts, sent_s, delays_s = Counter(), [], []
    for step in range(2000):
        now_s = step * DT_S
        downlink.send_frame(40000, 1, b"\xff" * 3000)
        if step % 100 == 7:
            downlink.send("COMMAND_ACK", {"command": 21})
            sent_s.append(now_s)
        radio.write(now_s, b"".join(downlink.pump(now_s)))
        for message in parser.feed(radio.read(now_s)):
            counts[message.name] += 1
            if message.name == "COMMAND_ACK":
                delays_s.append(now_s - sent_s.pop(0))
    assert counts["ATTITUDE"] == pytest.approx(200, abs=3)
    assert counts["TUNNEL"] * 145 > 0.9 * 10 * (5760 - 20 * 40)
    assert max(delays_s) < 0.08
    assert radio.overflowed_bytes == 0


def test_a_greedy_request_cannot_starve_the_rest():
    flight = Rehearsal().hover()
    flight.agent.endpoint.downlink.set_rate("ATTITUDE", 400)
    start_s = flight.simulation.t_s
    flight.run(10.0)
    for name in ("HEARTBEAT", "SYS_STATUS", "LOCAL_POSITION_NED"):
        assert len(flight.vehicle.flight.store.table(name).rows(start_s).t) >= 4
    assert flight.radio.down.overflowed_bytes == 0


def test_every_default_stream_arrives_at_its_rate():
    flight = Rehearsal().hover()
    start_s = flight.simulation.t_s
    flight.run(10.0)
    for name, stream in STREAMS.items():
        if stream.rate_hz and flight.agent.endpoint.downlink.rate_hz(name):
            count = len(flight.vehicle.flight.store.table(name).rows(start_s).t)
            assert count == pytest.approx(10 * stream.rate_hz, rel=0.05, abs=1), name


@pytest.mark.parametrize("answers", [0, 100])
def test_an_older_heartbeat_never_follows_a_newer(answers):
    downlink = Downlink(Encoder(1, 1), 5760)
    downlink.provide("HEARTBEAT", lambda: {"custom_mode": 2})
    downlink.send("HEARTBEAT", {"custom_mode": 1})
    for _ in range(answers):
        downlink.send("COMMAND_ACK", {"command": 400})
    sent = Parser().feed(b"".join(f for step in range(99) for f in downlink.pump(2 + step / 50)))
    modes = [m["custom_mode"] for m in sent if m.name == "HEARTBEAT"]
    assert len(modes) > 2 and modes == sorted(modes)
