"""Make and list keys for MAVLink signing. A link uses one as URL?key=NAME."""

import argparse
import getpass
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("list", help="names, fingerprints and files")
    new = actions.add_parser("new", help="a random key")
    new.add_argument("name", metavar="NAME")
    new.add_argument(
        "--passphrase", action="store_true", help="ask for one, and derive the key as MAVProxy does"
    )
    install = actions.add_parser("install", help="give it to ArduPilot or PX4, over USB only")
    install.add_argument("name", metavar="NAME")
    install.add_argument("--connect", required=True, metavar="URL")


def run(args: argparse.Namespace) -> None:
    from gcs.live.key_transfer import install_key
    from onboard.protocol.keys import create_key, fingerprint, key_names, key_path, read_key

    if args.action == "install":
        print(f"system {install_key(args.name, args.connect)} now signs with '{args.name}'")
        return
    if args.action == "new":
        create_key(args.name, _ask_passphrase() if args.passphrase else None)
    for name in key_names() if args.action == "list" else [args.name]:
        print(f"{name}  {fingerprint(read_key(name))}  {key_path(name)}")


def _ask_passphrase() -> str:
    """Never from the command line, which shells and other users can see."""
    if sys.stdin.isatty():
        return getpass.getpass("Passphrase: ")
    return sys.stdin.readline().rstrip("\r\n")
