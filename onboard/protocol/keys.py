"""Signing keys. URLs and configurations hold only a key's name; the key is in `NAME.key`."""

import contextlib
import hashlib
import os
import re
import secrets
import tomllib
from pathlib import Path

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, require_version, write_atomically
from onboard.common.paths import user_dir
from onboard.protocol.signing import KEY_BYTES, Signer

VERSION = 1


def key_names() -> list[str]:
    return sorted(path.stem for path in user_dir("keys").glob("*.key"))


def key_path(name: str, beside: Path | None = None) -> Path:
    """In the folder `beside` if it is there, else in the user's."""
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", name):
        raise MavdeckError("a key's name has 1 to 40 letters, digits, - and _")
    near = None if beside is None else beside / f"{name}.key"
    return near if near and near.is_file() else user_dir("keys", f"{name}.key")


def create_key(name: str, passphrase: str | None = None) -> Path:
    """Random, or the SHA-256 of a passphrase, as MAVProxy makes it. It never replaces a key."""
    if passphrase == "":
        raise MavdeckError("the passphrase is empty")
    key = hashlib.sha256(passphrase.encode()).digest() if passphrase else None
    path = key_path(name)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            digits = (key or secrets.token_bytes(KEY_BYTES)).hex()
            file.write(f'version = {VERSION}\nkey = "{digits}"\n')
            file.flush()
            os.fsync(descriptor)
    except FileExistsError as error:
        raise MavdeckError(f"there is a key '{name}' already: {path}") from error
    except OSError as error:
        raise MavdeckError(f"cannot write {path}: {error.strerror}") from error
    return path


def read_key(name: str, beside: Path | None = None) -> bytes:
    """No error quotes the file."""
    path = key_path(name, beside)
    if not path.is_file():
        raise MavdeckError(f"no key '{name}': make one with `mavdeck key new {name}`")
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        table = tomllib.loads(read_text(path))
        require_version(path, table.get("version", 1), VERSION)
        if len(key := bytes.fromhex(table["key"])) == KEY_BYTES:
            return key
    raise MavdeckError(f'{path} should hold key = "{2 * KEY_BYTES} hexadecimal digits"')


def fingerprint(key: bytes) -> str:
    """Enough to tell whether two computers have the same key."""
    return hashlib.sha256(b"mavdeck key " + key).hexdigest()[:8]


class Keyring:
    """One `Signer` for each key, whose time stamp outlives the program."""

    def __init__(self, beside: Path | None = None) -> None:
        self._beside = beside
        self._signers: dict[str, tuple[Signer, Path]] = {}

    def signer(self, name: str) -> Signer:
        if name not in self._signers:
            key, floor = read_key(name, self._beside), 0
            path = user_dir("signing", f"{fingerprint(key)}.stamp")
            with contextlib.suppress(MavdeckError, ValueError):
                floor = int(read_text(path))
            self._signers[name] = (Signer(key, floor), path)
        return self._signers[name][0]

    def save_stamp(self, name: str) -> None:
        signer, path = self._signers[name]
        with contextlib.suppress(MavdeckError):  # a full disk must not end the link
            write_atomically(path, f"{signer.stamp()}\n")
