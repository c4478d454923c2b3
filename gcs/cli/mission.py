"""Show, convert, upload, download or start a mission, or set the estimator's origin."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from gcs.cli._vehicle import add_link_arguments, connected, print_table, settle, wait_until
from onboard.common.files import require_writable
from onboard.common.numbers import parse_number

if TYPE_CHECKING:
    from gcs.live import Vehicle
    from gcs.missions.mission import Mission

_FILE_HELP = "a .plan or .waypoints file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)

    def action(name: str, text: str, **options: Any) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=text, description=text, **options)

    show = action("show", "list the items, in metres from the mission's home")
    convert = action("convert", "write the mission in the other format")
    upload = action("upload", "send the mission, with its fence if it has one")
    download = action("download", "save the vehicle's mission")
    start = action("start", "fly the mission; the vehicle must be armed")
    origin = action("origin", "tell a vehicle without GPS where it is", negative_values=True)
    for sub in (show, convert, upload, download):
        sub.add_argument("file", metavar="FILE", help=_FILE_HELP)
    convert.add_argument("out", metavar="OUT", help=_FILE_HELP)
    start.add_argument("--speed", metavar="M/S", help="at most, on ArduCopter and PX4 (0.5)")
    origin.add_argument(
        "place", nargs="*", metavar="NUMBER", help="LAT LON [ALT]; indoors, none is needed"
    )
    for sub in (upload, download, start, origin):
        add_link_arguments(sub)


def run(args: argparse.Namespace) -> None:
    from gcs.missions.files import read_mission, require_ending
    from gcs.missions.mission import parse_origin

    if args.action == "show":
        _show(read_mission(args.file))
    elif args.action == "convert":
        _save(args.out, read_mission(args.file))
    else:
        mission = read_mission(args.file) if args.action == "upload" else None
        if args.action == "download":
            require_ending(args.file)
            require_writable(args.file)
        elif args.action == "origin":
            parse_origin(" ".join(args.place))  # a mistake is named before the link is opened
        with connected(args) as (_, vehicle):
            _act(args, vehicle, mission)


def _act(args: argparse.Namespace, vehicle: "Vehicle", mission: "Mission | None") -> None:
    from gcs.live.missions import MissionClient
    from gcs.live.origin import OriginService
    from gcs.missions.mission import parse_origin

    service, origins = vehicle.service(MissionClient), vehicle.service(OriginService)
    wait_until(lambda: not origins.is_asking)
    if mission is not None:
        settle([service.upload(mission)])
    elif args.action == "download":
        settle([request := service.download()])
        if request.mission is not None:
            _save(args.file, request.mission)
    elif args.action == "start":
        if args.speed is not None:
            vehicle.limits = vehicle.limits.changed(speed_mps=parse_number(args.speed))
        settle([service.start()])
    else:
        given = parse_origin(" ".join(args.place))
        settle([origins.set(given if args.place else origins.origin or given)])


def _save(path: str, mission: "Mission") -> None:
    from gcs.missions.files import write_mission

    if left_out := write_mission(path, mission):
        print(f"warning: {left_out}", file=sys.stderr)


def _show(mission: "Mission") -> None:
    from gcs.missions.draft import Draft
    from gcs.missions.table import HEADINGS, entries, rows

    draft = Draft()
    draft.set(mission)
    print_table([HEADINGS[:-1], *([e.text for e in entries(draft, row)] for row in rows(draft))])
