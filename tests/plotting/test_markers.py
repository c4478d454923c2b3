from gcs.telemetry.flight import ERROR, Event, EventKind, Flight
from gcs.views.plots.markers import PlotMark, armed_spans, markers, next_marker_s


def test_a_crowd_of_markers_hides_neither_a_fault_nor_what_comes_later():
    events = [Event(n / 100, EventKind.PARAMETER, "P") for n in range(10_000)]
    events.insert(5000, Event(50.0, EventKind.MESSAGE, "Crash", ERROR))
    events += [Event(150.0, EventKind.MESSAGE, "Chatter"), Event(200.0, EventKind.MODE, "LAND")]
    found = markers(Flight(1, events=events), 0, 300, 1.0)
    assert len(found) < 105
    assert [e.text for e, mark in found if mark is not PlotMark.PARAMETER] == ["Crash", "LAND"]


def test_markers_follow_a_live_flight_and_can_be_stepped_through():
    flight = Flight(1)
    assert next_marker_s(flight, 0, 1) is None
    for t_s, text in ((1, "Disarmed"), (2, "Armed"), (5, "Disarmed"), (8, "Armed")):
        flight.events.append(Event(t_s, EventKind.ARMING, text))
        assert next_marker_s(flight, 99, -1) == t_s
    assert (next_marker_s(flight, 2, 1), next_marker_s(flight, 2, -1)) == (5, 1)
    assert armed_spans(flight, 10) == [(2, 5), (8, 10)]
