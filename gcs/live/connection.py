"""A live session: a link, its recording and the station, on one thread."""

import logging
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from gcs.live.forwarding import Forward
from gcs.live.recorder import TlogRecorder
from gcs.live.station import Station
from gcs.live.vehicle import Vehicle
from gcs.telemetry.flight import Flight
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from onboard.protocol.links import open_link

_WAIT_S, _WAIT_BUSY_S, _WAIT_ALONE_S = 0.02, 0.005, 0.1
_GATHER_S = 0.002  # lets a fast stream arrive in batches, and other threads take the lock
_TRICKLE_BYTES = 1024  # well within a serial port's buffer
_SHOW_FAULT_S = 10.0


def _clock_s() -> float:
    """It runs on while the laptop sleeps, or an old order would be sent when it wakes."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


class Connection:
    """Records into `record_dir`, or the user's log folder. See `Station` for `automatic`."""

    def __init__(self, url: str, record_dir: Path | None = None, *, automatic: bool = True) -> None:
        self._link = open_link(url)
        self.url = self._link.url
        self.start_unix_s = time.time()
        self._start_s = _clock_s()
        self._recorder = TlogRecorder(Path(record_dir or user_dir("logs")), self.start_unix_s)
        self._executor = ThreadPoolExecutor(1, "slow work")
        self._station = Station(
            self._link.write, self._link.bytes_per_s, self._recorder.add, automatic, self._executor
        )
        self.forwards: list[Forward] = []
        self._fault: tuple[float, str] | None = None
        self._has_vehicle = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link {self.url}", daemon=True)
        self._thread.start()

    @property
    def title(self) -> str:
        return self.url

    @property
    def problem(self) -> str | None:
        """Why the link does not work just now."""
        if self._fault and self.now_s() - self._fault[0] < _SHOW_FAULT_S:
            return self._fault[1]
        is_empty = not self.vehicles()  # else its words would hide those of vehicles that fly
        return self._link.problem or (
            self._station.lone_agent.problem(self.now_s()) if is_empty else None
        )

    @property
    def recording(self) -> Path | None:
        return self._recorder.path

    @property
    def recording_problem(self) -> str | None:
        return self._recorder.problem

    @property
    def received_bytes_per_s(self) -> float:
        return self._station.received_bytes_per_s

    @property
    def bytes_per_s(self) -> float | None:
        """The link's limit, if it has one."""
        return self._station.bytes_per_s

    def details(self) -> list[str]:
        """Of the radio and of signing, a line each."""
        return self._link.details()

    def forward(self, url: str, may_command: bool = False) -> Forward:
        """Let a second station see the vehicles."""
        forward = Forward(url, may_command, self.url)
        with self._station.lock:
            self.forwards = [*self.forwards, forward]
        return forward

    def stop_forwarding(self) -> None:
        with self._station.lock:
            forwards, self.forwards = self.forwards, []
        for forward in forwards:
            forward.link.close()

    def now_s(self) -> float:
        return _clock_s() - self._start_s

    def vehicles(self) -> list[Vehicle]:
        return self._station.vehicles()

    def flights(self) -> list[Flight]:
        return [vehicle.flight for vehicle in self.vehicles()]

    def vehicle(self, flight: Flight) -> Vehicle:
        for vehicle in self.vehicles():
            if vehicle.flight is flight:
                return vehicle
        raise MavdeckError(f"{flight.label} is not on {self.url}")

    def wait_for_vehicle(self, timeout_s: float) -> Vehicle:
        """The first that was heard."""
        if not self._has_vehicle.wait(timeout_s):
            garbled = "bytes arrive, but no heartbeat; is the baud rate right?"
            cause = self.problem or (garbled if self.received_bytes_per_s else "nothing arrives")
            raise MavdeckError(f"no vehicle on {self.url} within {timeout_s:g} s: {cause}")
        return self.vehicles()[0]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                try:
                    self._step()
                except Exception as error:
                    self._report(error)
            self._station.close()
        finally:
            self._recorder.close()
            self._link.close()
            self._executor.shutdown()
            self.stop_forwarding()

    def _step(self) -> None:
        station = self._station
        wait_s = _WAIT_BUSY_S if station.uplink.backlog else _WAIT_S
        data = self._link.read(wait_s if self._has_vehicle.is_set() else _WAIT_ALONE_S)
        station.step(self.now_s(), data)
        with station.lock:
            for forward in self.forwards:
                for message in forward.exchange(data):
                    station.relay(message)
        if not self._has_vehicle.is_set() and station.vehicles():
            self._has_vehicle.set()
        if data:
            may_doze = station.is_at_rest and not self.forwards and len(data) < _TRICKLE_BYTES
            time.sleep(_WAIT_S if may_doze else _GATHER_S)

    def _report(self, error: Exception) -> None:
        text = f"fault in the station: {error!r}"
        if not self._fault or self._fault[1] != text:
            logging.getLogger(__name__).exception("the link's thread failed")
        self._fault = (self.now_s(), text)
        time.sleep(_WAIT_S)
