"""A curve's name, as a workspace holds it, over samples of any bits."""

import numpy as np

from gcs.telemetry.store import Store, Table
from gcs.views.plots.curves import Curves
from tests.fuzz.target import Target

ROW = np.dtype([("wait", "u1"), ("a", "f4"), ("b", "i1", 2), ("text", "S1")])


def curve(data, folder):
    name, _, samples = data.partition(b"\n")
    rows = np.frombuffer(samples, ROW, len(samples) // ROW.itemsize)
    store = Store()
    store.add(Table("T", np.cumsum((rows["wait"] / 64.0) ** 4), rows, {"a": "rad"}))
    if found := Curves(store).get(name.decode(errors="replace")):
        t, values, _ = found.drawn(1.0, 300.0, 8)
        assert len(t) == len(values) <= 34 and (np.diff(t) >= 0).all()
        if figures := found.figures(1.0, 300.0):
            assert np.nanmin(values) <= figures.low <= figures.high <= np.nanmax(values)
        found.reading(50.0)


NAMES = [b"T.a", b"T.b[1] | per second | smoothed", b"T.a | minus T.b[0]"]

TARGETS = {"curve": Target(curve, lambda _: [name + b"\n" + bytes(range(256)) for name in NAMES])}
