"""Nothing that was written is left out of the table that brings it into use."""

import importlib
import pkgutil

from gcs.live.services.table import ATTACHERS
from widgets.kit.panel import Panel
from widgets.map.layer import Layer
from widgets.map.layers.table import LAYERS
from widgets.panels.table import PANELS

KEYS_IN_STORED_LAYOUTS = """agent_parameters camera deployment disparity flow flow_velocity gains
    inspector instruments link manual map messages mission parameters plots tuning_history
    tuning_notes tuning_proposal tuning_responses tuning_spectrum vehicle"""


def defined_in(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    for module in (importlib.import_module(each.name) for each in found):
        yield from (
            v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__
        )


def subclasses_in(package, base):
    return {c for c in defined_in(package) if isinstance(c, type) and issubclass(c, base)}


def test_every_panel_layer_and_service_is_listed():
    assert subclasses_in("widgets.panels", Panel) == set(PANELS.values())
    assert subclasses_in("widgets.map.layers", Layer) == set(LAYERS)
    named = defined_in("gcs.live.services")
    assert {f for f in named if getattr(f, "__name__", "") == "attach"} == set(ATTACHERS)


def test_panels_keep_the_keys_that_stored_layouts_hold():
    assert set(KEYS_IN_STORED_LAYOUTS.split()) <= set(PANELS)
