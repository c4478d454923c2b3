import pytest

from gcs.logs import load
from gcs.views.plots.curves import Curves
from gcs.views.plots.views import views


@pytest.mark.parametrize(
    "name",
    [
        "tlog/copter45_sitl_flight_v2.tlog",
        "dataflash/copter45_sitl_flight.BIN",
        "ulog/px4_115_quad_flight.ulg",
    ],
)
def test_each_format_fills_the_views(shared_data, name):
    flight = load(shared_data(f"flight/{name}")).flights[0]
    found, curves = views(flight), Curves(flight.store)
    assert {title for title, groups in found.items() if not groups} == {
        "Radio",
        "The agent's computer",
    }
    assert [len(group) for group in found["Attitude against its setpoint"]][:2] == [2, 2]
    assert [len(group) for group in found["Gyro and accelerometer"]] == [3, 3]
    assert all(curves.get(name) for groups in found.values() for group in groups for name in group)
