"""What commands that talk to a vehicle share."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.common.terminal import printable

if TYPE_CHECKING:
    from gcs.live import Connection, Request, Vehicle

_HEAR_ALL_S = 1.2  # every vehicle sends a heartbeat each second


def add_link_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--connect",
        required=required,
        metavar="URL",
        help="such as serial:/dev/ttyUSB0:57600 or udpin:127.0.0.1:14550",
    )
    parser.add_argument("--system", type=int, metavar="ID", help="which of several vehicles")
    parser.add_argument(
        "--timeout", type=_seconds, default=10.0, metavar="S", help="to wait for it (default 10)"
    )


def _seconds(text: str) -> float:
    if not 0 < (seconds := parse_number(text)) <= 86_400:
        raise MavdeckError(f"the time-out must be from 0 to 86400 s, not {text}")
    return seconds


def _choose_vehicle(connection: "Connection", args: argparse.Namespace) -> "Vehicle":
    """Never a guess between several."""
    first = connection.wait_for_vehicle(args.timeout)
    if args.system is None:
        time.sleep(_HEAR_ALL_S)
        if len(connection.vehicles()) == 1:
            return first
    while args.system is not None:
        for vehicle in connection.vehicles():
            if vehicle.system == args.system:
                return vehicle
        if connection.now_s() > args.timeout:
            break
        time.sleep(0.05)
    heard = ", ".join(flight.label for flight in connection.flights())
    raise MavdeckError(f"choose a vehicle with --system; on {connection.url} are: {heard}")


@contextmanager
def connected(args: argparse.Namespace) -> Iterator[tuple["Connection", "Vehicle"]]:
    from gcs.live import Connection

    with Connection(args.connect, automatic=False) as connection:
        vehicle = _choose_vehicle(connection, args)
        yield connection, _agent_of(vehicle, args) if getattr(args, "agent", False) else vehicle


def _agent_of(vehicle: "Vehicle", args: argparse.Namespace) -> "Vehicle":
    from gcs.live.services.agent_parameters import AgentParameters

    if not vehicle.flight.firmware.may_carry_agent:
        return vehicle
    ask = vehicle.service(AgentParameters).ask
    wait_until(ask, args.timeout)
    if (agent := ask()) is None:
        raise MavdeckError(f"no agent is heard behind {vehicle.flight.label}")
    return agent


def wait_until(condition: Callable[[], object], seconds: float = float("inf")) -> bool:
    """In slices, so that Ctrl-C works on Windows."""
    deadline_s = time.monotonic() + seconds
    while not (is_so := bool(condition())) and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return is_so


def await_parameters(vehicle: "Vehicle", patience_s: float) -> dict[str, float]:
    """For as long as the download gets on."""
    parameters = vehicle.parameters
    while not parameters.complete:
        seen = parameters.progress
        if not wait_until(lambda: parameters.complete or parameters.progress != seen, patience_s):  # noqa: B023
            got = f"after {seen[0]} of {seen[1]}" if seen[1] else "before the first"
            raise MavdeckError(f"{vehicle.flight.label} stopped sending parameters {got}")
    return vehicle.flight.parameters.copy()


def download(vehicle: "Vehicle", args: argparse.Namespace) -> dict[str, float]:
    vehicle.parameters.refresh()
    return await_parameters(vehicle, args.timeout)


def settle(requests: Sequence["Request"]) -> None:
    """Prints each outcome, and raises unless all are confirmed."""
    from gcs.live import RequestState

    wait_until(lambda: not any(request.pending for request in requests))
    for request in requests:
        print(printable(str(request)))
    if failed := [r for r in requests if r.state is not RequestState.CONFIRMED]:
        more = f", and {len(failed) - 1} more" if len(failed) > 1 else ""
        raise MavdeckError(f"{failed[0]}{more}")


def require_confirmed(request: "Request", remark: str = "") -> None:
    from gcs.live import RequestState

    wait_until(lambda: not request.pending)
    if request.state is not RequestState.CONFIRMED:
        raise MavdeckError(f"{request}{remark}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """A row's last cell may be as long as it likes."""
    count = max(map(len, rows), default=0)
    widths = [max((len(r[i]) for r in rows if i < len(r) - 1), default=0) for i in range(count)]
    for cells in rows:
        line = "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=False))
        print(printable(line.rstrip()))
