"""Show or change the settings of an XBee on a serial port."""

import argparse
import json

from onboard.common.errors import MavdeckError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    show = actions.add_parser("show", help="in any mode, and at any usual baud rate")
    change = actions.add_parser("set", help="store them in the radio, and read them back")
    change.add_argument("changes", nargs="+", metavar="NAME=VALUE", help="such as AP=2 BD=57600")
    for action in (show, change):
        action.add_argument("--connect", required=True, metavar="URL", help="or just the device")
        action.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> None:
    from onboard.protocol.links.xbee_settings import LABELS, change_settings, read_settings

    if args.action == "show":
        settings = read_settings(args.connect)
    elif all("=" in change for change in args.changes):
        settings = change_settings(args.connect, dict(c.split("=", 1) for c in args.changes))
    else:
        raise MavdeckError("write each change as NAME=VALUE")
    if args.json:
        print(json.dumps({"url": settings.url, "settings": settings.values}))
        return
    for name, value in settings.values.items():
        print(f"{name}  {LABELS[name]:28} {value}")
    print(f"Connect with {settings.url}")
