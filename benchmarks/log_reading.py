"""Opening a log and reading every series, beside pymavlink and pyulog, and from 10 MB to 1 GB."""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from gcs.logs import Log, load
from gcs.telemetry.state import Quantity, history, latest, status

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


def beside_peers() -> None:
    print(f"{'log':34}{'messages':>9}{'peer ms':>9}{'ours ms':>9}{'ratio':>7}")
    for folder in ("tlog", "dataflash", "ulog"):
        for path in sorted((DATA / folder).iterdir()):
            messages = sum(load(path).counts.values())
            peer, ours = partial(read_with_peer, path), partial(read_everything, path)
            # In turns, so that a change in the machine's load falls on both.
            turns = [(best_cpu_s(peer, 1), best_cpu_s(ours, 5)) for _ in range(4)]
            peer_s, ours_s = np.min(turns, axis=0)
            figures = f"{peer_s * 1e3:9.0f}{ours_s * 1e3:9.1f}{peer_s / ours_s:7.0f}"
            print(f"{path.name:34}{messages:9}{figures}", flush=True)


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


def measure_alone(sample: Path, path: Path, runs: int) -> tuple[float, float, float]:
    """CPU seconds, peak memory over the file's size, and seconds for one frame after a seek."""
    load(sample)
    before = psutil.Process().memory_info().rss
    logs: list[Log] = []

    def reopen() -> None:
        logs.clear()
        logs.append(read_everything(path))

    cpu_s = best_cpu_s(reopen, runs)
    memory = (peak_bytes() - before) / path.stat().st_size
    flight, start = logs[0].flights[0], time.process_time()
    places = np.random.default_rng(0).uniform(0, logs[0].duration_s, 200)
    for t_s in places:
        status(flight, t_s)
        history(flight, Quantity.POSITION, t_s - 60, t_s)
        for quantity in Quantity:
            latest(flight, quantity, t_s)
    return cpu_s, memory, (time.process_time() - start) / len(places)


def scale(sizes_mb: list[int]) -> None:
    print(
        f"\n{'log repeated':34}{'MB':>6}{'CPU s':>8}{'× before':>9}{'peak/size':>10}{'seek ms':>9}"
    )
    context = multiprocessing.get_context("spawn")
    for sample in (DATA / name for name in REPEATED):
        previous_s = np.nan
        for megabytes in sizes_mb:
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
                path = Path(folder, sample.name)
                repeat(sample, path, megabytes)
                runs = 1 if megabytes > 100 else 3
                cpu_s, memory, seek_s = pool.submit(measure_alone, sample, path, runs).result()
            figures = f"{cpu_s:8.3f}{cpu_s / previous_s:9.1f}{memory:10.1f}{seek_s * 1e3:9.2f}"
            print(f"{sample.name:34}{megabytes:6}{figures}", flush=True)
            previous_s = cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[10, 100, 1000], metavar="MB")
    sizes_mb = parser.parse_args().sizes
    if not DATA.is_dir():
        raise SystemExit(f"the sample logs are not in {DATA}")
    beside_peers()
    scale(sizes_mb)


if __name__ == "__main__":
    main()
