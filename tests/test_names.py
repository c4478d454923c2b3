"""A search for a class finds one, and the algorithms' classes say what they are."""

import ast
from collections import Counter
from pathlib import Path

ONBOARD = Path(__file__).resolve().parents[1] / "onboard"
ALGORITHMS = ("avoidance", "control", "estimation", "geometry", "mapping", "slam", "vision")


def classes(*folders):
    paths = (path for folder in folders for path in (ONBOARD / folder).rglob("*.py"))
    nodes = (node for path in paths for node in ast.parse(path.read_bytes()).body)
    return [node for node in nodes if isinstance(node, ast.ClassDef)]


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for node in classes(".", "../gcs", "../widgets"))
    counts.subtract(["Priority", "Change"])  # the station's are public, and the agent's are not
    del counts["Options"]  # the name by which a world generator's are found
    assert [name for name, count in counts.items() if count > 1 and name[0] != "_"] == []


def test_each_class_of_the_algorithms_has_a_docstring():
    nodes = classes(*ALGORITHMS, "common", "protocol/payloads")
    assert [node.name for node in nodes if not ast.get_docstring(node)] == []


def test_each_folder_of_tests_is_a_package():
    """import-linter looks into no other."""
    folders = {path.parent for path in Path(__file__).parent.rglob("test_*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []
