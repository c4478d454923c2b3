"""A simulated vehicle in a process of its own, and the connection to it."""

import os
import subprocess
import sys
import threading
from pathlib import Path

from gcs.live import Connection
from onboard.common.compiling import PROGRESS
from onboard.common.paths import RESOURCES, find_resource
from onboard.common.sitl import SITLS, FirmwareChoice, find_sitl

_EXIT_PATIENCE_S = 3.0


class SimulatorConnection(Connection):
    """The vehicle flies laps until the operator takes over. It ends when this program does."""

    _what = "simulator"

    def __init__(
        self, scenario: str, record_dir: Path | None = None, choice: FirmwareChoice | None = None
    ) -> None:
        name, words = find_resource("scenario", scenario).stem, ["sim", "--fly"]
        if choice:
            find_sitl(choice.firmware)
            name, words = f"{name} on {SITLS[choice.firmware].title}", words + choice.as_options()
        self._start(f"{name} (simulated)", words, scenario, record_dir)

    def _start(self, title: str, words: list[str], subject: str, record_dir: Path | None) -> None:
        self._title = title
        super().__init__("udpin:127.0.0.1:0", record_dir)
        link = self.url.replace("udpin:", "udpout:")
        paths = [str(RESOURCES.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        # One core is the vehicle's and the other the station's.
        settings = {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
        self._last_words = ""
        command = [*words, "--link", link, "--child", "--", subject]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "onboard", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | settings,
        )
        self._listener = threading.Thread(target=self._listen, name=self._what, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        """Ends when the process does."""
        assert self._process.stderr is not None
        with self._process.stderr as lines:
            for line in lines:
                self._last_words = line.decode(errors="replace").strip() or self._last_words
        self._process.wait()

    @property
    def title(self) -> str:
        return self._title

    @property
    def failure(self) -> str | None:
        """Why the vehicle's process has ended, if it has."""
        if self._listener.is_alive():
            return None
        cause = self._last_words.removeprefix("mavdeck-agent: ") or "no reason given"
        if (code := self._process.returncode) < 0:
            cause = f"killed by signal {-code}"
        return f"the {self._what} has stopped: {cause}"

    @property
    def problem(self) -> str | None:
        if self.failure is None and not self.vehicles():
            is_compiling = self._last_words.startswith(PROGRESS)
            return self._last_words if is_compiling else f"Starting the {self._what}"
        return self.failure or super().problem

    def close(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        try:
            self._process.wait(_EXIT_PATIENCE_S if self.vehicles() else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._listener.join()
        super().close()


class DatasetConnection(SimulatorConnection):
    """An estimator that plays a data set in real time, shown as if it were a vehicle."""

    _what = "replay"

    def __init__(
        self, dataset: Path, estimator: str, camera: Path | None, record_dir: Path | None = None
    ) -> None:
        words = ["replay", f"--estimator={estimator}", *([f"--camera={camera}"] if camera else [])]
        if estimator.endswith("-slam"):
            words.append("--set=SLAM_MAP_RATE=30")  # there is no radio to spare
        self._start(f"{dataset.name} ({estimator})", words, str(dataset), record_dir)
