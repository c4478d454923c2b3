"""What the command and the panel can do with a target."""

import re
import tempfile
from pathlib import Path
from typing import Self

from gcs.deploy.answers import DeploymentStatus, Facts, Recordings
from gcs.deploy.bundle import make_bundle
from gcs.deploy.remote import Operator, Remote
from gcs.deploy.requirements import (
    Platform,
    Requirements,
    UsersNeeds,
    agent_requirements,
    with_users,
)
from gcs.deploy.target import DeploymentTarget
from gcs.deploy.wheels import gather_wheels, pack_pip
from onboard.common.errors import MavdeckError
from onboard.common.terminal import printable

_PLAIN_NAME = re.compile(r"\w[\w .+-]{0,60}")


class Deployer:
    """One SSH session. `force` goes on when it cannot be told whether the vehicle is armed."""

    def __init__(
        self,
        target: DeploymentTarget,
        operator: Operator | None = None,
        secret: str | None = None,
        trust: str | None = None,
        force: bool = False,
    ) -> None:
        self._operator = operator or Operator()
        self._force = force
        self._remote = Remote(target, self._operator, secret, trust)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._remote.close()

    def status(self) -> DeploymentStatus:
        return self._remote.ask(DeploymentStatus, "status")

    def logs(self, lines: int = 200) -> list[str]:
        return list(map(printable, self._remote.ask(list[str], "logs", lines=lines)))

    def stop(self) -> DeploymentStatus:
        self._remote.call("stop", force=self._force)
        return self.status()

    def restart(self) -> DeploymentStatus:
        self._remote.call("restart", force=self._force)
        return self.status()

    def rollback(self, start: bool = True) -> DeploymentStatus:
        self._remote.call("rollback", run=start, force=self._force)
        return self.status()

    def deploy(
        self,
        config: str | None = None,
        start: bool = True,
        offline: bool = False,
        wheels: Path | None = None,
    ) -> DeploymentStatus:
        """`offline` brings wheels from this computer at once; `wheels` is a folder of them."""
        remote, say = self._remote, self._operator.say
        with tempfile.TemporaryDirectory() as name:
            bundle = make_bundle(Path(name), config)
            facts = remote.ask(Facts, "examine", force=self._force)
            platform = Platform.of(facts)
            say(f"The target has {platform}")
            users = bundle.needs if config else UsersNeeds(facts.requirements, facts.compiled)
            needs = with_users(agent_requirements(platform), platform, users)
            if extra := (*needs.users, *needs.compiled):
                say(f"Your stages and drivers require {', '.join(extra)}")
            is_reused = needs.environment in facts.environments
            if is_reused:
                say("The dependencies have not changed")
            else:
                if not facts.has_pip:
                    remote.upload([pack_pip(Path(name))])
                self._install(platform, needs, offline, wheels)
            say(f"Uploading release {bundle.release}")
            remote.upload([bundle.archive])
        remote.call(
            "release",
            name=bundle.release,
            config=bundle.config,
            environment=needs.environment,
            requirements=users.wanted,
            compiled=users.compiled,
            run=start,
            force=self._force,
        )
        status = self.status()
        status["dependencies"] = "reused" if is_reused else "installed"
        return status

    def recordings(self) -> dict[str, int]:
        """The bytes of each run."""
        return {run: sum(sizes.values()) for run, sizes in self._runs().items()}

    def fetch(self, run: str, folder: Path) -> Path:
        """Into `folder`/`run`. Files that are whole here are skipped, and a cut one goes on."""
        runs = self._runs()
        run = max(runs) if run == "last" and runs else run
        if run not in runs:
            raise MavdeckError(f"the target has no recording '{run}'")
        (folder / run).mkdir(parents=True, exist_ok=True)
        total, done = max(sum(runs[run].values()), 1), 0
        for name, size in runs[run].items():
            path, draft = folder / run / name, folder / run / f"{name}.part"
            if not path.exists() or path.stat().st_size != size:
                with draft.open("ab") as file:
                    if file.tell() > size:  # it is of another file
                        file.truncate(file.seek(0))
                    while file.tell() < size:
                        file.write(self._read(run, name, file.tell()))
                        self._operator.progress((done + file.tell()) / total)
                draft.replace(path)
            done += size
        return folder / run

    def _read(self, run: str, name: str, offset: int) -> bytes:
        data = self._remote.call("read_recording", run=run, name=name, offset=offset)
        if not isinstance(data, bytes):
            raise MavdeckError(f"{run}/{name} on the target ends early; what came is kept")
        return data

    def _runs(self) -> dict[str, dict[str, int]]:
        """The target's names become paths here, so only plain ones count."""
        return {
            run: {name: size for name, size in sizes.items() if _PLAIN_NAME.fullmatch(name)}
            for run, sizes in self._remote.ask(Recordings, "recordings").items()
            if _PLAIN_NAME.fullmatch(run)
        }

    def _install(
        self, platform: Platform, needs: Requirements, offline: bool, folder: Path | None
    ) -> None:
        remote, say = self._remote, self._operator.say
        request = {
            "environment": needs.environment,
            "wanted": needs.wanted,
            "compiled": needs.compiled,
        }
        if not offline and folder is None:
            say("Installing the dependencies from the target's package index")
            failure = remote.call("install", pins=needs.pins, wheels=None, **request)
            if failure is None:
                return
            say(printable(str(failure)))
        folder = folder or gather_wheels(platform, needs, self._operator)
        if not (wheels := sorted(folder.glob("*.whl"))):
            raise MavdeckError(f"there are no wheels in {folder}")
        megabytes = sum(wheel.stat().st_size for wheel in wheels) / 1e6
        say(f"Uploading and installing {len(wheels)} wheels, {megabytes:.0f} MB")
        remote.upload(wheels)
        if failure := remote.call("install", pins=[], wheels=[w.name for w in wheels], **request):
            raise MavdeckError(printable(str(failure)))


def describe(status: DeploymentStatus) -> list[str]:
    """In words, a line each."""
    if status["active"] is None:
        return [printable(f"Nothing is deployed in {status['dir']}")]
    lines = [f"Active: {status['active']}, in {status['dir']}"]
    lines.append(f"Before it: {status['previous'] or 'none'}")
    if status["running"]:
        motors = {True: "ARMED", False: "disarmed", None: "not known to be disarmed"}
        lines.append(f"The agent is {status['state']}; the vehicle is {motors[status['armed']]}")
    else:
        lines.append(
            "The agent keeps ending: see its log" if status["service"] else "The agent is stopped"
        )
    if status["running"] and status["running_release"] != status["active"]:
        lines.append(f"Until it restarts, {status['running_release']} is what runs")
    if status["service"] == "supervisor":
        lines.append("Without systemd, it does not start by itself after a reboot")
    lines += [f"Link {url}: {problem or 'up'}" for url, problem in status["links"].items()]
    if names := ", ".join(status["outranked"]):
        lines.append(f"Stored values outrank the file's {names}: see `mavdeck params reset`")
    if status["problem"]:
        lines.append(f"It cannot arm: {status['problem']}")
    return list(map(printable, lines))
