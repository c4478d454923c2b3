"""A real OpenSSH server on loopback, with its own keys, home folder and PATH."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import venv
from pathlib import Path

import psutil
import pytest

from gcs.deploy import bundle, requirements
from gcs.deploy.target import DeploymentTarget
from tests.support.bench import wait_until

SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH')}:/usr/sbin:/usr/local/sbin")
HERE = Path(__file__).parent


def keygen(path, kind="ed25519", passphrase=""):
    """Returns the public key, as a line of known_hosts ends."""
    subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", passphrase, "-f", path], check=True)
    return " ".join(Path(f"{path}.pub").read_text().split()[:2])


class Sshd:
    """Its `python3` has no packages, not even pip, and its `systemctl` is a stand-in."""

    def __init__(self, folder):
        if SSHD is None or sys.platform == "win32":
            pytest.skip("needs OpenSSH's server")
        if os.getuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)  # as root, it will not start without
        self.folder, self.home, self.bin = folder, folder / "home", folder / "python" / "bin"
        self.home.mkdir()
        (self.home / ".bashrc").write_text("printf 'Welcome aboard'\n")
        venv.create(folder / "python", symlinks=True)
        self.command("systemctl", "exit 1")
        self.command("sudo", 'shift; exec "$@"')
        self.host_keys = [keygen(folder / kind, kind) for kind in ("ed25519", "ecdsa")]
        self.identity, self.known_hosts = folder / "identity", folder / "known_hosts"
        (folder / "authorized").write_text(keygen(self.identity) + "\n")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.name = f"[127.0.0.1]:{self.port}"
        self.known_hosts.write_text(f"{self.name} {self.host_keys[0]}\n")
        (folder / "config").write_text(
            f"ListenAddress 127.0.0.1:{self.port}\nPidFile none\nStrictModes no\nUsePAM no\n"
            f"HostKey {folder}/ed25519\nHostKey {folder}/ecdsa\nPermitUserRC no\n"
            f"AuthorizedKeysFile {folder}/authorized\nPasswordAuthentication no\n"
            f"SetEnv HOME={self.home} PATH={self.bin} PIP_NO_INDEX=1\n"
        )
        self.log = folder / "log"
        self.process = subprocess.Popen([SSHD, "-D", "-f", folder / "config", "-E", self.log])
        wait_until(lambda: self.log.exists() and "listening" in self.log.read_text())

    def command(self, name, script):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def target(self, folder, **changes):
        usual = {"identity": str(self.identity), "known_hosts": str(self.known_hosts)}
        address = f"{getpass.getuser()}@127.0.0.1"
        return DeploymentTarget(address, self.port, folder=str(folder), **usual | changes)

    def words(self, folder, **changes):
        target = self.target(folder, **changes)
        words = ["deploy", target.address, "--port", str(target.port), f"--dir={target.folder}"]
        return [*words, "--identity", target.identity, "--known-hosts", target.known_hosts]

    def sessions(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def close(self):
        for process in self.sessions():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.terminate()
        self.process.wait()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def end_deployed(folder):
    """By the process ids that the deployment has noted."""
    for name in ("supervisor", "agent"):
        with contextlib.suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(json.loads((folder / "run" / name).read_text())["pid"])
            if str(folder) in process.cmdline():
                for each in (process, *process.children()):
                    each.kill()


def use_stand_in_agent(monkeypatch, source, folder):
    """Deployments to `folder` then take a fraction of a second, and find their dependencies."""
    (source / "onboard").mkdir(parents=True)
    shutil.copy(HERE / "stand_in_agent.py", source / "onboard" / "__main__.py")
    (source / "onboard" / "__init__.py").touch()
    (source / "resources" / "vehicles").mkdir(parents=True)
    (source / "resources" / "vehicles" / "minimal.toml").touch()
    monkeypatch.setattr(bundle, "_SOURCE", source)
    needs = requirements.Requirements([], [], "0" * 16)
    monkeypatch.setattr("gcs.deploy.deployer.agent_requirements", lambda _: needs)
    (folder / "environments" / needs.environment).mkdir(parents=True)
