"""Flies jobs here or on a cluster. Each way yields them as they end, with a result or an error."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed

from onboard.common.errors import MavdeckError
from onboard.sim.campaign.jobs import Job, Result, fly

Outcomes = Generator[tuple[Job, Result | BaseException], None, None]

_CONNECT_S = 10


def fly_locally(jobs: Sequence[Job], processes: int) -> Outcomes:
    if min(processes, len(jobs)) <= 1:
        for job in jobs:
            yield job, _fly_or_fail(job)
        return
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(processes, len(jobs)), context, _follow_parent)
    try:
        futures = {pool.submit(fly, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures.pop(future), future.exception() or future.result()
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def fly_on_cluster(jobs: Sequence[Job], scheduler_url: str) -> Outcomes:
    """The workers must have the same release of Mavdeck installed."""
    try:
        import distributed
    except ImportError as error:
        raise MavdeckError("--scheduler needs dask: pip install 'dask[distributed]'") from error
    try:
        client = distributed.Client(scheduler_url, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MavdeckError(f"cannot reach a dask scheduler at {scheduler_url}: {error}") from error
    with client:
        futures = {client.submit(fly, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures.pop(future), outcome


def _fly_or_fail(job: Job) -> Result | Exception:
    try:
        return fly(job)
    except Exception as error:
        return error


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
