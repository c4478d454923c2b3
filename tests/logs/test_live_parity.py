"""A recording, opened, holds what the live station showed."""

import numpy as np
import pytest

from gcs.live.station import Station
from gcs.telemetry.flight import EventKind
from onboard.protocol.framing import Parser
from onboard.protocol.tlog import tlog_record
from tests.logs.samples import START_S, opened

TOLD_BY_THE_VEHICLE = (EventKind.MODE, EventKind.ARMING, EventKind.MESSAGE, EventKind.PARAMETER)


def story(flight):
    return [event[1:] for event in flight.events if event.kind in TOLD_BY_THE_VEHICLE]


@pytest.mark.parametrize("name", ["quadplane_sitl_flight_v1.tlog", "px4_bench_params_mixed.tlog"])
def test_replay_equals_live(name, shared_data, tmp_path):
    records = []
    station = Station(
        lambda _: None,
        record=lambda t_s, *frame: records.append(tlog_record(START_S + t_s, *frame)),
        automatic=False,
    )
    for i, message in enumerate(Parser().feed(shared_data(f"flight/tlog/{name}").read_bytes())):
        station.step(i / 1000, message.raw)
    live, replayed = station.vehicles()[0].flight, opened(tmp_path, b"".join(records)).flights[0]

    assert (replayed.label, replayed.parameters) == (live.label, live.parameters)
    assert story(replayed) == story(live)
    assert len(live.store.tables()) > 10
    for table in live.store.tables():
        ours, theirs = replayed.store.table(table.name).all_rows(), table.all_rows()
        assert ours.data.tobytes() == theirs.data.tobytes()
        np.testing.assert_allclose(ours.t, theirs.t, atol=1e-5)
