from html.parser import HTMLParser

from gcs.logs import load
from gcs.report import flight_report
from gcs.review.notes import write_notes
from gcs.telemetry.flight import Event, EventKind, Flight
from main import main
from onboard.protocol.tlog import tlog_record
from tests.support.known_loops import Loop, mav, write_tlog

MARKUP = '<script>alert(1)</script><img src="x"> & "so"'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data + "\n"


def test_a_report_has_gain_changes_responses_and_notes(tmp_path):
    reports = [(0.1, "MC_ROLLRATE_P", 0.1), (12.0, "MC_ROLLRATE_P", 0.2)]
    loops = [Loop(8, 0.9), Loop(16, 0.5)]
    log = write_tlog(tmp_path / "a.tlog", mav.MAV_AUTOPILOT_PX4, loops, seconds=12, reports=reports)
    write_notes(log, "Böig from the door")
    out = tmp_path / "report.html"
    assert main(["tune", "report", str(log), "--out", str(out), "--note", "New props"]) == 0
    page = Page(out.read_text(encoding="utf-8"))
    for words in ("Böig from the door\nNew props", "MC_ROLLRATE_P", "— P 0.1", "— P 0.2", "Armed"):
        assert words in page.text
    assert "Too little excitation" in page.text and "messages from the vehicle" in page.text
    assert main(["tune", "report", str(log), "--out", str(log)]) == 1


def test_text_stays_text_and_nothing_is_fetched():
    flight = Flight(1, events=[Event(1.0, EventKind.MESSAGE, MARKUP, 2)])
    page = Page(flight_report(flight, MARKUP, MARKUP))
    assert page.text.count(MARKUP) == 4
    assert not {"script", "img", "link"} & set(page.tags) and not {"src", "href"} & page.attributes


def test_a_real_flights_path_and_link(shared_data):
    flight = load(shared_data("flight/tlog/copter33_flight_v1.tlog")).flights[0]
    page = Page(flight_report(flight, "flight"))
    assert all(words in page.text for words in ("From above", "Signal strength", "LOITER"))


def test_lost_messages_are_counted(tmp_path):
    kept = [n for n in range(1000) if n % 10 != 5]
    records = []
    for n in kept:  # in both versions of MAVLink, beside a radio that numbers its own
        codec = mav.MAVLink(None, 1, 1)
        codec.seq = n % 256
        frame = codec.heartbeat_encode(2, 3, 0, n, 4).pack(codec, force_mavlink1=n % 3 == 0)
        radio = mav.MAVLink(None, 1, 68)
        radio.seq = 7 * n % 256
        status = radio.radio_status_encode(90, 90, 100, 9, 9, 0, 0).pack(radio)
        records += [tlog_record(1.7e9 + n / 50, each) for each in (frame, status)]
    (log := tmp_path / "a.tlog").write_bytes(b"".join(records))
    page = Page(flight_report(load(log).flights[0], "flight", log=log))
    assert "sequence numbers: 100 (10.0%)" in page.text and "Messages lost, %" in page.text
