"""Put the agent on a vehicle over SSH, or look after the one that is there."""

import argparse
import getpass
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from onboard.common.errors import MavdeckError
from onboard.common.paths import find_resource, user_dir
from onboard.common.terminal import strict_json

if TYPE_CHECKING:
    from gcs.deploy.deployer import Deployer

_OTHER_ACTIONS = {
    "status": "tell what is active and running",
    "rollback": "go back to the release before",
    "logs": "print the end of the agent's log",
    "stop": "stop the agent",
    "restart": "start the active release, or start it again",
    "recordings": "list the on-board recordings",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("address", metavar="USER@HOST", help="the vehicle's computer")
    add("--port", type=int, default=22, metavar="N", help="of SSH (default: 22)")
    add("--identity", default="", metavar="KEY", help="(default: your SSH agent's and usual keys)")
    add("--known-hosts", default="", metavar="FILE", help="(default: ~/.ssh/known_hosts)")
    add("--trust", metavar="SHA256:...", help="add a new host, if its key has this fingerprint")
    add("--dir", default="mavdeck", metavar="REMOTE", help="(default: mavdeck, in the home folder)")
    add("--python", default="python3", metavar="COMMAND", help="on the target")
    add("--config", metavar="FILE", help="(default: the active release's, or else `minimal`)")
    add("--no-start", action="store_true", help="switch, but start and stop nothing")
    add("--offline", action="store_true", help="gather the dependencies here, and upload them")
    add("--wheels", type=Path, metavar="DIR", help="upload the dependencies from this folder")
    add("--force", action="store_true", help="go on if it is not known whether it is armed")
    action = parser.add_mutually_exclusive_group().add_argument
    for name, text in _OTHER_ACTIONS.items():
        action(f"--{name}", dest="action", action="store_const", const=name, help=text)
    action("--fetch", metavar="RUN", help="copy a recording, or `last`")
    add("--out", type=Path, metavar="DIR", help="for --fetch (default: in the user's folder)")
    add("--json", action="store_true", help="print JSON alone")


def run(args: argparse.Namespace) -> None:
    if args.config and (args.action or args.fetch):
        raise MavdeckError(f"--config makes a new release: leave out --{args.action or 'fetch'}")
    if args.config:
        find_resource("vehicle", args.config)
    if args.wheels and not args.wheels.is_dir():
        raise MavdeckError(f"there is no folder {args.wheels}")
    with _connect(args) as deployer:
        result, lines = _act(deployer, args)
    print(strict_json(result) if args.json else "\n".join(lines))


def _connect(args: argparse.Namespace) -> "Deployer":
    from gcs.deploy.deployer import Deployer
    from gcs.deploy.remote import Operator
    from gcs.deploy.ssh import LoginRefused
    from gcs.deploy.target import DeploymentTarget

    target = DeploymentTarget(
        args.address, args.port, args.identity, args.known_hosts, args.dir, args.python
    )
    operator = Operator() if args.json else Operator(partial(print, flush=True))
    connect = partial(Deployer, target, operator, trust=args.trust, force=args.force)
    try:
        return connect()
    except LoginRefused:
        if args.json or not sys.stdin.isatty():
            raise
    asked = f"Passphrase of {args.identity}" if args.identity else f"Password of {args.address}"
    return connect(secret=getpass.getpass(f"{asked}: "))


def _act(deployer: "Deployer", args: argparse.Namespace) -> tuple[object, list[str]]:
    from gcs.deploy.deployer import describe

    if args.fetch:
        folder = deployer.fetch(args.fetch, args.out or user_dir("recordings"))
        return {"fetched": str(folder)}, [str(folder)]
    if args.action == "logs":
        lines = deployer.logs()
        return {"log": lines}, lines
    if args.action == "recordings":
        runs = deployer.recordings()
        lines = [f"{name}  {size / 1e6:.1f} MB" for name, size in runs.items()]
        return {"recordings": runs}, lines or ["There are no recordings"]
    if args.action == "rollback":
        status = deployer.rollback(start=not args.no_start)
    elif args.action:
        status = getattr(deployer, args.action)()
    else:
        status = deployer.deploy(args.config, not args.no_start, args.offline, args.wheels)
    return status, describe(status)
