"""XBee radios: frames against digi-xbee's, the modem in simulated time, and links over ptys."""

import json
import random
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
from digi.xbee.devices import Raw802Device, ZigBeeDevice
from digi.xbee.models.address import XBee16BitAddress as Short
from digi.xbee.models.address import XBee64BitAddress as Long
from digi.xbee.packets import common, raw

import main
from gcs.live import Connection, RequestState, Station
from gcs.logs import load
from onboard.common.errors import MavdeckError
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.links import open_link, serial_port
from onboard.protocol.links import xbee as xbee_link
from onboard.protocol.links import xbee_console as console
from onboard.protocol.links.xbee_settings import change_settings, read_settings
from onboard.protocol.radio_status import dbm_from_level
from onboard.protocol.xbee import frames
from onboard.protocol.xbee.modem import Modem
from tests.support.autopilots import ArduCopter, many_parameters
from tests.support.bench import Served, wait_until
from tests.support.xbees import BROADCAST, Air, Plugged, XBee

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
ADDRESS = 0x0013A200_407E7D11
LONG, SHORT = Long(bytearray(ADDRESS.to_bytes(8))), Short(bytearray(b"\x7d\x13"))


@pytest.mark.parametrize("escaped", [False, True])
def test_frames_are_digis_byte_for_byte(escaped):
    chance = random.Random(1)
    for _ in range(100):
        data = bytes(chance.choices(b"\x7e\x7d\x11\x13\x5e\0\xfd", k=chance.randint(1, 120)))
        number, theirs = chance.randint(1, 255), bytearray(data)
        for ours, packet in (
            (frames.transmit_802(number, ADDRESS, data), raw.TX64Packet(number, LONG, 0, theirs)),
            (frames.transmit_802(number, 0x7D13, data), raw.TX16Packet(number, SHORT, 0, theirs)),
            (
                frames.transmit_mesh(number, ADDRESS, 0x7D13, data),
                common.TransmitPacket(number, LONG, SHORT, 0, 0, theirs),
            ),
            (frames.at_command(number, "KY", data), common.ATCommPacket(number, "KY", theirs)),
        ):
            assert frames.wrap(ours, escaped) == packet.output(escaped)
        explicit = common.ExplicitRXIndicatorPacket(
            LONG, SHORT, 0xE8, 0xE8, 0x11, 0xC105, 1, theirs
        )
        stream = raw.RX64Packet(LONG, 70, 0, theirs).output(escaped) + explicit.output(escaped)
        unwrapper = frames.Unwrapper(escaped)
        assert [event for byte in stream for event in unwrapper.feed(bytes([byte]))] == [
            (ADDRESS, 0xFFFE, -70, data),
            (ADDRESS, 0x7D13, None, data),
        ]


@pytest.mark.parametrize("escaped", [False, True])
def test_noise_and_cut_frames_cost_no_other_frame(escaped):
    chance, unwrapper, found = random.Random(2), frames.Unwrapper(escaped), []
    payloads = [chance.randbytes(40) for _ in range(200)]
    for payload in payloads:
        frame = bytes(raw.RX16Packet(SHORT, 50, 0, bytearray(payload)).output(escaped))
        noise = chance.randbytes(chance.randint(0, 30)) + frame[: chance.randint(0, 30)]
        found += unwrapper.feed(noise + frame)
    found += unwrapper.feed(b"", is_idle=True)
    # The checksum has 8 bits, so without escapes one false start in 256 passes.
    kept = len({event.payload for event in found} & set(payloads))
    assert kept == 200 if escaped else kept >= 196


class Field:
    """A station on the first radio and an autopilot on each other, in simulated time."""

    def __init__(self, radios, vehicles, loss=0.0):
        self.air, self.vehicles, self.now_s = Air(*radios, loss=loss), vehicles, 0.0
        self.modems = [Modem(r.write, r.baud / 10) if r.settings["AP"] else None for r in radios]
        self.station = Station(lambda data: self.modems[0].send(self.now_s, data), 2000.0)

    def step(self):
        self.now_s += 0.005
        ends = zip(self.air.radios, self.modems, [None, *self.vehicles], strict=True)
        for radio, modem, vehicle in ends:
            data = radio.step(self.now_s, self.air)
            data = modem.step(self.now_s, data) if modem else data
            if vehicle is None:
                self.station.step(self.now_s, data)
            elif modem:
                modem.send(self.now_s, vehicle.step(self.now_s, data))
            else:
                radio.write(vehicle.step(self.now_s, data))

    def run(self, seconds):
        for _ in range(round(seconds / 0.005)):
            self.step()

    def until(self, condition):
        start_s = self.now_s
        while not condition():
            assert self.now_s - start_s < 60
            self.step()
        return self.now_s - start_s

    def vehicle(self, system):
        self.until(lambda: any(v.system == system for v in self.station.vehicles()))
        return next(v for v in self.station.vehicles() if v.system == system)


def copter(system, count=20):
    return ArduCopter(many_parameters(count, system), system=system, bytes_per_s=1000.0)


def rssi_dbm(vehicle):
    return round(dbm_from_level(vehicle.flight.store.series("RADIO_STATUS.rssi").values[-1]))


@pytest.mark.parametrize(("zigbee", "mode"), [(False, 1), (False, 2), (True, 1), (True, 2)])
def test_several_vehicles_on_one_coordinator(zigbee, mode):
    radios = [
        XBee(0, zigbee, AP=mode, CE=1, DL=BROADCAST),
        XBee(1, zigbee, AP=0, rssi_dbm=-48),
        XBee(2, zigbee, AP=3 - mode, rssi_dbm=-81, MY=0xFFFE),
    ]
    field = Field(radios, [copter(1), copter(2)], loss=0.03)
    first, second = field.vehicle(1), field.vehicle(2)
    field.until(lambda: first.parameters.complete and second.parameters.complete)
    for seen, real in zip((first, second), field.vehicles, strict=True):
        assert seen.flight.parameters == pytest.approx(real.parameters)
    since_s, order = field.now_s, second.arm()
    field.until(lambda: not order.pending)
    field.run(6)
    assert [vehicle.armed for vehicle in field.vehicles] == [False, True]
    assert (rssi_dbm(first), rssi_dbm(second)) == (-48, -81)
    late = [(address, payload) for t_s, address, payload in radios[0].sent if t_s > since_s]
    to_first = Parser().feed(b"".join(p for address, p in late if radios[1].answers(address)))
    assert to_first and all(m.fields.get("target_system", 1) == 1 for m in to_first)
    assert all(address != BROADCAST for address, _ in late)
    assert field.modems[0].problem is None


@pytest.mark.parametrize(("zigbee", "encrypted"), [(False, 0), (False, 1), (True, 0), (True, 1)])
@pytest.mark.parametrize("share", [1.0, 3.0])
def test_the_stated_rate_arrives_whole_and_more_never_overflows(zigbee, encrypted, share):
    radios = [XBee(0, zigbee, AP=2, CE=1, EE=encrypted), XBee(1, zigbee, AP=2, EE=encrypted)]
    air, modems = Air(*radios), [Modem(radio.write, 5760) for radio in radios]
    encoder, parser, chance = Encoder(1, 1), Parser(), random.Random(0)
    sent, delays_s, owed = 0, [], 0.0
    for step in range(600):
        now_s = step * 0.01
        arrived = [m.step(now_s, r.step(now_s, air)) for m, r in zip(modems, radios, strict=True)]
        delays_s += [now_s - m["time_boot_ms"] / 1000 for m in parser.feed(arrived[0])]
        owed += 0.01 * share * modems[1].bytes_per_s if 1 < now_s < 5 else 0
        while owed > 0:
            frame = encoder.encode("ATTITUDE", time_boot_ms=step * 10, yawspeed=chance.random())
            modems[1].send(now_s, frame)
            sent, owed = sent + 1, owed - len(frame)
    assert radios[1].overflowed_bytes == 0
    if share == 1.0:
        assert len(delays_s) == sent and max(delays_s) < 0.2
    else:
        assert max(len(payload) for *_, payload in radios[1].sent) == radios[1].payload_limit
        assert len(delays_s) > sent / 6 and max(delays_s) < 0.7


def test_a_vehicle_out_of_reach_holds_up_no_other_and_gets_no_late_order():
    radios = [XBee(0), XBee(1, AP=0), XBee(2, AP=0)]
    field = Field(radios, [copter(1), copter(2)])
    first, second = field.vehicle(1), field.vehicle(2)
    field.run(4)
    radios[1].in_range = False
    doomed, order = first.arm(), second.arm()
    assert field.until(lambda: order.state is RequestState.CONFIRMED) < 0.5
    field.until(lambda: not doomed.pending)
    assert "not (last: no acknowledgement)" in str(field.modems[0].peers.at(1))
    assert field.modems[0].problem is None
    radios[2].in_range = False
    field.until(lambda: "no acknowledgement" in (field.modems[0].problem or ""))
    radios[1].in_range = True
    field.until(lambda: first.alive and field.modems[0].problem is None)
    field.run(1)
    assert not field.vehicles[0].armed


def test_of_two_vehicles_with_one_number_only_the_first_is_commanded():
    radios = [XBee(0), XBee(1, AP=0), XBee(2, AP=0)]
    radios[2].in_range = False
    field = Field(radios, [copter(1), copter(1)])
    vehicle = field.vehicle(1)
    radios[2].in_range = True
    field.until(lambda: "both carry system 1" in (field.modems[0].problem or ""))
    vehicle.arm()
    field.run(2)
    assert [each.armed for each in field.vehicles] == [True, False]


@pytest.mark.parametrize(("zigbee", "mode"), [(False, 1), (False, 2), (True, 1), (True, 2)])
def test_a_radio_that_only_passes_packets_is_still_used(zigbee, mode):
    class Taciturn(XBee):
        def _put(self, packet):
            if hasattr(packet, "rf_data"):
                super()._put(packet)

    field = Field([Taciturn(0, zigbee, AP=mode, CE=1), XBee(1, zigbee, AP=0)], [copter(1, 100)])
    vehicle = field.vehicle(1)
    assert field.until(lambda: vehicle.parameters.complete) < 15
    assert f"API mode {mode}" in field.modems[0].details()[0]


def test_a_mesh_is_not_flooded_with_broadcasts():
    radios = [XBee(0, zigbee=True, CE=1, DL=BROADCAST)]
    Field(radios, []).run(10)
    assert 5 <= len(radios[0].sent) <= 10


def test_a_radio_that_restarts_in_another_mode_or_takes_less_is_followed():
    radios = [XBee(0), XBee(1, AP=2)]
    radios[1].payload_limit = 70
    field = Field(radios, [ArduCopter(many_parameters(300), bytes_per_s=4000.0)])
    vehicle = field.vehicle(1)
    field.until(lambda: vehicle.parameters.complete)
    assert field.modems[1].model.payload_bytes < 100
    radios[0].restart(AP=2)
    field.until(lambda: "API mode 2" in "".join(field.modems[0].details()))
    order = vehicle.arm()
    field.until(lambda: order.state is RequestState.CONFIRMED)


@needs_pty
@pytest.mark.parametrize(("zigbee", "device"), [(False, Raw802Device), (True, ZigBeeDevice)])
def test_digis_library_is_understood_at_the_far_end(zigbee, device):
    beat = Encoder(1, 1).encode("HEARTBEAT", type=2, custom_mode=0x7E7D1113)
    with Plugged(Air(XBee(0, zigbee, AP=2, CE=1), XBee(1, zigbee, AP=2))) as ports:
        theirs = device(ports.devices[1], 57600)
        theirs.open()
        with closing(theirs), closing(open_link(f"xbee:{ports.devices[0]}:57600")) as ours:
            ours.write(Encoder(255, 190).encode("HEARTBEAT", type=6))
            theirs.send_data_broadcast(beat)  # it waits for the emulator's delivery status
            wait_until(lambda: beat in ours.read(0.01))
            order = Encoder(255, 190).encode("COMMAND_LONG", target_system=1, command=0x7E11)
            ours.write(order)
            assert theirs.read_data(30).data == order


@needs_pty
def test_a_station_flies_over_a_pty_and_finds_a_replugged_radio(tmp_path, monkeypatch):
    usb = {"description": "XBee", "vid": 0x403, "pid": 0x6015, "serial_number": "A", "location": ""}
    plugged = []
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: plugged)
    vehicle, station = copter(1), None
    try:
        for mode in (1, 2):
            with (
                Plugged(Air(XBee(0, AP=mode), XBee(1, AP=0, rssi_dbm=-60 - mode))) as ports,
                Served(open_link(f"serial:{ports.devices[1]}"), vehicle),
            ):
                vehicle.now_s = 0.0
                vehicle.reboot()
                plugged[:] = [SimpleNamespace(device=ports.devices[0], **usb)]
                station = station or Connection(f"xbee:{ports.devices[0]}:57600", tmp_path)
                wait_until(lambda m=mode, s=station: f"-6{m} dBm" in " ".join(s.details()))
                wait_until(
                    lambda s=station: s.wait_for_vehicle(30).flight.store.table("RADIO_STATUS")
                )
                write = station.wait_for_vehicle(30).parameters.set("GROUP1_1", mode)
                assert write.wait(30) is RequestState.CONFIRMED
                assert f"API mode {mode}" in station.details()[0]
                assert 4000 < station.bytes_per_s < 5760
                plugged.clear()
            wait_until(lambda s=station: "unplugged" in (s.problem or ""))
    finally:
        if station:
            station.close()
    levels = load(station.recording).series("RADIO_STATUS.rssi").values
    assert {round(dbm_from_level(level)) for level in levels} >= {-61}


@needs_pty
def test_a_transparent_radio_on_an_xbee_url_is_named(monkeypatch):
    monkeypatch.setattr(xbee_link, "_FIRST_ANSWER_S", 0.2)
    with (
        Plugged(Air(XBee(0, AP=0))) as ports,
        closing(open_link(f"xbee:{ports.devices[0]}:57600")) as link,
    ):
        assert "for transparent mode use serial:" in link.problem


@needs_pty
def test_a_new_radio_is_found_and_set_up(monkeypatch, capsys):
    monkeypatch.setattr(console, "GUARD_S", 0.1)
    radio = XBee(0, AP=0, BD=3, guard_s=0.05)
    with Plugged(Air(radio)) as ports:
        device, key = ports.devices[0], "00" + "7e" * 15
        changes = ["ap=2", "BD=57600", "ID=0x7D11", "NI=Base 1", f"KY={key}"]
        assert main.main(["radio", "set", *changes, "--connect", device, "--json"]) == 0
    printed = capsys.readouterr().out
    assert json.loads(printed)["url"] == f"xbee:{device}:57600" and "7e7e" not in printed.lower()
    wanted = {"AP": 2, "BD": 6, "ID": 0x7D11, "NI": "Base 1", "KY": int(key, 16)}
    assert wanted.items() <= radio.stored.items()


@needs_pty
def test_a_refused_setting_changes_nothing():
    radio = XBee(0, zigbee=True, AP=2)
    before = dict(radio.settings)
    with Plugged(Air(radio)) as ports:
        with pytest.raises(MavdeckError, match="refuses CH=63; nothing was changed"):
            change_settings(ports.devices[0], {"ID": "1", "KY": "1" * 32, "CH": "63"})
        assert read_settings(ports.devices[0]).values["SH"] == "13A200"
    assert radio.settings == radio.stored == before


@pytest.mark.parametrize(
    "change", ["NI=a,RE", "NI=a\rATRE", "ID=12g", "BD=5760", "SH=1", "RE=1", "AP=4", "KY=secret"]
)
def test_bad_settings_are_refused_before_the_port_is_opened(change, capsys, tmp_path):
    assert main.main(["radio", "set", change, "--connect", str(tmp_path / "absent")]) == 1
    error = capsys.readouterr().err
    assert change[:2] in error and "secret" not in error and "absent" not in error


@needs_pty
def test_settings_that_cannot_be_stored_do_not_take_effect():
    radio = XBee(0, AP=2)
    before, obey = dict(radio.settings), radio._command
    radio._command = lambda name, value: (1, None) if name == "WR" else obey(name, value)
    with Plugged(Air(radio)) as ports, pytest.raises(MavdeckError, match="could not store"):
        change_settings(ports.devices[0], {"ID": "1", "CH": "D"})
    assert radio.settings == before


@needs_pty
def test_a_radio_of_another_make_is_named():
    radio = XBee(0)
    del radio.settings["VR"]
    with Plugged(Air(radio)) as ports, pytest.raises(MavdeckError, match="not an XBee"):
        read_settings(ports.devices[0])
