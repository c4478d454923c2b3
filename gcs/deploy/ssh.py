"""Logging in. No credential is offered before the host's key has been verified."""

import logging
import socket
from typing import Any

import paramiko

from gcs.deploy.host_keys import KnownHost
from gcs.deploy.target import DeploymentTarget
from onboard.common.errors import MavdeckError
from onboard.common.paths import from_home
from onboard.protocol.links.base import cause_of

_CONNECT_S, _GREETING_S = 10.0, 30.0
_KEEP_ALIVE_S = 5

logging.getLogger("paramiko").addHandler(logging.NullHandler())  # it would print tracebacks


class LoginRefused(MavdeckError):
    """A password or a passphrase may help."""


class _Verifier(paramiko.MissingHostKeyPolicy):
    """paramiko is told of no key, so it asks about each."""

    def __init__(self, target: DeploymentTarget, trust: str | None) -> None:
        self._known = KnownHost(target)
        self._trust = trust

    def missing_host_key(self, _client: Any, _name: str, key: Any) -> None:
        self._known.verify((key.get_name(), key.get_base64()), self._trust)

    def make_transport(self, *arguments: Any, **options: Any) -> Any:
        """A host has keys of several types: ask for one that we know."""
        transport = paramiko.Transport(*arguments, **options)
        known = {kind for kind, _ in self._known.keys}
        security = transport.get_security_options()
        security.key_types = sorted(
            security.key_types,
            key=lambda kind: ("ssh-rsa" if kind.startswith("rsa-") else kind) not in known,
        )
        return transport


def _private_key(identity: str, passphrase: str | None) -> Any:
    path = from_home(identity)
    try:
        is_locked = False
        for secret in dict.fromkeys((None, passphrase)):
            try:
                return paramiko.PKey.from_path(path, secret.encode() if secret else None)
            except TypeError:
                is_locked = True
    except OSError as error:
        raise MavdeckError(f"cannot read {path}: {cause_of(error)}") from error
    except (ValueError, paramiko.SSHException, paramiko.UnknownKeyType) as error:
        if not is_locked:
            raise MavdeckError(f"{path} is not a private SSH key") from error
    raise LoginRefused(f"{path} needs {'another' if passphrase else 'its'} passphrase")


def log_in(target: DeploymentTarget, secret: str | None = None, trust: str | None = None) -> Any:
    """A paramiko client. `secret` is the identity's passphrase, or else the user's password."""
    target.check()
    key = _private_key(target.identity, secret) if target.identity else None
    verifier, client = _Verifier(target, trust), paramiko.SSHClient()
    client.set_missing_host_key_policy(verifier)
    place = f"{target.host}, port {target.port}"
    try:
        client.connect(
            target.host,
            target.port,
            target.user,
            password=None if key else secret,
            pkey=key,
            allow_agent=key is None,
            look_for_keys=key is None,
            timeout=_CONNECT_S,
            banner_timeout=_GREETING_S,
            auth_timeout=_GREETING_S,
            transport_factory=verifier.make_transport,
        )
    except MavdeckError:
        client.close()
        raise
    except (OSError, EOFError, ValueError, paramiko.SSHException) as error:
        client.close()
        if isinstance(error, paramiko.AuthenticationException) or "authentication" in str(error):
            offered = "that key" if key else "that password" if secret else "any key here"
            refusal = MavdeckError if key else LoginRefused
            raise refusal(f"{place} does not let {target.user} in with {offered}") from error
        cause = next(iter(getattr(error, "errors", {}).values()), error)
        raise MavdeckError(f"cannot reach {place}: {cause_of(cause)}") from error
    client.get_transport().set_keepalive(_KEEP_ALIVE_S)
    client.get_transport().sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client
