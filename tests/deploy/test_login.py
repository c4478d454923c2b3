import socket
import subprocess

import pytest

from gcs.deploy import remote
from gcs.deploy.deployer import Deployer
from gcs.deploy.ssh import LoginRefused
from gcs.deploy.target import DeploymentTarget, Remembered, recall
from onboard.common.errors import MavdeckError
from tests.support.sshd import keygen


def test_a_question_writes_nothing_on_the_target(deploy, folder):
    assert deploy("--status")["active"] is None
    assert "nothing is deployed" in deploy("--rollback")
    assert not folder.exists()


def test_a_new_host_is_trusted_only_by_its_fingerprint(deploy, sshd, tmp_path):
    known, logins = tmp_path / "known", sshd.log.read_text().count("Accepted")
    known.write_text("other.example ssh-ed25519 AAAA")
    listing = subprocess.check_output(["ssh-keygen", "-lf", sshd.folder / "ed25519.pub"], text=True)
    fingerprint = listing.split()[1]
    assert f"unknown. If {fingerprint} is right" in deploy(known_hosts=str(known))
    assert "unknown" in deploy("--trust", "SHA256:wrong", known_hosts=str(tmp_path / "absent"))
    assert sshd.log.read_text().count("Accepted") == logins
    assert not (tmp_path / "absent").exists()
    assert deploy("--status", "--trust", fingerprint, known_hosts=str(known))["active"] is None
    assert known.read_text().split("\n")[1:] == [f"{sshd.name} {sshd.host_keys[0]}", ""]

    stranger = f"{sshd.name} {keygen(tmp_path / 'stranger')}\n"
    known.write_text(stranger)
    assert "has changed" in deploy("--trust", fingerprint, known_hosts=str(known))
    assert known.read_text() == stranger


def test_known_hosts_as_openssh_writes_and_reads_it(deploy, sshd, tmp_path):
    known, (ed25519, ecdsa) = tmp_path / "known", sshd.host_keys

    def answer(text, hashed=False):
        known.write_text(text)
        if hashed:
            subprocess.run(["ssh-keygen", "-Hf", known], check=True, capture_output=True)
        return deploy("--status", known_hosts=str(known))

    assert "active" in answer(f"{sshd.name} {ecdsa}\n", hashed=True)
    clutter = f"# note\r\n@cert-authority * {ecdsa}\r\nbroken\r\n|1|!|! a b\r\n"
    assert "active" in answer(f"{clutter}pi,[127.0.0.*]:{sshd.port} {ed25519} a comment\r\n")
    assert "unknown" in answer(f"*,!{sshd.name} {ed25519}\n#{sshd.name} {ed25519}\n")
    assert "revoked" in answer(f"{sshd.name} {ed25519}\n@revoked * {ed25519}\n")


def test_failures_name_their_cause(deploy, sshd, tmp_path, monkeypatch):
    keygen(tmp_path / "stranger")
    assert "in with that key" in deploy(identity=str(tmp_path / "stranger"))
    assert "not a private SSH key" in deploy(identity=str(tmp_path / "stranger.pub"))
    assert "cannot read" in deploy(identity=str(tmp_path / "absent"))
    assert "cannot run no; such on" in deploy("--python", "no; such")
    assert "no configuration 'absent.toml'" in deploy("--config", "absent.toml")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "Connection refused" in deploy("--port", closed.getsockname()[1])
    (tmp_path / "file").touch()
    assert "Not a directory" in deploy("--dir", tmp_path / "file" / "below")
    monkeypatch.setattr(remote, "OLDEST_PYTHON", (3, 99))
    assert "needs 3.99 or newer" in deploy("--status")


def test_a_key_with_a_passphrase_and_a_folder_in_the_home(sshd, tmp_path):
    with (sshd.folder / "authorized").open("a") as file:
        file.write(keygen(tmp_path / "locked", "ecdsa", "open sesame") + "\n")
    target = sshd.target("~/a b", identity=str(tmp_path / "locked"))
    for secret in (None, "wrong"):
        with pytest.raises(LoginRefused, match="passphrase"):
            Deployer(target, secret=secret)
    with Deployer(target, secret="open sesame") as deployer:
        assert deployer.status()["dir"] == str(sshd.home / "a b")


def test_remembered_choices_of_this_and_of_a_newer_version(mavdeck_home):
    sample = '{"version": 1, "target": {"address": "pi@drone", "port": 2222}, "offline": true}'
    (mavdeck_home / "deployment.json").write_text(sample)
    assert recall() == Remembered(target=DeploymentTarget("pi@drone", 2222), offline=True)
    (mavdeck_home / "deployment.json").write_text(sample.replace(": 1,", ": 2,"))
    with pytest.raises(MavdeckError, match="Upgrade"):
        recall()
