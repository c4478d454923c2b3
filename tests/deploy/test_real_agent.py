"""The whole way, with the real agent and real pip. Tiny wheels stand for the dependencies."""

import ast
import json
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gcs.deploy import requirements
from gcs.deploy.remote import Operator
from gcs.deploy.wheels import gather_wheels
from gcs.live import Connection
from onboard.common.paths import RESOURCES
from onboard.protocol.keys import create_key
from tests.support.bench import wait_until
from tests.support.sshd import has_ended

ROOT = RESOURCES.parent


def make_wheel(folder, name, tag="py3-none-any", requires=(), files=()):
    info = f"{name}-1.0.dist-info"
    needs = "".join(f"Requires-Dist: {line}\n" for line in requires)
    contents = {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n{needs}",
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n",
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{name}-1.0-{tag}.whl", "w") as wheel:
        for path, text in (contents | dict(files)).items():
            wheel.writestr(path, text)


def use_index(monkeypatch, folder):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))


def test_from_a_bare_target_to_a_signed_heartbeat(deploy, config, folder, tmp_path, monkeypatch):
    make_wheel(tmp_path, "borrowed", files={"borrowed.pth": sysconfig.get_path("purelib")})
    use_index(monkeypatch, tmp_path)
    monkeypatch.setattr(requirements, "agent_dependencies", lambda: ["borrowed"])
    create_key("team")
    with Connection("udpin::0?key=team", tmp_path) as station:
        text = f'links = ["{station.url.replace("udpin", "udpout")}"]\nsystem = 7\n'
        text += "airframe = {mass_kg = 1, radius_m = 0.3}\n"
        first = deploy("--config", config(text))
        assert first["running"] and first["armed"] is False and first["dependencies"] == "installed"
        vehicle = station.wait_for_vehicle(30)
        assert vehicle.system == 7 and wait_until(lambda: vehicle.parameters.complete)

        release = folder / "current"
        assert not (release / "gcs").exists() and not (release / "widgets").exists()
        assert (release / "config").stat().st_mode & 0o077 == 0
        assert not list((folder / "incoming").iterdir())
        refusal = deploy("--config", config(text + "sytem = 8"))
        assert "self-test failed: véhicule.toml, line 4: sytem: unknown key" in refusal
        assert deploy("--status")["pid"] == first["pid"]
        assert deploy("--stop")["running"] is False
    assert json.loads((folder / "data" / "status.json").read_text())["state"] == "stopped"
    wait_until(lambda: has_ended(first["supervisor_pid"]))


def test_wheels_are_those_of_the_targets_platform_and_python(tmp_path, monkeypatch):
    needs = ['extra_one; python_version == "3.99"', 'absent; sys_platform == "win32"']
    for tag in ("manylinux_2_28_aarch64", "manylinux_2_39_aarch64", "manylinux_2_28_x86_64"):
        make_wheel(tmp_path, "native", f"cp399-cp399-{tag}", needs)
    make_wheel(tmp_path, "extra_one")
    use_index(monkeypatch, tmp_path)
    markers = {"python_version": "3.99", "python_full_version": "3.99.0", "sys_platform": "linux"}
    pi = requirements.Platform(markers | {"platform_machine": "aarch64"}, "linux-aarch64", "2.36")
    wanted = requirements.Requirements(["native"], [], "1" * 16)
    gathered = gather_wheels(pi, wanted, Operator())
    assert sorted(path.name for path in gathered.iterdir()) == [
        "extra_one-1.0-py3-none-any.whl",
        "native-1.0-cp399-cp399-manylinux_2_28_aarch64.whl",
    ]
    use_index(monkeypatch, tmp_path / "nowhere")
    assert gather_wheels(pi, wanted, Operator()) == gathered


def test_the_agents_list_has_what_it_imports_and_nothing_of_the_station():
    listed = {canonicalize_name(Requirement(r).name) for r in requirements.agent_dependencies()}
    text = "\n".join(p.read_text(encoding="utf-8") for p in (ROOT / "onboard").rglob("*.py"))
    lines = {line for line in text.split("\n") if line.startswith(("import ", "from "))}
    modules, providers = {line.split()[1].split(".")[0] for line in lines}, packages_distributions()
    imported = {canonicalize_name(name) for module in modules for name in providers.get(module, ())}
    assert imported - {"mavdeck", "dask", "distributed"} <= listed
    assert not listed & {"pyside6-essentials", "pyqtgraph", "vispy", "paramiko", "pygame-ce"}


def test_an_installed_package_deploys_the_same(tmp_path):
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = (
        "import sys, zipfile, pathlib; sys.path.insert(0, sys.argv[1]); "
        "from gcs.deploy import bundle, requirements; "
        "assert bundle.__file__.startswith(sys.argv[1]); "
        "made = bundle.make_bundle(pathlib.Path(), 'minimal'); "
        "print((requirements.agent_dependencies(), zipfile.ZipFile(made.archive).namelist()))"
    )
    command = [sys.executable, "-I", "-c", script, tmp_path / "site"]
    listed, names = ast.literal_eval(subprocess.check_output(command, cwd=tmp_path, text=True))
    assert listed == requirements.agent_dependencies()
    assert {Path(name).parts[0] for name in names} == {"onboard", "resources", "config"}
    assert (tmp_path / "site" / "gcs" / "deploy" / "manager" / "bootstrap.py").is_file()
