"""Change a vehicle's parameters."""

import argparse
import re
import time
from typing import TYPE_CHECKING

from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number

if TYPE_CHECKING:
    from gcs.live import Connection, Vehicle

_HEAR_ALL_S = 1.2  # every vehicle sends a heartbeat each second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    set_ = actions.add_parser("set", help="set one parameter, and wait for the vehicle to confirm")
    set_.add_argument("name", metavar="NAME")
    set_.add_argument("value", metavar="VALUE", help="with either decimal mark")
    _add_link_arguments(set_)
    set_.set_defaults(act=_set)
    # argparse would take -0,5 and -1e-3 for options.
    set_._negative_number_matcher = re.compile(r"-[\d.,]")


def run(args: argparse.Namespace) -> None:
    args.act(args)


def _add_link_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connect", required=True, metavar="URL")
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


def _set(args: argparse.Namespace) -> None:
    from gcs.live import Connection, RequestState

    value = parse_number(args.value)
    with Connection(args.connect, automatic=False) as connection:
        vehicle = _choose_vehicle(connection, args)
        write = vehicle.parameters.set(args.name, value)
        while write.wait(0.2) is RequestState.PENDING:  # in slices, so that Ctrl-C works on Windows
            pass
    if write.state is not RequestState.CONFIRMED:
        raise MavdeckError(f"cannot set {args.name} to {args.value}: {write.detail}")
    print(f"{args.name} = {write.reported}")
