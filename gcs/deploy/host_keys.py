"""OpenSSH's known_hosts. paramiko's own reader knows neither patterns nor revocation."""

import base64
import contextlib
import hashlib
import hmac
from fnmatch import fnmatchcase

from gcs.deploy.target import DeploymentTarget
from onboard.common.errors import MavdeckError
from onboard.common.files import read_text


class UnknownHost(MavdeckError):
    def __init__(self, name: str, fingerprint: str) -> None:
        super().__init__(
            f"the host key of {name} is unknown. If {fingerprint} is right (`ssh-keygen -lf` on "
            "its /etc/ssh/ssh_host_*_key.pub tells), repeat with --trust and that fingerprint"
        )
        self.fingerprint = fingerprint


def _names(pattern: str, name: str) -> bool:
    if not pattern.startswith("|1|"):
        return fnmatchcase(name, pattern.lower().replace("[", "[[]"))
    with contextlib.suppress(ValueError):
        salt, digest = map(base64.b64decode, pattern[3:].split("|"))
        return hmac.digest(salt, name.encode(), "sha1") == digest
    return False


def _matches(patterns: list[str], name: str) -> bool:
    is_excluded = any(_names(p[1:], name) for p in patterns if p.startswith("!"))
    return not is_excluded and any(_names(pattern, name) for pattern in patterns)


class KnownHost:
    """What the file says of one target. Keys are (type, base64)."""

    def __init__(self, target: DeploymentTarget) -> None:
        host = target.host.lower()
        self._name = host if target.port == 22 else f"[{host}]:{target.port}"
        self._path = target.known_hosts_path
        self.keys: list[tuple[str, str]] = []
        self._revoked: list[tuple[str, str]] = []
        for line in read_text(self._path).split("\n") if self._path.exists() else ():
            words = line.split()
            marker = words.pop(0) if words and words[0][0] in "@#" else ""
            if len(words) >= 3 and _matches(words[0].split(","), self._name):
                kinds = {"": self.keys, "@revoked": self._revoked}
                kinds.get(marker, []).append((words[1], words[2]))

    def verify(self, key: tuple[str, str], trusted_fingerprint: str | None) -> None:
        """A new host is added only by its fingerprint. A changed key is never accepted."""
        digest = hashlib.sha256(base64.b64decode(key[1])).digest()
        fingerprint = f"SHA256:{base64.b64encode(digest).decode().rstrip('=')}"
        if key in self._revoked:
            raise MavdeckError(f"the host key of {self._name} is revoked in {self._path}")
        if key in self.keys:
            return
        if self.keys:
            raise MavdeckError(
                f"the host key of {self._name} has changed, to {fingerprint}: this may be another "
                f"machine. If it was reinstalled, remove its old key from {self._path}"
            )
        if fingerprint != trusted_fingerprint:
            raise UnknownHost(self._name, fingerprint)
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            old = self._path.read_bytes() if self._path.exists() else b""
            with self._path.open("ab") as file:
                file.write(b"\n" if old and not old.endswith(b"\n") else b"")
                file.write(f"{self._name} {' '.join(key)}\n".encode())
        except OSError as error:
            raise MavdeckError(f"cannot write {self._path}: {error.strerror}") from error
