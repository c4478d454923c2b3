"""Parameters and on-board logs from real ArduCopter and PX4 (SITL), beside MAVProxy and MAVSDK.

Everything runs in real time. Each station is a process of its own, which reaches the firmware over
loopback TCP, either directly or through the radio model at 57,600 baud, where a share of the frames
is lost in each direction. ArduCopter's port then runs at that baud rate, PX4's streams are held to
its default 1,200 B/s, and the radio's buffer is endless, as with flow control: a station that asks
for everything at once loses nothing by it. The clock runs from the station's first request until it
reports that it has finished, and the result is compared with the vehicle's. The last column is the
longest time that anything, such as a command's acknowledgement, had to wait in the radio.

It needs MAVDECK_ARDUCOPTER and MAVDECK_PX4, and leaves out a firmware that is not named.
"""

import argparse
import contextlib
import os
import random
import select
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from gcs.parameters import differences, read_parameters
from onboard.protocol.framing import Parser
from onboard.sim.radio import RadioConfig
from tests.support.bench import FrameLossChannel
from tests.support.real_firmware import RealArduCopter, RealPx4

LINKS = {"TCP": None, "radio": 0.0, "radio, 5 % lost": 0.05, "radio, 20 % lost": 0.2}
LOG_BYTES = {"TCP": 5_000_000, "radio": 100_000}
PATIENCE_S = 120.0
MAVSDK = """
import sys, threading
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.log_files.log_files import LogFiles, LogFilesResult
with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as sdk:
    sdk.add_any_connection(f"tcpout://127.0.0.1:{sys.argv[1]}")
    logs, done, entries = LogFiles(sdk.first_autopilot(20)), threading.Event(), None
    while not entries:
        try:
            entries = logs.get_entries()
        except Exception:
            pass
    on_news = lambda result, *_: result == LogFilesResult.NEXT or done.set()
    logs.download_log_file_async(entries[0], sys.argv[2], on_news)
    done.wait()
    print("Finished", flush=True)
"""
# These change by themselves.
RESTLESS = ("STAT_", "BARO1_GND", "BARO2_GND", "COMPASS_DEC", "INS_GYR")


class Copter(RealArduCopter):
    speed = 1
    name, log_id = "ArduCopter", 1

    def __init__(self, folder, log, has_radio):
        slow = {"SIM_BAUDLIMIT_EN": 1, "SERIAL0_BAUD": 57} if has_radio else {}
        super().__init__(folder, slow)
        (folder / "logs").mkdir(parents=True)
        (folder / "logs/00000001.BIN").write_bytes(log)
        (folder / "logs/LASTLOG.TXT").write_text("1\n")

    def port(self):
        self._links = self._connect(time.monotonic() + 30)
        self._links[1].close()
        return self._links[0]


class Px4(RealPx4):
    speed = 1
    name, log_id = "PX4", 0

    def __init__(self, folder, log, has_radio):
        super().__init__(folder, {"SDLOG_MODE": -1})
        self.bytes_per_s = 1200 if has_radio else 100_000
        (folder / "log/2026-01-01").mkdir(parents=True)
        (folder / "log/2026-01-01/12_00_00.ulg").write_bytes(log)

    def port(self):
        while "returned successfully" not in (self.folder / "output.txt").read_text():
            time.sleep(0.2)
        for words in (f"start -x -u 19000 -o 19001 -r {self.bytes_per_s}", "boot_complete"):
            command = [self.program / "bin/px4-mavlink", "--instance", str(self._instance)]
            subprocess.run([*command, *words.split()], check=True, capture_output=True)
        self._links = [link := self._spare.pop()]
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        link.bind(("127.0.0.1", 19001))
        link.connect(("127.0.0.1", 19000))
        return link


class BehindAgent:
    """`mavdeck-agent sim --firmware`. The radio is the simulator's, which loses packets."""

    def __init__(self, kind, folder, log, loss):
        self.name, self.log_id = f"{kind.name}, agent", kind.log_id
        kind(folder / "autopilot", log, False)  # which only puts the log there
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._address = free.getsockname()
        words = f"sim mocap --firmware {kind.name.lower()} --set radio.loss={loss}"
        words += f" --link tcpin:127.0.0.1:{self._address[1]} --store {folder}/agent.json"
        self._command = [sys.executable, "-m", "onboard", *words.split(), "--out", folder]

    def __enter__(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.PIPE)
        self._process.stdout.readline()
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.communicate()

    def port(self):
        link = socket.create_connection(self._address)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return link


class Bridge(threading.Thread):
    """Between the firmware's port and one station. It notes when `asks` is first true."""

    def __init__(self, port, loss, asks):
        super().__init__(daemon=True)
        self.server = socket.create_server(("127.0.0.1", 0))
        self.number = self.server.getsockname()[1]
        self.began_s, self.worst_s = None, 0.0
        self.stop = threading.Event()
        self._port, self._loss, self._asks = port, loss, asks

    def run(self):
        config, parser = RadioConfig(buffer_bytes=1 << 24), Parser()
        up, down = (FrameLossChannel(config, seed, self._loss or 0.0) for seed in (1, 2))
        station = None
        while not self.stop.is_set():
            ready = select.select([self._port, station or self.server], [], [], 0.002)[0]
            now_s, asked, told = time.monotonic(), b"", b""
            with contextlib.suppress(OSError):
                while self._port in ready and len(told) < 1 << 16:
                    told += self._port.recv(1 << 16, socket.MSG_DONTWAIT)
            if self.server in ready:
                station = self.server.accept()[0]
                station.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if station is None:
                continue
            try:
                if station in ready and not (asked := station.recv(1 << 16)):
                    break
                if self.began_s is None and any(map(self._asks, parser.feed(asked))):
                    self.began_s = now_s
                if self._loss is not None:
                    up.write(now_s, asked)
                    down.write(now_s, told)
                    waits_s = (1 - down.free_fraction) * config.buffer_bytes / down.bytes_per_s
                    self.worst_s = max(self.worst_s, waits_s)
                    asked, told = up.read(now_s), down.read(now_s)
                if asked:
                    self._port.sendall(asked)
                station.sendall(told)
            except OSError:
                break
        for each in filter(None, (station, self.server)):
            each.close()


def timed(port, loss, asks, command, finished, typed=None, folder=None):
    """Seconds, or None if it gave up; and the longest wait in the radio."""
    bridge = Bridge(port, loss, asks)
    bridge.start()
    words = [word.format(port=bridge.number) if "{port}" in word else word for word in command]
    environment = os.environ | {"HOME": folder, "MAVDECK_HOME": folder, "PYTHONUNBUFFERED": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    said, seconds, deadline_s = b"", None, time.monotonic() + PATIENCE_S
    with subprocess.Popen(words, cwd=folder, env=environment, bufsize=0, **pipes) as station:
        while time.monotonic() < deadline_s and seconds is None:
            if select.select([station.stdout], [], [], 0.5)[0]:
                if not (data := station.stdout.read(1 << 16)):
                    break
                said += data
            if bridge.began_s and finished in said:
                seconds = time.monotonic() - bridge.began_s
            elif typed and not bridge.began_s and (line := typed(said)):
                station.stdin.write(line.encode())
                time.sleep(1.5)
        if seconds is None:
            print(said[-300:].decode(errors="replace"), file=sys.stderr)
        time.sleep(0.5)  # for its file
        station.kill()
    bridge.stop.set()
    bridge.join()
    return seconds, bridge.worst_s


def mavdeck(*words):
    return [sys.executable, "-m", "main", *words, "--connect", "tcp:127.0.0.1:{port}"]


def mavproxy(modules):
    options = f"--master=tcp:127.0.0.1:{{port}} --streamrate=-1 --default-modules={modules}"
    return [sys.executable, "-m", "MAVProxy.mavproxy", "--mav20", *options.split()]


def show(name, link, station, seconds, worst_s, ours_s, is_exact):
    figures = "gave up" if seconds is None else f"{seconds:7.2f}"
    ratio = f"{seconds / ours_s:7.2f}" if seconds and ours_s else ""
    wait = f"{worst_s:.2f}" if worst_s else ""
    exact = "exact" if is_exact else "WRONG"
    print(f"{name:32}{link:18}{station:10}{figures:>8}{ratio:>8}{exact:>7}{wait:>8}", flush=True)


def parameters(firmware, port, link, loss, folder):
    def asks(message):
        return message.name.startswith(("PARAM_REQUEST", "FILE_TRANSFER"))

    ours = timed(port, loss, asks, mavdeck("params", "save", "a.parm"), b"written", None, folder)
    time.sleep(3.5)
    theirs = timed(port, loss, asks, mavproxy("ftp,param"), b"Saved", None, folder)
    time.sleep(3.5)
    both = [Path(folder, name) for name in ("a.parm", "mav.parm")]
    is_exact = all(path.exists() for path in both) and not any(
        # MAVProxy's files have six decimals.
        old is None or new is None or abs(old - new) > 1e-6 * max(1, abs(old))
        for name, old, new in differences(*map(read_parameters, both))
        if not name.startswith(RESTLESS)
    )
    for station, figures in (("Mavdeck", ours), ("MAVProxy", theirs)):
        show(f"{firmware.name} parameters", link, station, *figures, ours[0], is_exact)


def logs(firmware, port, link, loss, log, folder):
    def typed(said):
        if b"numLogs" in said:
            return f"log download {firmware.log_id} MAVProxy\n"
        return "log list\n" if b"Detected vehicle" in said else None

    ours_s = None
    for station, command, finished in (
        ("Mavdeck", mavdeck("log", "download", "last", "--out", "Mavdeck"), b"written"),
        ("MAVProxy", mavproxy("log"), b"Finished"),
        ("MAVSDK", [sys.executable, "-c", MAVSDK, "{port}", "MAVSDK"], b"Finished"),
    ):
        keys = typed if station == "MAVProxy" else None
        seconds, worst_s = timed(
            port,
            loss,
            lambda m: m.name == "LOG_REQUEST_DATA",
            command,
            finished,
            keys,
            folder,
        )
        ours_s, path = ours_s or seconds, Path(folder, station)
        name = f"{firmware.name} log, {len(log) / 1e6:g} MB"
        show(
            name,
            link,
            station,
            seconds,
            worst_s,
            ours_s,
            path.exists() and path.read_bytes() == log,
        )


def measure(kind, link, has_agent, only):
    log, loss = random.Random(0).randbytes(LOG_BYTES[link.partition(",")[0]]), LINKS[link]
    with tempfile.TemporaryDirectory() as folder:
        if has_agent:
            vehicle, loss = BehindAgent(kind, Path(folder, "vehicle"), log, loss), None
        else:
            vehicle = kind(Path(folder, "vehicle"), log, loss is not None)
        with vehicle, contextlib.closing(vehicle.port()) as port:
            time.sleep(8)  # it boots
            if kind is Copter and only != "logs":
                parameters(vehicle, port, link, loss, folder)
            if only != "parameters":
                logs(vehicle, port, link, loss, log, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", nargs="+", type=int, default=range(4), help=", ".join(LINKS))
    parser.add_argument("--firmware", choices=("arducopter", "px4"))
    parser.add_argument("--only", choices=("parameters", "logs"))
    parser.add_argument("--agent", action="store_true", help="through it, on the radio links")
    args = parser.parse_args()
    print(f"{'':32}{'link':18}{'station':10}{'s':>8}{'ratio':>8}{'':7}{'wait s':>8}")
    for kind in (Copter, Px4):
        if os.environ.get(kind.variable) and args.firmware in (None, kind.name.lower()):
            for number in args.links:
                if number or not args.agent:
                    measure(kind, list(LINKS)[number], args.agent, args.only)


if __name__ == "__main__":
    main()
