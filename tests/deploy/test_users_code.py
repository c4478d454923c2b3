"""A user's own stages and drivers, and what they require, on their way to the vehicle."""

import importlib
import json
import sys
import sysconfig
import zipfile

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

from gcs.deploy import requirements
from gcs.deploy.bundle import make_bundle
from gcs.deploy.manager.layout import CARRIED_PACKAGES
from gcs.deploy.remote import Operator
from gcs.deploy.wheels import gather_wheels
from onboard.common.errors import MavdeckError
from tests.deploy.test_real_agent import make_wheel, use_index

VEHICLE = 'links = ["udpin:127.0.0.1:0"]\nairframe = {mass_kg = 1, radius_m = 0.3}\n'
MARKERS = {"python_version": "3.11", "python_full_version": "3.11.2", "sys_platform": "linux"}
PI = requirements.Platform(MARKERS | {"platform_machine": "aarch64"}, "linux-aarch64", "2.36")
STAGE = """\
from pathlib import Path
from onboard.api import *
{imports}

class STAGE(Stage):
    class Options(Config):
        tables: list[str] = []

    def warm_up(self):
        assert all(Path(name).read_text() == "42" for name in self.options.tables)
        {warm_up}
"""
DRIVER = """\
from onboard.api import *
import time

class SENSOR(Driver):
    def read(self, clock):
        time.sleep(0.05)
        return []
"""


def stage(imports="", warm_up="pass"):
    return STAGE.format(imports=imports, warm_up=warm_up)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Builds a project and installs it as pip does from a folder."""
    (site := tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(site)

    def build(name, files, extra="", editable=False):
        project = write(tmp_path / name, files)
        write(project, {"pyproject.toml": f'[project]\nname = "{name}"\nversion = "1.0"\n{extra}'})
        versions = ["editable" if editable else "standard"]
        wheel = next(WheelBuilder(str(project)).build(directory=str(project), versions=versions))
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(site)
        origin = {"url": project.as_uri(), "dir_info": {"editable": editable}}
        (site / f"{name}-1.0.dist-info/direct_url.json").write_text(json.dumps(origin))
        for listing in site.glob("*.pth"):
            sys.path.append(listing.read_text().strip())
        importlib.invalidate_caches()

    return build


def test_files_and_packages_run_on_a_vehicle_that_has_none_of_them(
    deploy, config, folder, tmp_path, monkeypatch, install
):
    (index := tmp_path / "index").mkdir()
    make_wheel(index, "borrowed", files={"borrowed.pth": sysconfig.get_path("purelib")})
    for name in ("by_block", "by_listing", "by_package", "by_native"):
        make_wheel(index, name, files={f"{name}.py": ""})
    offer = "[mavdeck.stages]\nnative = native:STAGE\n"
    files = {"native.py": stage("import by_native"), "native-1.0.dist-info/entry_points.txt": offer}
    tag = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
    make_wheel(index, "native", tag, ["mavdeck", "by_native"], files)
    with zipfile.ZipFile(next(index.glob("native-*"))) as wheel:
        wheel.extractall(tmp_path / "site")
    use_index(monkeypatch, index)
    monkeypatch.setattr(requirements, "agent_dependencies", lambda: ["borrowed"])
    install("lab_maths", {"lab_maths/__init__.py": ""})
    install(
        "lab_stages",
        {"src/lab_stages/__init__.py": stage("import lab_maths, by_package")},
        'dependencies = ["mavdeck", "lab-maths", "by-package"]\n'
        'optional-dependencies.plots = ["absent"]\n'
        'entry-points."mavdeck.stages".packaged = "lab_stages"\n'
        '[tool.hatch.build]\ndev-mode-dirs = ["src"]',
        editable=True,
    )
    block = '# /// script\n# dependencies = ["by-block", "absent; os_name == \'nt\'"]\n# ///\n'
    sources = write(
        tmp_path / "algorithms",
        {
            "near.py": block + stage("import by_block, helpers.deep"),
            "helpers/__init__.py": "",
            "helpers/deep.py": "",
            "table.txt": "42",
            "unrelated.py": "",
            "far/driver.py": "import by_listing\n" + DRIVER,
            "far/requirements.txt": "by_listing>=1  # why\nmavdeck\n",
        },
    )
    path = config(
        f"{VEHICLE}[sensors.mine]\nkind = '{sources}/far/driver.py'\nrequired = false\n"
        '[stages.near]\nkind = "../algorithms/near.py"\ntables = ["../algorithms/table.txt"]\n'
        "[stages.packaged]\n[stages.native]\n"
    )
    first = deploy("--config", path)
    assert isinstance(first, dict), first
    assert first["running"] and first["dependencies"] == "installed"
    assert not list((folder / "current").rglob("unrelated.py"))
    assert str(sources) not in next((folder / "current").rglob(path.name)).read_text("utf-8")

    write(sources, {"helpers/deep.py": "def fail():\n    return 1 / 0\n"})
    write(sources, {"near.py": block + stage("import helpers.deep", "helpers.deep.fail()")})
    refusal = deploy("--config", path)
    assert "self-test failed" in refusal and "deep.py, line 2: ZeroDivisionError" in refusal
    assert deploy("--status")["pid"] == first["pid"]

    sources.rename(tmp_path / "gone")
    again = deploy("--no-start")  # with the active release's configuration, and so its needs
    assert again["previous"] == first["active"] and again["dependencies"] == "reused"
    deploy("--stop")


@pytest.mark.parametrize(
    "files, words",
    [
        ({"mine.py": "\n\ndef f(:"}, "mine.py, line 3: SyntaxError"),
        ({}, "cannot read"),
        *(
            ({"mine.py": "", "requirements.txt": f"# a\n{line}"}, "requirements.txt, line 2: '")
            for line in ("-e .", "--index-url x", "a @ file:///a", "../a", "a.whl", "a===../b")
        ),
        ({"mine.py": '# /// script\n# dependencies = [\n# "-r x"]\n# ///'}, "py, line 3: '-r x'"),
        ({"mine.py": "\n# /// script\n# dependencies = 1\n# ///"}, "line 2: dependencies must"),
        ({"mine.py": "# /// script\n# dependencies = []"}, "has no line `# ///`"),
        ({"mine.py": "", "requirements.txt": "NumPy<2"}, "line 1: NumPy<2 clashes with numpy=="),
        ({"mine.py": "", "requirements.txt": "llvmlite<0.1"}, "clashes with llvmlite=="),
    ],
)
def test_a_mistake_is_placed_before_the_vehicle_is_touched(config, tmp_path, files, words):
    path = config(VEHICLE + '[stages.a]\nkind = "mine.py"')
    write(path.parent, files)
    with pytest.raises(MavdeckError, match=r"véhicule\.toml, line 3: stages\.a: ") as caught:
        make_bundle(tmp_path, str(path))
    assert words in str(caught.value)


def test_nothing_is_run_and_nothing_needless_goes(config, tmp_path):
    path = config(
        f'{VEHICLE}[stages.a]\nKind = "mine.py"\nlog = "/etc/hostname"\nnote = "{"x" * 5000}"\n'
        '[stages.b]\nkind = "absent.py"\nenabled = false\n[stages.c]\nkind = "/on/the/vehicle.py"\n'
        '[stages.ekf-slam]\nsave_map = "requirements.txt"'
    )
    source = '# /// script\n# dependencies = ["numpy", "vispy<0.1"]\n# ///\nraise SystemExit'
    write(path.parent, {"mine.py": source, "requirements.txt": "-e ."})
    bundle = make_bundle(tmp_path, str(path))
    with zipfile.ZipFile(bundle.archive) as archive:
        carried = [name for name in archive.namelist() if name.startswith("config/")]
    assert carried == ["config/véhicule.toml", "config/mine.py"]
    own = requirements.agent_requirements(PI)
    needs = requirements.with_users(own, PI, bundle.needs)
    assert needs.users == ("numpy", "vispy<0.1") and needs.environment != own.environment
    assert f"numpy=={np.__version__}" in needs.pins and "vispy" not in " ".join(needs.pins)
    assert requirements.with_users(own, PI, requirements.UsersNeeds([], [])) == own
    with pytest.raises(MavdeckError, match="plain requirement"):  # as a vehicle might answer
        requirements.with_users(own, PI, requirements.UsersNeeds(["--no-index"], []))


def test_a_pure_package_goes_with_its_data_and_entry_points(config, tmp_path, install):
    files = {"probes/__init__.py": DRIVER, "probes/gains.csv": "1"}
    install("probes", files, 'entry-points."mavdeck.sensors".my_probe = "probes"')
    bundle = make_bundle(tmp_path, str(config(VEHICLE + "[sensors.my-probe]")))
    with zipfile.ZipFile(bundle.archive) as archive:
        names = {n.removeprefix(CARRIED_PACKAGES) for n in archive.namelist() if "probes" in n}
    info = "/probes-1.0.dist-info"
    assert names == {*(f"/{n}" for n in files), f"{info}/METADATA", f"{info}/entry_points.txt"}


def test_a_clash_further_down_does_not_unpin_the_agent(tmp_path, monkeypatch):
    make_wheel(tmp_path, "ours")
    make_wheel(tmp_path, "theirs", requires=["ours>1"])
    use_index(monkeypatch, tmp_path)
    needs = requirements.Requirements(["ours", "theirs"], ["ours==1.0"], "2" * 16, ("theirs",))
    with pytest.raises(MavdeckError, match=r"tested versions: .*theirs 1\.0 depends on ours>1"):
        gather_wheels(PI, needs, Operator())
