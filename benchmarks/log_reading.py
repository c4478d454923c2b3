"""Opening a log and reading every series, beside pymavlink and pyulog, and from 10 MB to 1 GB."""

import argparse
import io
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gcs.logs import Log, load
from gcs.telemetry.state import Quantity, history, latest, status
from main import main as mavdeck
from onboard.cli import main as agent

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "flight"
REPEATED = (
    "tlog/copter33_flight_v1.tlog",
    "tlog/copter45_sitl_flight_v2.tlog",
    "dataflash/copter48_sitl_ground_pidr.BIN",
    "dataflash/copter30_text_flight.log",
    "ulog/px4_115_quad_flight.ulg",
)
ULOG_HEADER_BYTES = 16


def read_everything(path: Path) -> Log:
    log = load(path)
    for name in log.names():
        log.series(name).values.copy()  # a view alone would touch no value
    return log


def read_with_peer(path: Path) -> None:
    from pymavlink import DFReader, mavutil
    from pyulog import ULog

    if path.suffix == ".ulg":
        ULog(str(path))
        return
    if path.suffix == ".tlog":
        reader = mavutil.mavlink_connection(str(path), dialect="ardupilotmega")
    elif path.suffix == ".log":
        reader = DFReader.DFReader_text(str(path))
    else:
        reader = DFReader.DFReader_binary(str(path))
    while reader.recv_msg() is not None:
        pass
    reader.close()


def best_cpu_s(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def read_with_events(path: Path) -> object:
    return read_everything(path).flights


def beside_peers() -> None:
    print(f"{'log':34}{'messages':>9}{'peer ms':>9}{'ours ms':>9}{'ratio':>7}  with events too")
    for folder in ("tlog", "dataflash", "ulog"):
        for path in sorted((DATA / folder).iterdir()):
            messages = sum(load(path).counts.values())
            readers = ((read_with_peer, 1), (read_everything, 5), (read_with_events, 5))
            # In turns, so that a change in the machine's load falls on all.
            turns = [[best_cpu_s(partial(read, path), n) for read, n in readers] for _ in range(4)]
            peer_s, ours_s, all_s = np.min(turns, axis=0)
            figures = f"{peer_s * 1e3:9.0f}{ours_s * 1e3:9.1f}{peer_s / ours_s:7.0f}"
            print(f"{path.name:34}{messages:9}{figures}{peer_s / all_s:17.0f}", flush=True)


def repeat(sample: Path, target: Path, megabytes: int) -> None:
    """The sample again and again. Its clock starts over each time, which the readers bridge."""
    whole = sample.read_bytes()
    again = whole[ULOG_HEADER_BYTES:] if sample.suffix == ".ulg" else whole
    with target.open("wb") as file:
        file.write(whole)
        while file.tell() < megabytes * 10**6:
            file.write(again)
        file.truncate(megabytes * 10**6)


def peak_bytes() -> int:
    if psutil.LINUX:  # getrusage would include the parent's peak
        line = Path("/proc/self/status").read_text().partition("VmHWM:")[2]
        return int(line.split()[0]) * 1024
    return getattr(psutil.Process().memory_info(), "peak_wset", 0)


def command(*words: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        if mavdeck([str(word) for word in words]):
            raise RuntimeError(errors.getvalue())


def exported(suffix: str, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, f"out{suffix}")
        if os.name == "posix":  # a CSV takes up to 30 times the log's room
            out.symlink_to(os.devnull)
        command("log", "export", path, "--out", out)


TASKS: dict[str, Callable[[Path], object]] = {
    "info": partial(command, "log", "info"),
    "series": read_with_events,
    **{kind: partial(exported, f".{kind}") for kind in ("tum", "csv", "mcap")},
}


def measure(task: str, sample: Path, path: Path) -> tuple[float, float]:
    """CPU seconds after start-up, and the whole process's peak memory over the file's size."""
    TASKS[task](sample)
    is_long = task in ("csv", "mcap") or path.stat().st_size > 10**8
    cpu_s = best_cpu_s(partial(TASKS[task], path), 1 if is_long else 3)
    return cpu_s, peak_bytes() / path.stat().st_size


def seek_s(path: Path) -> float:
    """For what one frame reads after a seek."""
    log = load(path)
    places, start = np.random.default_rng(0).uniform(0, log.duration_s, 200), time.process_time()
    for t_s in places:
        status(log.flights[0], t_s)
        history(log.flights[0], Quantity.POSITION, t_s - 60, t_s)
        for quantity in Quantity:
            latest(log.flights[0], quantity, t_s)
    return (time.process_time() - start) / len(places)


def alone(work: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def scale(sample: Path, sizes_mb: list[int], tasks: list[str], folder: Path) -> None:
    previous_s: dict[str, float] = {}
    for megabytes in sizes_mb:
        repeat(sample, path := folder / f"repeated{sample.suffix}", megabytes)
        for task in tasks if megabytes <= 100 else ["series"]:
            cpu_s, memory = alone(measure, task, sample, path)
            growth, previous_s[task] = cpu_s / previous_s.get(task, np.nan), cpu_s
            seek = f"{alone(seek_s, path) * 1e3:9.2f}" if task == "series" else ""
            figures = f"{cpu_s:8.3f}{growth:9.1f}{memory:10.1f}{seek}"
            print(f"{sample.name:34}{megabytes:6}{task:>8}{figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[10, 100, 1000], metavar="MB")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS), help="to 100 MB")
    args = parser.parse_args()
    if not DATA.is_dir():
        raise SystemExit(f"the sample logs are not in {DATA}")
    beside_peers()
    if not args.sizes:
        return
    headings = f"{'MB':>6}{'task':>8}{'CPU s':>8}{'× before':>9}{'peak/size':>10}{'seek ms':>9}"
    print(f"\n{'log repeated':34}{headings}")
    with tempfile.TemporaryDirectory() as folder:
        # Our own logs are the hardest on memory: most of their rows are kept by instance too.
        alone(agent, ["sim", "droplet", "--fast", "--duration", "20", "--out", folder])
        for sample in (*(DATA / name for name in REPEATED), Path(folder, "flight.tlog")):
            scale(sample, args.sizes, args.tasks, Path(folder))


if __name__ == "__main__":
    main()
