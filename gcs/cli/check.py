"""Say whether a vehicle is ready to fly indoors, and why not; apply the advice, or undo that."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gcs.cli._vehicle import add_link_arguments, connected, download, require_confirmed, wait_until
from onboard.common.errors import MavdeckError
from onboard.common.terminal import printable, strict_json

if TYPE_CHECKING:
    from gcs.live import Vehicle
    from gcs.live.services.readiness import Assessment, Finding

_LISTENS_S = 1.5  # to the streams that it has just asked for
_SETTLES_S = 45.0  # an estimator, after a reboot
_WORDS_S = 30.0  # for PX4's table of events to cross a radio, the first time
_ROUNDS = 3  # a setting may appear only once another has been changed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)
    change = parser.add_mutually_exclusive_group().add_argument
    change("--apply", action="store_true", help="back up, change the settings, reboot if need be")
    change("--restore", metavar="FILE|last", help="put a backup's values back")
    parser.add_argument("--json", action="store_true", help="print JSON alone")


def run(args: argparse.Namespace) -> None:
    from gcs.live.services.readiness import Weight

    done: dict[str, Any] = {"changed": [], "backup": None}
    with connected(args) as (_, vehicle):
        _read(vehicle, args)
        if args.restore:
            _restore(vehicle, args, done)
        found = _apply(vehicle, args, done) if args.apply else _assess(vehicle, args.timeout)
    cautions = [each for each in found.findings if each.weight is Weight.CAUTION]
    findings = [each for each in found.findings if each not in cautions]
    if args.json:
        lists = {"findings": list(map(_as_json, findings)), "cautions": [c.text for c in cautions]}
        result = {"ready": found.is_ready, **lists, "estimator": found.estimator or None, **done}
        print(strict_json(result, indent=2))
        return
    lines = [f"- {each.text}" for each in findings] + [f"Caution: {c.text}" for c in cautions]
    for line in filter(None, (found.estimator, *lines)):
        print(printable(line))
    if found.is_ready:
        print(f"{vehicle.flight.label} is ready to fly")
    elif not args.restore:
        hint = "; --apply changes the settings" * bool(found.can_apply and not args.apply)
        raise MavdeckError(f"{vehicle.flight.label} is not ready to fly{hint}")


def _as_json(finding: "Finding") -> dict[str, Any]:
    _, *setting = finding.change or (None,) * 4
    return dict(
        zip(("text", "parameter", "value", "advice"), (finding.text, *setting), strict=True)
    )


def _read(vehicle: "Vehicle", args: argparse.Namespace) -> None:
    from gcs.live.services.component_metadata import ComponentMetadata
    from gcs.live.services.readiness import Readiness

    if args.restore or vehicle.service(Readiness).settings():
        download(vehicle, args)
    if vehicle.flight.firmware.has_component_metadata and not vehicle.commands.armed:
        metadata = vehicle.service(ComponentMetadata)
        wait_until(lambda: metadata.has_tried_events, _WORDS_S)


def _assess(vehicle: "Vehicle", patience_s: float, settles_s: float = 0.0) -> "Assessment":
    """Once all is heard. For `settles_s` it also waits for what no setting can mend to pass."""
    from gcs.live.services.readiness import Readiness

    readiness, began_s = vehicle.service(Readiness), vehicle.now_s
    while True:
        readiness.watch()
        wait_until(bool, 0.2)
        found, waited_s = readiness.assess(), vehicle.now_s - began_s
        is_whole = found.is_complete or (waited_s > patience_s and not vehicle.is_transferring)
        is_settled = found.is_ready or found.can_apply or waited_s > settles_s
        if waited_s > _LISTENS_S and is_whole and is_settled:
            return found


def _apply(vehicle: "Vehicle", args: argparse.Namespace, done: dict[str, Any]) -> "Assessment":
    from gcs.live.ground_work import GroundWork

    ground, backup = vehicle.service(GroundWork), None
    if ground.objection:
        raise MavdeckError(f"nothing is changed: {ground.objection}")
    found = _assess(vehicle, args.timeout)
    for _ in range(_ROUNDS):
        if not found.can_apply:
            break
        for change in found.changes:
            _show_change(args, done, change.name, change.value, change.advised)
        work = ground.apply(found, backup)
        if work.backup and not backup:
            backup, done["backup"] = work.backup, str(work.backup)
            _say(args, f"The old values are in {backup}")
        require_confirmed(work, f"; the old values are in {backup}" if backup else "")
        _say(args, str(work))
        found = _assess(vehicle, args.timeout, _SETTLES_S)
    return found


def _restore(vehicle: "Vehicle", args: argparse.Namespace, done: dict[str, Any]) -> None:
    from gcs.live.ground_work import GroundWork
    from gcs.parameters.backups import last_backup

    path = last_backup(vehicle.flight) if args.restore == "last" else Path(args.restore)
    if path is None:
        raise MavdeckError(f"there is no backup of {vehicle.flight.label}")
    ground, done["backup"] = vehicle.service(GroundWork), str(path)
    if ground.objection:
        raise MavdeckError(f"nothing is changed: {ground.objection}")
    _assess(vehicle, args.timeout)  # an agent's report decides which settings there are
    for name, value in (values := ground.differences_from(path)).items():
        _show_change(args, done, name, vehicle.flight.parameters[name], value)
    require_confirmed(work := ground.restore(values))
    _say(args, str(work))


def _show_change(
    args: argparse.Namespace, done: dict[str, Any], name: str, old: float, new: float
) -> None:
    done["changed"].append({"parameter": name, "old": old, "new": new})
    _say(args, f"{name:16}  {old:.7g} -> {new:.7g}")


def _say(args: argparse.Namespace, text: str) -> None:
    if not args.json:
        print(printable(text), flush=True)
