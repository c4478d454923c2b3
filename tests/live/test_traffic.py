import numpy as np
import pytest

from gcs.live.tables import TableWriter
from gcs.telemetry.flight import Flight
from gcs.views.traffic import traffic, usual_rate_hz
from onboard.protocol.framing import Encoder, Parser


def test_each_messages_share_is_what_its_frames_took():
    flight, encoder, parser = Flight(1), Encoder(1, 1), Parser()
    tables, sent = TableWriter(flight), {"ATTITUDE": 0, "SYSTEM_TIME": 0}
    for number in range(50):
        for name, fields in (("SYSTEM_TIME", {}), ("ATTITUDE", {"pitch": number / 7})):
            frame = encoder.encode(name, **fields)
            sent[name] += len(frame)
            for message in parser.feed(frame):
                tables.append(10.05 + number / 10, message, None)
    assert traffic(flight, 15.0) == [(name, 10, pytest.approx(n / 5)) for name, n in sent.items()]
    assert not traffic(flight, 30.0)


def test_a_rate_leaves_pauses_out_and_a_burst_has_none():
    t_s = np.arange(0, 60, 0.1)
    assert usual_rate_hz(t_s[(t_s < 20) | (t_s > 45)]) == pytest.approx(10)
    assert usual_rate_hz(t_s[:40:10]) == pytest.approx(1)
    assert usual_rate_hz(t_s / 100) == 0
