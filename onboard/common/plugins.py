"""Modules chosen by name, so that a new one needs no entry in a table and loads only if used."""

import importlib
import pkgutil
from types import ModuleType

from onboard.common.errors import MavdeckError


def plugin_names(package: str) -> list[str]:
    """The public modules of a package, spelt with hyphens."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return sorted(m.name.replace("_", "-") for m in modules if not m.name.startswith("_"))


def load_plugin(package: str, name: str, kind: str) -> ModuleType:
    names = plugin_names(package)
    if (found := name.strip().lower().replace("_", "-")) not in names:
        raise MavdeckError(f"no {kind} '{name[:40]}': choose from {', '.join(names)}")
    return importlib.import_module(f"{package}.{found.replace('-', '_')}")


def load_all_plugins(package: str) -> list[ModuleType]:
    return [load_plugin(package, name, "module") for name in plugin_names(package)]
