"""The first code to run on the target. Even an old Python must get as far as saying so."""

import importlib.machinery
import json
import sys


class _Memory:
    """Imports the manager from the text that was sent, so that a mere question writes nothing."""

    def __init__(self, sources: "dict[str, str]") -> None:
        self._sources = sources

    def find_spec(self, name: str, *_: object) -> "importlib.machinery.ModuleSpec | None":
        if name not in self._sources:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package="." not in name)  # type: ignore[arg-type]

    def create_module(self, _: object) -> None:
        return None

    def exec_module(self, module: object) -> None:
        names = vars(module)
        exec(compile(self._sources[names["__name__"]], names["__name__"], "exec"), names)


def boot(sources: "dict[str, str]", folder: str, oldest: "list[int]") -> None:
    if list(sys.version_info[:2]) < oldest:
        found, needed = sys.version.split()[0], ".".join(map(str, oldest))
        error = "the target has Python " + found + ", and the agent needs " + needed + " or newer"
        print("\nMAVDECK " + json.dumps({"error": error + ": name another with --python"}))
        return
    sys.meta_path.insert(0, _Memory(sources))
    importlib.import_module("manager.requests").serve(sources, folder)
