"""The agent between two peers that are not ours: MAVSDK's server plugins, and its client."""

import threading
from contextlib import closing, contextmanager

from mavsdk import ComponentType, Configuration, Mavsdk, log_subscribe, log_unsubscribe
from mavsdk.plugins import action, action_server, param, param_server

from onboard.runtime.configuration import load_configuration
from onboard.runtime.loop import Runtime
from tests.support.bench import wait_until
from tests.support.flight_controllers import FlyingPx4

CONFIG = """links = ["udpin:127.0.0.1:0"]
airframe = { mass_kg = 1.0, radius_m = 0.3 }
recording.enabled = false
controller = { kind = "px4", url = "udpin:127.0.0.1:0" }
"""


@contextmanager
def running(path):
    stop = threading.Event()
    with closing(Runtime(load_configuration(path), path.parent)) as runtime:
        thread = threading.Thread(target=runtime.run, args=(stop,))
        thread.start()
        log_subscribe(lambda *_: True)
        try:
            yield runtime
        finally:
            stop.set()
            thread.join()
            log_unsubscribe()


def peer(kind):
    return Mavsdk(Configuration.create_with_component_type(kind))


def test_it_checks_mavsdks_autopilot_and_routes_its_client(tmp_path):
    (path := tmp_path / "vehicle.toml").write_text(CONFIG)
    with (
        running(path) as runtime,
        peer(ComponentType.AUTOPILOT) as autopilot,
        peer(ComponentType.GROUND_STATION) as station,
    ):
        bridge, component = runtime.vehicle.bridge, autopilot.server_component()
        params, orders = param_server.ParamServer(component), action_server.ActionServer(component)
        for name, value in (FlyingPx4.SETTINGS | {"COM_OBL_RC_ACT": 3}).items():
            is_int = isinstance(value, int)
            (params.provide_param_int if is_int else params.provide_param_float)(name, value)
        orders.set_armable(True, False)
        autopilot.add_any_connection(runtime.route.report.controller.replace("udpin:", "udpout://"))
        station.add_any_connection(
            next(iter(runtime.route.report.problems)).replace("udpin:", "udpout://")
        )

        wait_until(lambda: bridge._preflight.is_complete)
        wait_until(lambda: [line[:19] for line in bridge.advice()] == ["COM_OBL_RC_ACT is 3"])
        system = wait_until(lambda: station.first_autopilot(1.0))
        param.Param(system).set_param_int("COM_OBL_RC_ACT", 4)
        wait_until(lambda: not bridge.advice())
        action.Action(system).arm()
        wait_until(lambda: bridge.armed)
