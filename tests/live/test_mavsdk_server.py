"""The station against a vehicle made of MAVSDK's server plugins."""

from types import SimpleNamespace

import pytest
from mavsdk import ComponentType, Configuration, Mavsdk, log_subscribe, log_unsubscribe
from mavsdk.plugins import action_server, param_server, telemetry_server

from gcs.live import Connection, RequestState
from onboard.protocol.dialect import mav
from tests.support.bench import wait_until

PARAMETERS = {
    "SIXTEEN_LETTERS_": 0.25,
    "NEGATIVE": -5_000_000,
    **{f"GAIN_{n}": n / 8 for n in range(40)},
    **{f"COUNT_{n}": n for n in range(40)},
}


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    log_subscribe(lambda *_: True)  # it warns of each parameter that it sends
    configuration = Configuration.create_with_component_type(ComponentType.AUTOPILOT)
    with (
        Connection("udpin::0", tmp_path_factory.mktemp("logs")) as station,
        Mavsdk(configuration) as sdk,
    ):
        component = sdk.server_component()
        params = param_server.ParamServer(component)
        for name, value in PARAMETERS.items():
            provide = (
                params.provide_param_int if isinstance(value, int) else params.provide_param_float
            )
            provide(name, value)
        action = action_server.ActionServer(component)
        telemetry = telemetry_server.TelemetryServer(component)
        sdk.add_any_connection(station.url.replace("udpin:", "udpout://"))
        vehicle = station.wait_for_vehicle(30)
        yield SimpleNamespace(params=params, action=action, telemetry=telemetry, vehicle=vehicle)
    log_unsubscribe()


def test_parameters_are_listed_and_set(peer):
    parameters = peer.vehicle.parameters
    wait_until(lambda: parameters.complete)
    assert peer.vehicle.flight.parameters == PARAMETERS
    for name, value in (("COUNT_3", 5), ("COUNT_4", -5_000_000), ("SIXTEEN_LETTERS_", 0.5)):
        assert parameters.set(name, value).wait(30) is RequestState.CONFIRMED
    assert peer.params.retrieve_param_int("COUNT_3") == 5
    assert peer.params.retrieve_param_int("COUNT_4") == -5_000_000
    assert peer.params.retrieve_param_float("SIXTEEN_LETTERS_") == 0.5
    assert parameters.set("ABSENT", 1).wait(30) is RequestState.REFUSED


def test_commands_are_refused_and_obeyed(peer):
    vehicle, heard = peer.vehicle, []
    peer.action.subscribe_arm_disarm(lambda _, order, __: heard.append((order.arm, order.force)))
    peer.action.subscribe_takeoff(lambda *_: heard.append("take-off"))
    peer.action.set_armable(False, False)
    assert vehicle.arm().wait(30) is RequestState.REFUSED
    peer.action.set_armable(True, False)
    peer.action.set_disarmable(False, True)
    peer.action.set_allow_takeoff(True)
    assert vehicle.arm().wait(30) is RequestState.CONFIRMED
    assert vehicle.command(mav.MAV_CMD_NAV_TAKEOFF).wait(30) is RequestState.CONFIRMED
    assert vehicle.disarm().wait(30) is RequestState.REFUSED
    assert vehicle.emergency_stop().wait(30) is RequestState.CONFIRMED
    wait_until(lambda: "take-off" in heard and (False, True) in heard)


def test_telemetry_reaches_the_store(peer):
    where = telemetry_server.PositionVelocityNed(
        telemetry_server.PositionNed(1.0, 2.0, -3.0), telemetry_server.VelocityNed(0.0, 0.0, 0.0)
    )
    peer.telemetry.publish_position_velocity_ned(where)
    wait_until(lambda: peer.vehicle.latest("LOCAL_POSITION_NED"))
    assert peer.vehicle.flight.store.series("LOCAL_POSITION_NED.z").values[-1] == -3.0
    assert peer.vehicle.alive
