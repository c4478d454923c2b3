import numpy as np
import pytest

from gcs.telemetry.store import LiveTable, Series, Store, Table
from gcs.views.plots.curves import Curve, Curves


def store_of(t, units=None, name="T", **columns):
    store = Store()
    data = np.rec.fromarrays(list(columns.values()), names=list(columns))
    store.add(Table(name, t, data, units))
    return store


@pytest.mark.parametrize("count", [300, 20_000, 1_000_000])
@pytest.mark.parametrize("view", [(0, 100), (30, 70)])
def test_a_spike_is_drawn_where_it_was_among_few_points(count, view):
    t, values = np.linspace(0, 100, count), np.zeros(count, np.float32)
    values[count // 2], values[3 * count // 5], values[count // 3] = 7, -3, np.nan
    drawn = Curve(Series(t, values)).drawn(*view, 200)
    assert len(drawn.t) <= 410 and drawn.t[0] <= view[0] and drawn.t[-1] >= view[1]
    assert (np.nanmin(drawn.values), np.nanmax(drawn.values)) == (-3, 7)
    assert drawn.t[np.nanargmax(drawn.values)] == pytest.approx(50, abs=0.7)


def test_a_slow_stretch_keeps_its_shape_beside_a_fast_one():
    t = np.r_[np.arange(0, 10, 0.001), np.arange(10, 100, 1.0)]
    drawn = Curve(Series(t, np.sin(t))).drawn(0, 100, 200)
    assert set(range(10, 100)) <= set(drawn.t)


@pytest.mark.parametrize("rate_hz", [2, 500])
def test_an_outage_breaks_the_line(rate_hz):
    t = np.arange(0, 60, 1 / rate_hz)
    t = t[(t < 20) | (t >= 30)]
    drawn = Curve(Series(t, t)).drawn(0, 60, 200)
    assert drawn.t[np.isnan(drawn.values)] == pytest.approx([30])


def test_a_slow_message_is_no_outage():
    t = np.arange(0, 600, 10.0)
    assert not np.isnan(Curve(Series(t, t)).drawn(0, 600, 200).values).any()


@pytest.mark.parametrize("t", [[], [5.0], [5.0] * 1000])
@pytest.mark.parametrize("view", [(0, 1), (0, 10), (9, 10)])
def test_hardly_any_samples_are_no_fault(t, view):
    curves = Curves(store_of(np.array(t), a=np.ones(len(t), bool)))
    derived = curves.get("T.a | per second | smoothed | minus T.a")
    for curve in (curves.get("T.a"), *filter(None, [derived])):
        drawn = curve.drawn(*view, 50)
        assert len(drawn.t) == len(drawn.values) <= 104


def test_figures_are_in_the_unit_on_screen_and_skip_what_is_no_number():
    values = np.r_[np.radians([1, 3]), np.nan, 3.4e38, np.radians(50)]
    curve = Curve(Series(np.arange(5.0), values, "rad"))
    assert curve.figures(0, 3)[:4] == pytest.approx((1, 3, 2, 1))
    assert curve.figures(2, 3) is None and curve.unit == "°"


def test_derived_curves():
    t = np.arange(0, 10, 0.01)
    noise = 0.1 * (-1) ** np.arange(len(t))
    curves = Curves(store_of(t, {"x": "cm", "y": "m"}, x=200 * t, y=2 * t + noise))
    speed = curves.get("T.x | per second")
    assert speed.unit == "m/s" and speed.values() == pytest.approx(2)
    assert curves.get("T.x | per second | per second").unit == "m/s²"
    assert curves.get("T.y | minus T.x").values() == pytest.approx(noise)
    assert curves.get("T.y | smoothed").values()[50:-50] == pytest.approx(2 * t[50:-50], abs=0.02)
    assert [curves.get(n) for n in ("T.z", "T.x | cubed", "T.x | minus U.x", " | ")] == [None] * 4


def test_a_vehicles_own_name_is_never_taken_for_an_operation():
    store = store_of(np.arange(3.0), name="N[a | smoothed]", value=np.arange(3.0))
    assert Curves(store).get("N[a | smoothed].value").values().tolist() == [0, 1, 2]


def test_a_curve_follows_a_live_table():
    store, table = Store(), LiveTable("T", np.dtype([("a", "u1")]), {}, 4)
    curves = Curves(store)
    assert curves.get("T.a | smoothed") is None
    store.add(table)
    for number in range(40):
        table.append(number, bytes([number]))
        assert curves.get("T.a | smoothed").reading(99) == (number, str(number))
