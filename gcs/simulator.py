"""A simulated vehicle in a process of its own, and the connection to it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from gcs.live import Connection
from onboard.common.paths import RESOURCES, find_resource

_EXIT_PATIENCE_S = 3.0


class SimulatorConnection(Connection):
    """The vehicle flies laps until the operator takes over. It ends when this program does."""

    _what = "simulator"

    def __init__(self, scenario: str, record_dir: Path | None = None) -> None:
        title = f"{find_resource('scenario', scenario).stem} (simulated)"
        self._start(title, ["sim", "--fly"], scenario, record_dir)

    def _start(self, title: str, words: list[str], subject: str, record_dir: Path | None) -> None:
        self._title = title
        super().__init__("udpin:127.0.0.1:0", record_dir)
        link = self.url.replace("udpin:", "udpout:")
        paths = [str(RESOURCES.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        # One core is the vehicle's and the other the station's.
        settings = {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._failure: str | None = None
        command = [*words, "--link", link, "--child", "--", subject]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "onboard", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._errors,
            env=os.environ | settings,
        )

    @property
    def title(self) -> str:
        return self._title

    @property
    def failure(self) -> str | None:
        """Why the vehicle's process has ended, if it has."""
        if self._failure is None and self._process.poll() is not None and not self._errors.closed:
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
            cause = lines[-1].removeprefix("mavdeck-agent: ") if lines else "no reason given"
            self._failure = f"the {self._what} has stopped: {cause}"
        return self._failure

    @property
    def problem(self) -> str | None:
        if self.failure is None and not self.vehicles():
            return f"Starting the {self._what}. Its first run compiles for a while."
        return self.failure or super().problem

    def close(self) -> None:
        try:
            self._process.communicate(timeout=_EXIT_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._errors.close()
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
