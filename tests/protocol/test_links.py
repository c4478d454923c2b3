import os
import socket
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from onboard.common.errors import MavdeckError
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.links import list_serial_ports, open_link, serial_port
from onboard.protocol.links.urls import split_url

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda url: stack.enter_context(closing(open_link(url)))


def beat(system=1):
    return Encoder(system, 1).encode("HEARTBEAT", type=2, mavlink_version=3)


def port_of(link):
    return int(link.url.rpartition(":")[2])


def pump(condition, *links):
    """What the first link reads until `condition` holds for it."""
    data, deadline = b"", time.monotonic() + 30
    while not condition(data):
        assert time.monotonic() < deadline
        data += links[0].read(0.01)
        for link in links[1:]:
            link.read(0)
    return data


def receive(link, size):
    return pump(lambda data: len(data) >= size, link)


@pytest.mark.parametrize(
    ("url", "scheme", "address"),
    [
        ("serial:/dev/ttyUSB0:57600", "serial", "/dev/ttyUSB0:57600"),
        ("serial:///dev/ttyUSB0:57600", "serial", "/dev/ttyUSB0:57600"),
        ("serial://COM3:57600", "serial", "COM3:57600"),
        ("/dev/ttyACM0,115200", "serial", "/dev/ttyACM0,115200"),
        ("com14", "serial", "com14"),
        (" UDPIN:0.0.0.0:14550 ", "udpin", "0.0.0.0:14550"),
        ("udp:127.0.0.1:14550", "udpin", "127.0.0.1:14550"),
        ("127.0.0.1:14550", "udpin", "127.0.0.1:14550"),
        ("udp://:14540", "udpin", ":14540"),
        ("udp://127.0.0.1:14540", "udpout", "127.0.0.1:14540"),
        ("tcpout://localhost:5760", "tcp", "localhost:5760"),
        ("tcpin://[::1]:5760", "tcpin", "[::1]:5760"),
    ],
)
def test_spellings(url, scheme, address):
    assert split_url(url) == (scheme, address)


def test_a_device_name_may_hold_colons():
    device = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0"
    assert serial_port.device_and_baud(device) == (device, 57_600)
    assert serial_port.device_and_baud(f"{device}:9600") == (device, 9600)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "is not a link"),
        ("upd:14550", "is not a link"),
        ("udpin:127.0.0.1", "expected HOST:PORT"),
        ("udpout:127.0.0.1:70000", "from 1 to 65535"),
        ("tcp:127.0.0.1:0", "from 1 to 65535"),
        ("serial:", "expected DEVICE:BAUD"),
        ("serial:{tmp}/absent:0", "baud rate"),
        ("serial:{tmp}/absent:57600", "no such device"),
        ("serial:{tmp}/file:57600", "not a serial port"),
    ],
)
def test_bad_urls_name_the_cause(url, cause, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(MavdeckError, match=cause):
        open_link(url.format(tmp=tmp_path))


@pytest.mark.parametrize("url", ["udpin::0", "udp://:0", "udpin:0", "tcpin::0"])
def test_listens_on_loopback_and_refuses_a_port_in_use(url, opened):
    link = opened(url)
    assert ":127.0.0.1:" in link.url
    with pytest.raises(MavdeckError, match="cannot listen"):
        open_link(link.url)


@pytest.mark.parametrize(("listens", "calls"), [("udpin", "udpout"), ("tcpin", "tcp")])
def test_several_peers_are_merged_between_frames_and_all_answered(listens, calls, opened):
    server = opened(f"{listens}::0")
    peers = [opened(f"{calls}::{port_of(server)}") for _ in range(2)]
    for peer in peers:
        pump(lambda _, peer=peer: peer.problem is None, peer)
        peer.write(beat())
        receive(server, len(beat()))
    peers[0].write(beat(7)[:9])
    peers[1].write(beat(8))
    assert receive(server, len(beat())) == beat(8)
    peers[0].write(beat(7)[9:])
    assert receive(server, len(beat())) == beat(7)
    server.write(beat(255))
    assert [receive(peer, len(beat())) for peer in peers] == [beat(255)] * 2


def test_a_long_write_is_cut_between_frames(opened):
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(30)
        opened(f"udpout::{peer.getsockname()[1]}").write(beat() * 200)
        count = 0
        while count < 200:
            datagram = peer.recv(65_536)
            frames = Parser().feed(datagram)
            assert len(frames) * len(beat()) == len(datagram) <= 1200
            count += len(frames)


def test_a_tcp_server_that_comes_late_or_restarts_is_found(opened):
    with closing(open_link("tcpin::0")) as server:
        url = server.url
    client = opened(url.replace("tcpin", "tcp"))
    for _ in range(2):
        pump(lambda _: "trying again" in (client.problem or ""), client)
        client.write(beat(9))  # must not be delivered late
        with closing(open_link(url)) as server:
            pump(lambda _: client.problem is None and server.problem is None, client, server)
            client.write(beat())
            assert receive(server, len(beat())) == beat()


def test_a_departing_tcp_client_costs_no_cpu_and_blocks_nobody(opened):
    server = opened("tcpin::0")
    with socket.create_connection(("127.0.0.1", port_of(server))):
        pump(lambda _: server.problem is None, server)
    pump(lambda _: server.problem is not None, server)
    reads, end_s = 0, time.monotonic() + 0.2
    while time.monotonic() < end_s:
        server.read(0.05)
        reads += 1
    assert reads <= 5
    with socket.create_connection(("127.0.0.1", port_of(server))) as client:
        client.sendall(beat())
        assert receive(server, len(beat())) == beat()


def test_a_tcp_client_that_never_reads_holds_nobody_up(opened):
    server = opened("tcpin::0")
    with socket.create_connection(("127.0.0.1", port_of(server))) as client:
        pump(lambda _: server.problem is None, server)
        client.sendall(beat())
        for _ in range(300):
            server.write(bytes(65_536))
        assert receive(server, len(beat())) == beat()


class Adapter:
    """A USB serial adapter, played by a pseudo-terminal."""

    def __init__(self, serial_number):
        self.far_end, self._near_end = os.openpty()
        self.info = SimpleNamespace(
            device=os.ttyname(self._near_end),
            description="XBee",
            vid=0x0403,
            pid=0x6015,
            serial_number=serial_number,
            location="1-2",
        )

    def close(self):
        os.close(self.far_end)
        os.close(self._near_end)


@needs_pty
def test_a_replugged_port_is_found_by_usb_identity(opened, monkeypatch):
    first = Adapter("A1")
    plugged = [first]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: [a.info for a in plugged])
    link = opened(list_serial_ports()[0].url())
    assert link.bytes_per_s == 5760
    with pytest.raises(MavdeckError, match="another program"):
        open_link(link.url)
    os.write(first.far_end, beat())
    assert receive(link, len(beat())) == beat()

    plugged.clear()
    first.close()
    pump(lambda _: "unplugged" in (link.problem or ""), link)
    link.write(beat(9))
    with closing(Adapter("B2")) as stranger, closing(Adapter("A1")) as again:
        plugged += [stranger, again]
        pump(lambda _: link.problem is None, link)
        link.write(beat(255))
        assert os.read(again.far_end, 100) == beat(255)
