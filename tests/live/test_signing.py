"""Signing against pymavlink's, and forwarding to a second station."""

import hashlib
import io
import os
import sys
import time
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

import main
from gcs.live import Connection, RequestState, key_transfer
from onboard.common.errors import MavdeckError
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.keys import Keyring, create_key, key_path, read_key
from onboard.protocol.links import open_link
from onboard.protocol.links.urls import with_key
from onboard.protocol.signing import TICKS_PER_S, Signer, is_signed, reframed
from onboard.runtime.configuration import load_configuration
from onboard.runtime.ground_links import GroundLinks
from tests.support.autopilots import ArduCopter
from tests.support.bench import Served, wait_until

KEY = hashlib.sha256(b"open sesame").digest()
NOW_S = 1_800_000_000.0
NOW = round((NOW_S - 1_420_070_400) * TICKS_PER_S)


def theirs(key=KEY, stamp=NOW, system=1, codec=None):
    codec = codec or mav.MAVLink(None, system, 1)
    codec.signing.secret_key, codec.signing.timestamp = key, stamp
    codec.signing.sign_outgoing = True
    return codec


def their_beat(codec):
    return bytes(codec.heartbeat_encode(2, 3, 0, 0, 3).pack(codec))


def message(name="HEARTBEAT", system=255, component=190, version=2, **fields):
    return Parser().feed(Encoder(system, component, version).encode(name, **fields))[0]


def signer(unix_s=NOW_S, floor=0):
    return Signer(KEY, floor, lambda: unix_s, lambda: 0.0)


def opposite(url):
    return url.partition("?")[0].replace("udpin", "udpout")


@pytest.mark.parametrize("version", [1, 2])
def test_our_signature_is_pymavlinks(version):
    beat = message(system=1, component=1, version=version, type=2, autopilot=3, system_status=3,
                   mavlink_version=3)  # fmt: skip
    assert signer().sign(beat, 0) == their_beat(theirs())


def test_what_is_refused():
    ours, codec = signer(), theirs()
    first, second = their_beat(codec), their_beat(codec)
    assert ours.refusal(message().raw) == "not signed"
    assert ours.refusal(their_beat(theirs(bytes(32), NOW + 10**9))) == "signed with another key"
    for at in range(1, len(second)):
        assert ours.refusal(second[:at] + bytes([second[at] ^ 1]) + second[at + 1 :])
    assert ours.refusal(second) is None  # no forgery has moved the stream's time on
    assert ours.refusal(second) == ours.refusal(first) == "stamped with an old time"
    assert ours.refusal(their_beat(theirs(stamp=NOW - 61 * TICKS_PER_S, system=2)))
    assert ours.refusal(their_beat(theirs(stamp=NOW - 59 * TICKS_PER_S, system=2))) is None


def test_a_vehicle_without_a_clock_takes_the_stations_time():
    station, vehicle, beat = signer(), signer(unix_s=0.0), message(system=1)
    assert station.refusal(vehicle.sign(beat, 0))
    assert vehicle.refusal(station.sign(message(), 0)) is None
    assert station.refusal(vehicle.sign(beat, 0)) is None


def test_a_frame_from_before_a_restart_is_refused():
    create_key("team", "open sesame")
    order, before = Signer(KEY).sign(message(), 0), Keyring()
    with closing(open_link("udpin::0?key=team", before)):
        assert before.signer("team").refusal(order) is None
    after = Keyring().signer("team")
    assert after.refusal(order) == "stamped with an old time"
    station = Signer(KEY)
    assert station.refusal(after.sign(message(system=1), 0)) is None
    assert after.refusal(station.sign(message(), 0)) is None


def test_keys_are_private_never_replaced_and_never_printed(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("open sesame\r\n"))
    assert main.main(["key", "new", "team", "--passphrase"]) == 0
    assert main.main(["key", "new", "team"]) == 1
    assert main.main(["key", "new", "../team"]) == 1
    assert main.main(["key", "new", "other"]) == main.main(["key", "list"]) == 0
    assert read_key("team") == KEY != read_key("other")
    assert KEY.hex()[:8] not in "".join(capsys.readouterr())
    assert os.name == "nt" or key_path("team").stat().st_mode & 0o077 == 0


def test_key_files(tmp_path):
    path, sample = tmp_path / "team.key", f'version = 1\r\nkey = "{KEY.hex().upper()}"\r\n'
    path.write_bytes(sample.encode("utf-16"))
    assert read_key("team", tmp_path) == KEY
    for text, cause in ((sample.replace("= 1", "= 2"), "Upgrade"), (sample[:-9], "64 hexadecimal")):
        path.write_text(text)
        with pytest.raises(MavdeckError, match=cause) as caught:
            read_key("team", tmp_path)
        assert KEY.hex()[:8] not in str(caught.value).lower()


@pytest.mark.parametrize("options", ["?kye=team", "?key=", "?", "?key=absent", "?rate=fast"])
def test_a_mistake_never_leaves_a_link_unsigned(options):
    with pytest.raises(MavdeckError, match=r"bad option|no key"):
        open_link(f"udpin::0{options}")


def test_signatures_and_a_rate_limit_are_taken_from_the_budget():
    create_key("team")
    with closing(open_link(with_key("udpin::0?key=old&rate=1000", "team"))) as link:
        assert link.bytes_per_s == 720


class SigningCopter(ArduCopter):
    """pymavlink checks all that comes in, and signs all that goes out. It has no clock."""

    def __init__(self):
        super().__init__()
        self.gate = theirs(stamp=0)
        self.gate.robust_parsing = True

    def step(self, now_s, received=b""):
        heard = self.gate.parse_buffer(received) or []
        plain = b"".join(m.pack(mav.MAVLink(None, 255, 190)) for m in heard if m.get_msgId() >= 0)
        signed = b""
        for each in mav.MAVLink(None).parse_buffer(super().step(now_s, plain)) or []:
            self.gate.seq = each.get_seq()
            signed += each.pack(self.gate)
        return signed


class KeylessCopter(ArduCopter):
    """It signs once it is given a key."""

    beside = b""

    def step(self, now_s, received=b""):
        for each in self.heard:
            if each.get_type() == "SETUP_SIGNING" and not self.codec.signing.secret_key:
                theirs(bytes(each.secret_key), each.initial_timestamp, codec=self.codec)
        self.rates_hz["HEARTBEAT"] = 20.0
        sent = super().step(now_s, received)
        return sent and self.beside + sent + self.beside


def test_the_station_flies_an_autopilot_that_pymavlink_signs_for(tmp_path):
    create_key("team", "open sesame")
    copter = SigningCopter()
    with (
        Connection("udpin::0?key=team", tmp_path) as station,
        Served(open_link(opposite(station.url)), copter),
    ):
        vehicle = station.wait_for_vehicle(30)
        assert vehicle.arm().wait(30) is RequestState.CONFIRMED
        assert station.problem is None
    assert copter.armed and copter.gate.signing.badsig_count == 0
    recorded = Parser().feed(station.recording.read_bytes())
    assert recorded and not any(is_signed(each.raw) for each in recorded)


@pytest.mark.parametrize(
    ("copter", "cause"), [(ArduCopter, "not signed"), (SigningCopter, "other")]
)
def test_a_vehicle_without_our_key_is_not_shown_and_the_cause_is(copter, cause, tmp_path):
    create_key("team")
    with (
        Connection("udpin::0?key=team", tmp_path) as station,
        Served(open_link(opposite(station.url)), copter()),
    ):
        wait_until(lambda: cause in (station.problem or ""))
        assert not station.vehicles()


def test_the_agent_hears_only_signed_frames_and_signs_all_it_sends(tmp_path):
    create_key("team", "open sesame").rename(tmp_path / "team.key")
    config = tmp_path / "vehicle.toml"
    config.write_text('links = ["udpin::0?key=team"]\nairframe = {mass_kg = 1, radius_m = 0.3}')
    codec, heard = theirs(stamp=Signer(KEY).stamp(), system=255), []
    urls = load_configuration(config).settings.links
    with (
        closing(GroundLinks(urls, tmp_path, heard.extend)) as ground,
        closing(open_link(opposite(ground.links[0].url))) as station,
    ):
        signed = their_beat(codec)
        rekey = codec.setup_signing_encode(1, 1, [7] * 32, 0).pack(codec)
        unsigned = [message("COMMAND_LONG"), message("RADIO_STATUS", 1, 1)]
        station.write(b"".join(m.raw for m in unsigned) + signed + signed + rekey)
        station.write(message("RADIO_STATUS", 51, 68).raw)
        wait_until(lambda: heard and heard[-1].system == 51)
        assert [each.name for each in heard] == ["HEARTBEAT", "RADIO_STATUS"]
        ground.send([message(system=1, component=1, version=1).raw])
        assert codec.parse_buffer(wait_until(lambda: station.read(0.1)))[0].get_signed()
        wait_until(lambda: ground.heartbeats == 1)
    (tmp_path / "team.key").unlink()
    with pytest.raises(MavdeckError, match=r"line 1: .*no key 'team'"):
        load_configuration(config)


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_a_key_goes_to_an_autopilot_only_over_a_cable(monkeypatch):
    from tests.support.xbees import Air, Plugged, XBee

    create_key("team", "open sesame")
    monkeypatch.setattr(key_transfer, "_LISTEN_S", 0.5)
    copter = KeylessCopter()
    with pytest.raises(MavdeckError, match="by USB"):
        key_transfer.install_key("team", "udpin::0")
    cable = Air(XBee(0, AP=0, DL=1), XBee(1, AP=0))
    with Plugged(cable) as ports, Served(open_link(ports.devices[1]), copter):
        copter.beside = message("RADIO_STATUS", 51, 68).raw
        time.sleep(0.1)
        with pytest.raises(MavdeckError, match="is a radio"):
            key_transfer.install_key("team", ports.devices[0])
        assert not copter.heard
        copter.beside = b""
        time.sleep(0.5)
        assert key_transfer.install_key("team", ports.devices[0]) == 1
    assert copter.codec.signing.secret_key == KEY


@pytest.mark.parametrize("may_command", [False, True])
def test_a_second_station_sees_all_and_commands_only_if_it_may(may_command, tmp_path):
    create_key("team", "open sesame")
    copter = SigningCopter()
    with (
        Connection("udpin::0?key=team", tmp_path / "first") as first,
        Connection("udpin::0", tmp_path / "second") as second,
        Served(open_link(opposite(first.url)), copter),
    ):
        first.wait_for_vehicle(30)
        forward = first.forward(opposite(second.url), may_command)
        vehicle = second.wait_for_vehicle(30)
        wait_until(lambda: vehicle.parameters.complete)
        assert vehicle.flight.parameters == pytest.approx(copter.parameters)
        order = vehicle.arm()
        if may_command:
            assert order.wait(30) is RequestState.CONFIRMED
        else:
            order.wait(1.0)
            assert forward.withheld and not copter.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM)
        assert copter.armed == may_command
        with pytest.raises(MavdeckError, match="leads back"):
            first.forward(opposite(first.url))


def test_a_key_on_the_wire_is_not_recorded_shown_or_passed_on(tmp_path):
    secret = message("SETUP_SIGNING", 1, 1, secret_key=KEY).raw
    with (
        Connection("udpin::0", tmp_path) as station,
        closing(open_link(opposite(station.url))) as vehicle,
        closing(open_link("udpin::0")) as second,
    ):
        forward = station.forward(opposite(second.url), may_command=True)
        beat = reframed(message(system=1, component=1, type=2, autopilot=3))
        vehicle.write(beat + secret + beat)
        assert wait_until(lambda: second.read(0.1)) == beat + beat
        second.write(message("SETUP_SIGNING", secret_key=KEY).raw)
        wait_until(lambda: forward.withheld)
        assert station.flights()[0].store.table("SETUP_SIGNING") is None
    assert KEY[:8] not in station.recording.read_bytes()
