"""Reboot a disarmed autopilot, and wait until it is back."""

import argparse

from gcs.cli._vehicle import add_link_arguments, connected, require_confirmed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from gcs.live.ground_work import GroundWork

    with connected(args) as (_, vehicle):
        require_confirmed(work := vehicle.service(GroundWork).reboot())
    print(work)
