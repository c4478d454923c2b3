"""The station over real sockets and pseudo-terminals."""

import os
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest
from pymavlink import mavutil

from gcs.live import Connection, RequestState, Station
from gcs.live.recorder import TlogRecorder
from gcs.live.simulator import SimulatorConnection
from main import main
from onboard.common.errors import MavdeckError
from onboard.protocol.framing import Encoder
from onboard.protocol.links import open_link
from tests.support.autopilots import ArduCopter, Px4, float32
from tests.support.bench import Served, wait_until

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def read_tlog(path):
    """(stamp in microseconds, message), by pymavlink."""
    log = mavutil.mavlink_connection(str(path), dialect="ardupilotmega")
    with closing(log):
        return [(round(m._timestamp * 1e6), m) for m in iter(log.recv_msg, None)]


def serve(*vehicles):
    """On a TCP port; the URL to reach them is `.url`."""
    served = Served(open_link("tcpin::0"), *vehicles)
    served.url = served.link.url.replace("tcpin", "tcp")
    return served


class FarEnd:
    """The vehicle's side of a pseudo-terminal."""

    def __init__(self):
        self._far, self._near = os.openpty()
        os.set_blocking(self._far, False)
        self.url = f"serial:{os.ttyname(self._near)}:57600"

    def read(self, timeout_s):
        is_ready = select.select([self._far], [], [], timeout_s)[0]
        return os.read(self._far, 4096) if is_ready else b""

    def write(self, data):
        os.write(self._far, data)

    def close(self):
        os.close(self._far)
        os.close(self._near)


@pytest.mark.parametrize("kind", ["udp", "tcp", pytest.param("serial", marks=posix_only)])
def test_a_flight_is_flown_and_recorded_both_ways(kind, tmp_path):
    copter, threads = ArduCopter(), set(threading.enumerate())
    far_end = FarEnd() if kind == "serial" else open_link(f"{kind}in::0")
    url = far_end.url.replace("udpin", "udpout").replace("tcpin", "tcp")
    with Connection(url, tmp_path) as connection, Served(far_end, copter):
        vehicle = connection.wait_for_vehicle(30)
        assert connection.vehicle(connection.flights()[0]) is vehicle
        assert connection.bytes_per_s == (5760 if kind == "serial" else None)
        for order in (vehicle.arm, lambda: vehicle.takeoff(1.5), vehicle.land):
            assert order().wait(30) is RequestState.CONFIRMED
        assert vehicle.parameters.set("RATE_P", 0.25).wait(30) is RequestState.CONFIRMED
        wait_until(lambda: vehicle.parameters.complete and vehicle.latest("ATTITUDE"))
        assert connection.problem is None
    assert set(threading.enumerate()) <= threads
    assert vehicle.land().state is RequestState.REFUSED

    records = read_tlog(connection.recording)
    stamps = [stamp for stamp, _ in records]
    names = [m.get_type() for _, m in records]
    assert stamps == sorted(stamps)
    assert abs(stamps[0] / 1e6 - connection.start_unix_s) < 30
    assert all((stamp & 3 == 3) == (m.get_srcSystem() == 255) for stamp, m in records)
    assert names.count("ATTITUDE") == vehicle.flight.store.table("ATTITUDE").count
    arming = [m.get_type() for _, m in records if getattr(m, "command", 0) == 400]
    assert arming[0] == "COMMAND_LONG" and "COMMAND_ACK" in arming  # no reply before its request


def test_a_fast_stream_loses_nothing_whatever_the_wall_clock_does(mavdeck_home, monkeypatch):
    encoder = Encoder(1, 1)
    with Connection("udpin::0", None) as connection, socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.connect(("127.0.0.1", int(connection.url.rpartition(":")[2])))
        peer.send(encoder.encode("ATTITUDE", time_boot_ms=0))  # before any heartbeat
        peer.send(encoder.encode("HEARTBEAT", type=2, autopilot=12))
        table = connection.wait_for_vehicle(30).flight.store.table("ATTITUDE")
        monkeypatch.setattr(time, "time", lambda: 1e9)
        for number in range(1, 4001):
            peer.send(encoder.encode("ATTITUDE", time_boot_ms=number))
            if number % 200 == 0:
                wait_until(lambda number=number: table.count > number)
    assert table.all_rows().data["time_boot_ms"].tolist() == list(range(4001))
    assert connection.recording.parent == mavdeck_home / "logs"
    stamps = [t for t, m in read_tlog(connection.recording) if m.get_type() == "ATTITUDE"]
    assert len(stamps) == 4001 and stamps == sorted(stamps)


def test_an_idle_connection_sleeps(tmp_path, monkeypatch):
    steps = []
    monkeypatch.setattr(Station, "step", lambda *_: steps.append(1))
    with Connection("tcpin::0", tmp_path) as connection:
        socket.create_connection(("127.0.0.1", int(connection.url.rpartition(":")[2]))).close()
        with pytest.raises(MavdeckError, match=r"no vehicle on tcpin.* within 0.3 s"):
            connection.wait_for_vehicle(0.3)
        assert len(steps) < 5 + 15 * connection.now_s()


def test_a_fault_in_the_station_is_shown_and_survived(tmp_path, monkeypatch):
    with serve(Px4()) as served, Connection(served.url, tmp_path) as connection:
        with monkeypatch.context() as patch:
            patch.setattr(Station, "step", lambda *_: 1 / 0)
            wait_until(lambda: "ZeroDivisionError" in (connection.problem or ""))
        assert connection.wait_for_vehicle(30).arm().wait(30) is RequestState.CONFIRMED


@posix_only
def test_a_killed_station_leaves_its_recording(tmp_path):
    program = """
import sys
from gcs.live import Connection
from tests.support.bench import wait_until
connection = Connection(sys.argv[1], sys.argv[2])
vehicle = connection.wait_for_vehicle(60)
vehicle.arm().wait(60)
armed_s = vehicle.now_s
wait_until(lambda: vehicle.now_s > armed_s + 0.9)
import os; os.kill(os.getpid(), 9)
"""
    with serve(Px4()) as served:
        child = subprocess.run([sys.executable, "-c", program, served.url, tmp_path], timeout=120)
    assert child.returncode == -signal.SIGKILL
    (recording,) = tmp_path.iterdir()
    assert [m.result for _, m in read_tlog(recording) if getattr(m, "result", 1) == 0]
    assert any(getattr(m, "command", 0) == 400 for _, m in read_tlog(recording))


def test_a_folder_that_cannot_be_made_does_not_stop_the_flight(tmp_path):
    (tmp_path / "file").touch()
    with serve(Px4()) as served, Connection(served.url, tmp_path / "file" / "logs") as connection:
        assert connection.wait_for_vehicle(30).arm().wait(30) is RequestState.CONFIRMED
        assert connection.recording is None
        assert "cannot record to" in connection.recording_problem


def test_a_full_disk_is_reported_and_caught_up_with(tmp_path):
    recorder, frame = TlogRecorder(tmp_path, 1e9), Encoder(1, 1).encode("HEARTBEAT", type=2)
    file, room = recorder._file, 100

    class Disk:
        close, fileno = file.close, file.fileno

        def write(self, data):
            nonlocal room
            if not room:
                raise OSError(28, "No space left on device")
            written = file.write(data[:room])
            room -= written
            return written

    recorder._file = Disk()
    for second in range(20):
        recorder.add(second, frame, False)
    wait_until(lambda: "No space left" in (recorder.problem or ""))
    room = 10**6
    recorder.close()
    assert recorder.problem is None
    stamps = (struct.pack(">Q", (10**9 + second) * 10**6) for second in range(20))
    assert recorder.path.read_bytes() == b"".join(stamp + frame for stamp in stamps)


def test_a_stalled_disk_holds_up_no_order_and_loses_nothing(tmp_path, monkeypatch):
    stalled, freed, flush = threading.Event(), threading.Event(), TlogRecorder._flush
    with serve(Px4()) as served, Connection(served.url, tmp_path) as connection:
        monkeypatch.setattr(
            TlogRecorder, "_flush", lambda r: (stalled.set(), freed.wait(60), flush(r))
        )
        assert stalled.wait(30)
        state = connection.wait_for_vehicle(30).arm().wait(30)
        freed.set()
    assert state is RequestState.CONFIRMED
    assert any(getattr(m, "command", 0) == 400 for _, m in read_tlog(connection.recording))


def test_recordings_of_one_second_get_different_names(tmp_path):
    with (
        closing(TlogRecorder(tmp_path, 1e9)) as first,
        closing(TlogRecorder(tmp_path, 1e9)) as second,
    ):
        assert first.path != second.path and first.path.name.startswith("2001-09-0")


def test_params_set_takes_either_decimal_mark_and_touches_nothing_else(capsys):
    copter = ArduCopter()
    with serve(copter) as served:
        assert main(["params", "set", "RATE_P", "-0,31", "--connect", served.url]) == 0
    assert copter.parameters["RATE_P"] == float32(-0.31)
    assert capsys.readouterr().out == "RATE_P = -0.31\n"
    assert copter.rates_hz == {"HEARTBEAT": 1.0}


def test_params_set_fails_in_one_line(capsys):
    first, second = Px4(system=1), Px4(system=2)
    with serve(first, second) as served:
        for words, cause in (
            (["RATE_P", "1,000"], "ambiguous"),
            (["RATE_P", "1"], "choose a vehicle with --system"),
            (["RATE_Q", "1", "--system", "2"], "no parameter RATE_Q"),
            (["COUNT", "1.5", "--system", "2"], "not a whole number"),
        ):
            assert main(["params", "set", *words, "--connect", served.url]) == 1
            (line,) = capsys.readouterr().err.splitlines()
            assert cause in line
        assert main(["params", "set", "COUNT", "7", "--system", "2", "--connect", served.url]) == 0
    assert (first.parameters["COUNT"], second.parameters["COUNT"]) == (3, 7)


@posix_only
def test_a_killed_simulator_is_named_and_its_flight_kept(tmp_path):
    with SimulatorConnection("mocap", tmp_path) as connection:
        vehicle = connection.wait_for_vehicle(120)
        wait_until(lambda: vehicle.latest("ATTITUDE"))
        connection._process.kill()
        assert "killed by signal 9" in wait_until(lambda: connection.failure)
    names = [m.get_type() for _, m in read_tlog(connection.recording)]
    assert names.count("ATTITUDE") == vehicle.flight.store.table("ATTITUDE").count
