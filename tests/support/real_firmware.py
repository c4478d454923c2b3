"""The user's own ArduCopter and PX4 programs (SITL), on their own physics, as vehicles for `Bench`.

Both listen on every interface, so each runs in a network namespace that has only loopback. The
sockets that reach it are made in there and handed out. A second link carries its clock and the
simulation's truth, and the program is stopped whenever it is ahead of the bench: so a test takes as
long as the processor needs, and a busy machine does not change what happens.
"""

import contextlib
import math
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from onboard.geometry import rotations as rot
from onboard.geometry.globe import Origin
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Encoder, Parser

_LEAD_S = 0.04
_PATIENCE_S = 60.0
_SOCKETS = 16  # ArduCopter needs two more after each reboot
_INSIDE = """
import fcntl, os, socket, struct, sys
made = [socket.socket(type=int(sys.argv[2])) for _ in range(int(sys.argv[3]))]
fcntl.ioctl(made[0], 0x8914, struct.pack("16sH22x", b"lo", 0x41))  # SIOCSIFFLAGS: up, running
with socket.socket(fileno=int(sys.argv[1])) as out:
    socket.send_fds(out, [b"."], [each.fileno() for each in made])
os.execv(sys.argv[4], sys.argv[4:])
"""


class RealFirmware:
    """Use it in a `with`. `folder` gets its parameters, its logs and `output.txt`.

    `indoors` takes its GPS away, and gives it the truth as motion capture. It then needs an origin.
    """

    variable = ""
    speed = 10  # at most, against real time
    socket_type = socket.SOCK_STREAM
    truth_message = ""
    indoor_parameters = ()
    odometry_frame = mav.MAV_FRAME_LOCAL_FRD

    def __init__(self, folder, parameters=None, indoors=False):
        if not os.environ.get(self.variable):
            pytest.skip(f"{self.variable} is not set")
        self._unshare = ["unshare", "-rn"]  # also as root: PX4 must not get real-time priority
        if not shutil.which("unshare") or subprocess.run([*self._unshare, "true"]).returncode:
            pytest.skip("no network namespace can be made here")
        self.folder, self.indoors = Path(folder), indoors
        self.parameters = dict(self.indoor_parameters if indoors else ()) | (parameters or {})
        self.yaw_rad = 0.0
        self.program = Path(os.environ[self.variable])
        self.track = []  # the truth: seconds, and north, east and down from where it started
        self._clock_s = self._uptime_s = self._asked_s = 0.0
        self._start = None
        self._links, self._heard = [], b""
        self._parser, self._encoder = Parser(), Encoder(250, 1)
        self._is_stopped = False

    @property
    def position(self):
        return self.track[-1][1:]

    def __enter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        command, variables = self._command()
        ours, theirs = socket.socketpair()
        numbers = map(str, (theirs.fileno(), int(self.socket_type), _SOCKETS))
        with ours, theirs, (self.folder / "output.txt").open("w") as output:
            self.process = subprocess.Popen(
                [*self._unshare, sys.executable, "-c", _INSIDE, *numbers, *map(str, command)],
                cwd=self.folder,
                env=os.environ | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
            theirs.close()
            self._spare = [socket.socket(fileno=fd) for fd in socket.recv_fds(ours, 1, _SOCKETS)[1]]
        return self

    def __exit__(self, *_):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        for each in (*self._links, *self._spare):
            each.close()

    def step(self, now_s, received=b""):
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            try:
                self._links = self._links or self._connect(deadline_s)
                if received:
                    self._links[0].send(received)
                    received = b""
                self._pause(self._clock_s > now_s + _LEAD_S)
                self._read(0.0 if self._clock_s >= now_s else 0.1)
            except ConnectionError:  # it is starting, or starting again
                self._lose_links()
            if self._clock_s >= now_s:
                heard, self._heard = self._heard, b""
                return heard
            self._require_alive(deadline_s)

    def _require_alive(self, deadline_s):
        is_alive = self.process.poll() is None and time.monotonic() < deadline_s
        assert is_alive, (self.folder / "output.txt").read_text(errors="replace")[-2000:]

    def _pause(self, stop):
        if stop != self._is_stopped:
            self._is_stopped = stop
            self.process.send_signal(signal.SIGSTOP if stop else signal.SIGCONT)

    def _read(self, wait_s):
        for _ in range(2000):  # on a busy machine it may talk faster than it can be read
            if not (ready := select.select(self._links, [], [], wait_s)[0]):
                return
            wait_s = 0.0
            for link in ready:
                if not (data := link.recv(65536)):
                    raise ConnectionResetError
                if link is self._links[0]:
                    self._heard += data
                else:
                    for message in self._parser.feed(data):
                        self._watch(message)

    def _watch(self, message):
        if message.name == "ATTITUDE":
            uptime_s = message["time_boot_ms"] / 1000
            self._clock_s += max(uptime_s - self._uptime_s, 0.0) if self._uptime_s else 0.0
            self._uptime_s = uptime_s
        elif message.name == self.truth_message:
            place = self._place(message)
            self._start = self._start or place
            down_m = self._start.altitude_m - place.altitude_m
            self.track.append((self._clock_s, *self._start.to_local(*place[:2]), down_m))
            self.yaw_rad = rot.yaw_of(q := self._attitude(message))
            if self.indoors:
                self._send_odometry(q)
        elif message.name == "HEARTBEAT" and self._clock_s - self._asked_s < 3:
            for name, rate_hz in (("ATTITUDE", 50), (self.truth_message, 30)):
                ask = self._encoder.encode(
                    "COMMAND_LONG",
                    target_system=message.system,
                    target_component=message.component,
                    command=mav.MAV_CMD_SET_MESSAGE_INTERVAL,
                    param1=layout_named(name).id,
                    param2=1e6 / rate_hz,
                )
                self._links[1].send(ask)

    def _send_odometry(self, q):
        unknown = dict.fromkeys(("pose_covariance", "velocity_covariance"), [math.nan] * 21)
        odometry = self._encoder.encode(
            "ODOMETRY",
            time_usec=round(self._uptime_s * 1e6),
            frame_id=self.odometry_frame,
            child_frame_id=mav.MAV_FRAME_BODY_FRD,
            q=q,
            estimator_type=mav.MAV_ESTIMATOR_TYPE_VIO,
            **dict(zip("xyz", self.position, strict=True)),
            **unknown,
        )
        self._links[1].send(odometry)

    def _lose_links(self):
        pass


class RealArduCopter(RealFirmware):
    """The `+` quadrotor. Beyond a frame and calibrations, its parameters are stock."""

    variable = "MAVDECK_ARDUCOPTER"
    truth_message = "SIM_STATE"
    indoor_parameters = {
        "GPS1_TYPE": 0, "VISO_TYPE": 1, "VISO_POS_M_NSE": 0.05, "VISO_DELAY_MS": 30,
        "EK3_SRC1_POSXY": 6, "EK3_SRC1_POSZ": 6, "EK3_SRC1_YAW": 6,
        "EK3_SRC1_VELXY": 0, "EK3_SRC1_VELZ": 0,
        "SERIAL1_OPTIONS": 1024,  # or it would pass the odometry on to the station
    }  # fmt: skip

    def _command(self):
        values = {"FRAME_CLASS": 1, "FRAME_TYPE": 0, "MOT_THST_HOVER": 0.39, "SIM_BARO_RND": 0}
        for axis, offset in zip("XYZ", (5, 13, -18), strict=True):
            values |= {f"COMPASS_OFS{n}_{axis}": offset for n in ("", 2, 3)}
            values |= {f"INS_ACC{n}OFFS_{axis}": 0.001 for n in ("", 2)}
            values |= {f"INS_ACC{n}SCAL_{axis}": 1.001 for n in ("", 2)}
        lines = (f"{name} {value}\n" for name, value in (values | self.parameters).items())
        (self.folder / "start.parm").write_text("".join(lines))
        return [
            self.program,
            "--model",
            "+",
            "--speedup",
            self.speed,
            "--defaults",
            "start.parm",
        ], {}

    def _connect(self, deadline_s):
        """It boots, and opens its second port, only once the first is taken."""
        links = []
        for port in (5760, 5762):
            links.append(link := self._spare.pop())
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while link.connect_ex(("127.0.0.1", port)):
                self._require_alive(deadline_s)
                time.sleep(0.05)
        return links

    def _lose_links(self):
        for link in self._links:
            link.close()
        self._links, self._uptime_s, self._asked_s = [], 0.0, self._clock_s
        self._pause(False)

    def _place(self, message):
        return Origin(message["lat_int"] / 1e7, message["lon_int"] / 1e7, message["alt"])

    def _attitude(self, message):
        return tuple(message[f"q{n}"] for n in range(1, 5))


class RealPx4(RealFirmware):
    """The SIH quadrotor. Its system number is not 1.

    Its start-up script multiplies COM_DL_LOSS_T and the other link time-outs by the speed-up.
    """

    variable = "MAVDECK_PX4"
    socket_type = socket.SOCK_DGRAM
    truth_message = "HIL_STATE_QUATERNION"
    indoor_parameters = {
        "EKF2_GPS_CTRL": 0, "EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "EKF2_MAG_TYPE": 5,
        "EKF2_EVP_NOISE": 0.02, "EKF2_EV_DELAY": 30,
    }  # fmt: skip
    odometry_frame = mav.MAV_FRAME_LOCAL_NED

    def _command(self):
        self._instance = 20 + os.getpid() % 200  # its lock is shared between namespaces
        variables = {f"PX4_PARAM_{name}": str(value) for name, value in self.parameters.items()}
        variables |= {"PX4_SYS_AUTOSTART": "10040", "PX4_SIM_SPEED_FACTOR": str(self.speed)}
        options = ["-d", "-i", self._instance, "-w", self.folder]
        return [self.program / "bin/px4", *options, self.program / "etc"], variables

    def _connect(self, deadline_s):
        links = [self._spare.pop(), self._spare.pop()]
        for link, (ours, its) in zip(links, ((14550, 18570), (14549, 14580)), strict=True):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
            link.bind(("127.0.0.1", ours))
            link.connect(("127.0.0.1", its + self._instance))
        return links

    def limit_rate(self, bytes_per_s=2880):
        """Once it has booted: its link to the station becomes like a radio's serial port."""
        self._pause(False)
        program = [self.program / "bin/px4-mavlink", "--instance", self._instance]
        port = 18570 + self._instance
        for words in (("stop", "-u", port), ("start", "-x", "-u", port, "-r", bytes_per_s)):
            subprocess.run([*map(str, (*program, *words))], check=True, timeout=_PATIENCE_S)

    def _place(self, message):
        return Origin(message["lat"] / 1e7, message["lon"] / 1e7, message["alt"] / 1000)

    def _attitude(self, message):
        return tuple(message["attitude_quaternion"])


def distance_m(a, b):
    """Over the floor."""
    return math.dist(a[:2], b[:2])
