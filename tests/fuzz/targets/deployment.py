"""A deployment's settings and records, and the target's answers. No connection is made."""

import contextlib
import json
import threading
from types import SimpleNamespace
from unittest import mock

from tests.fuzz.target import Target, from_file
from tests.fuzz.targets.user_files import samples

KNOWN_HOSTS = (
    b"[drone.local]:2222,10.0.0.? ssh-ed25519 AAAA\n@revoked * ssh-rsa BBBB\n"
    b"|1|c2FsdA==|ZGlnZXN0 ssh-rsa CCCC\n# drone\n!a,*.local ssh-rsa DDDD\n"
)
STATUS = {"active": "b", "previous": "a", "releases": ["b", "a"], "dir": "/m", "running": True}
STATUS |= {"running_release": "b", "pid": 9, "state": "running", "armed": False, "problem": None}
STATUS |= {"outranked": ["P"], "links": {"udpin::1": None}, "uptime_s": 1.5, "service": "systemd"}
STATUS |= {"supervisor_pid": None}
MARKERS = {"os_name": "posix", "sys_platform": "linux", "platform_system": "Linux"}
MARKERS |= {
    "platform_machine": "aarch64",
    "python_version": "3.11",
    "python_full_version": "3.11.2",
}
FACTS = {"markers": MARKERS, "platform": "linux-aarch64", "glibc": "2.36", "has_pip": True}
FACTS |= {"environments": []}


def settings(path):
    from gcs.deploy.target import VERSION, Remembered
    from onboard.common.stored import read_stored

    target = read_stored(path, Remembered, VERSION, "settings").target
    target.check()
    assert target.user and target.host.isprintable() and target.known_hosts_path


def known_hosts(path):
    """Whatever the file says, a key that it does not hold is refused."""
    from gcs.deploy.host_keys import KnownHost
    from gcs.deploy.target import DeploymentTarget as Place
    from onboard.common.errors import MavdeckError

    known = KnownHost(Place("pi@drone.local", 2222, known_hosts=str(path)))
    with contextlib.suppress(MavdeckError):
        known.verify(("ssh-ed25519", "c3RyYW5nZXI="), None)
        assert ("ssh-ed25519", "c3RyYW5nZXI=") in known.keys


def release(data, folder):
    from gcs.deploy.manager.layout import Failure, InstallLayout

    (layout := InstallLayout(folder / "target")).create()
    name = "20260101-000000-abcd"
    (layout.releases / name).mkdir(exist_ok=True)
    (layout.releases / name / "release.json").write_bytes(data)
    layout.switch(name)
    with contextlib.suppress(Failure):
        assert layout.history()[0] == name
        layout.prune("")
    assert (layout.releases / name / "release.json").read_bytes() == data


class Channel:
    """It says all at once, and closes."""

    status_event, exit_status = threading.Event(), 0
    status_event.set()

    def __init__(self, data):
        self._said = [b"", b'MAVDECK {"result": null}\n' + data]

    def recv(self, _):
        return self._said.pop()

    def settimeout(self, _):
        pass

    exec_command = sendall = settimeout


def answers(data, folder):
    from gcs.deploy import deployer, remote
    from gcs.deploy.answers import Facts
    from gcs.deploy.requirements import Platform
    from gcs.deploy.target import DeploymentTarget as Place

    transport = SimpleNamespace(open_session=lambda timeout: Channel(data))
    client = SimpleNamespace(get_transport=lambda: transport, close=lambda: None)
    said = []
    with mock.patch.object(remote, "log_in", lambda *_: client):
        session = deployer.Deployer(Place("pi@drone.local"), remote.Operator(said.append))
    said += deployer.describe(session.status()) + session.logs()
    assert "".join(said).isprintable()
    platform = Platform.of(session._remote.ask(Facts, "examine"))
    platform.needs(["a; python_full_version > '3.9' and sys_platform != 'win32'"])
    assert "/" not in "".join(platform.tags()) + str(platform)
    fetched = session.fetch("last", folder / "fetched")
    assert fetched.resolve().parent == (folder / "fetched").resolve()


def answer_seeds(_):
    messages = [{"step": "Starting"}, {"consent": True}, {"result": STATUS}, {"result": ["a line"]}]
    messages += [{"result": FACTS}, {"result": {"0001": {"000.mcap": 3}}}]
    messages += [{"result": None, "size": 3}]
    return [b"".join(b"\nMAVDECK %b\n" % json.dumps(m).encode() for m in messages) + b"abc"]


LISTING = b"# mine\nscikit-learn[a]>=1.5,<2  # why\n\nshapely; python_version > '3.9'\n"
SCRIPT = b'# /// script\n# dependencies = [\n#   "shapely==2.*",\n# ]\n# ///\nimport shapely\n'


def requirements(reader):
    """What passes reaches pip as a name, never as an option, a path or a URL."""

    def parse(data, folder):
        from gcs.deploy import requirement_files
        from gcs.deploy.requirements import Platform
        from onboard.common.files import decode_text

        found = getattr(requirement_files, reader)(decode_text(data), folder / "mine") or []
        lines = [str(requirement) for requirement, _ in found]
        for word in map(str, Platform(MARKERS, "linux-aarch64", "2.36").needs(lines)):
            assert word[0].isalnum() and not set(word) & set("/\\@:; \n\0")

    return parse


TARGETS = {
    "requirements": Target(requirements("listed_requirements"), lambda _: [LISTING]),
    "script_block": Target(requirements("script_dependencies"), lambda _: [SCRIPT]),
    "settings": Target(from_file("d.json", settings), samples("deployment_v1.json"), 80),
    "known_hosts": Target(from_file("known_hosts", known_hosts), lambda _: [KNOWN_HOSTS], 80),
    "release": Target(release, samples("release_v1.json"), 60),
    "answers": Target(answers, answer_seeds),
}
