import json
from contextlib import closing

import pytest

import main
from tests.support.sshd import Sshd, end_deployed, use_stand_in_agent

AWKWARD = '-my drone\'s "$HOME" `id`; $(touch x) & 50%h: é*\\n'


@pytest.fixture(scope="module")
def sshd(tmp_path_factory):
    with closing(Sshd(tmp_path_factory.mktemp("sshd"))) as server:
        yield server


@pytest.fixture
def folder(tmp_path):
    """On the target."""
    yield tmp_path / AWKWARD
    end_deployed(tmp_path / AWKWARD)


@pytest.fixture
def stand_in(monkeypatch, tmp_path, folder):
    use_stand_in_agent(monkeypatch, tmp_path / "source", folder)


@pytest.fixture
def deploy(sshd, folder, capfd):
    """Runs the command. Returns its JSON, or the one line with which it failed."""

    def run(*words, **changes):
        code = main.main([*sshd.words(folder, **changes), *map(str, words), "--json"])
        out, error = capfd.readouterr()
        assert (out, error.count("\n")) == ("", 1) if code else error == ""
        return error if code else json.loads(out)

    return run


@pytest.fixture
def config(tmp_path):
    def write(text):
        path = tmp_path / "my configs" / "véhicule.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write
