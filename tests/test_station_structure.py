"""What import-linter cannot say about gcs and widgets."""

import ast
import graphlib
from functools import cache
from pathlib import Path

import grimp

from onboard.protocol.modes import Autopilot

ROOT = Path(__file__).parent.parent


@cache
def sources(*packages):
    paths = (path for package in packages for path in sorted((ROOT / package).rglob("*.py")))
    return {p.relative_to(ROOT).as_posix(): ast.parse(p.read_text(encoding="utf-8")) for p in paths}


def test_only_the_firmware_classes_ask_which_autopilot_it_is():
    naming = {
        name
        for name, tree in sources("gcs", "widgets").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in Autopilot.__members__
        and ast.unparse(node.value).endswith("Autopilot")
        and not name.startswith("gcs/firmware/")
    }
    # These two do not ask, but say: a flight is of no known kind at first, and a ULog is PX4's.
    assert naming == {"gcs/telemetry/flight.py", "gcs/logs/ulog.py"}


def test_no_files_import_each_other_in_a_circle():
    """Also through a package's `__init__`, which the contract on siblings does not see."""
    graph = grimp.build_graph("gcs", "widgets", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 250
