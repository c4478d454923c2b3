"""MAVSDK and MAVProxy against the agent's own process."""

import importlib.util
import queue
import socket
import subprocess
import sys
import threading
import time

import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins import action, param, telemetry
from pymavlink import mavutil

from onboard.services.parameter_storage import ParameterStorage
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.bench import wait_until
from tests.support.flying import agent_process


@pytest.fixture
def agent(tmp_path):
    """Its UDP port on loopback, and its stored parameters."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    store = tmp_path / "stored.json"
    with agent_process("mocap", "--link", f"udpout:127.0.0.1:{port}", "--store", str(store)):
        yield port, lambda: ParameterStorage(store).values


def defaults():
    return Simulation(load_scenario("mocap")).agent.parameters.values


def test_a_script_can_arm_on_the_first_heartbeat(agent):
    script = mavutil.mavlink_connection(f"udpin:127.0.0.1:{agent[0]}")
    try:
        assert script.wait_heartbeat(timeout=60)
        script.arducopter_arm()
        assert script.recv_match(type="COMMAND_ACK", blocking=True, timeout=60).result == 0
    finally:
        script.close()


def test_mavsdk_lists_sets_and_arms(agent):
    port, stored = agent
    with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as sdk:
        sdk.add_any_connection(f"udpin://127.0.0.1:{port}")
        system = sdk.first_autopilot(60.0)
        params, state = param.Param(system), telemetry.Telemetry(system)
        listed = {p.name: p.value for p in params.get_all_params().float_params}
        assert listed == pytest.approx(defaults())
        params.set_param_float("RATE_ROLL_P", 1.25)
        assert stored() == {"RATE_ROLL_P": 1.25}
        wait_until(lambda: state.health().is_armable)
        action.Action(system).arm()
        wait_until(state.armed)


def test_mavproxy_lists_sets_and_arms(agent, tmp_path):
    if importlib.util.find_spec("MAVProxy") is None:
        pytest.skip("MAVProxy is not installed")
    port, stored = agent
    command = [sys.executable, "-u", "-m", "MAVProxy.mavproxy", f"--master=udpin:127.0.0.1:{port}"]
    command += ["--mav20", "--default-modules=param,arm,ftp", "--no-state"]
    lines = queue.Queue()
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        env={"HOME": str(tmp_path)},
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as proxy:
        reader = threading.Thread(target=lambda: [lines.put(line) for line in proxy.stdout])
        reader.start()

        def expect(text, typed=""):
            print(typed, file=proxy.stdin, flush=True)
            deadline_s = time.monotonic() + 90
            while text not in (line := lines.get(timeout=max(deadline_s - time.monotonic(), 0))):
                print(line, end="")
            return line

        try:
            expect(f"Received {len(defaults())} parameters")
            assert float(expect("NAV_SPEED ", "param show NAV_SPEED").split()[-1]) == 0.5
            print("param set RATE_ROLL_P 1.25", file=proxy.stdin, flush=True)
            wait_until(lambda: stored() == {"RATE_ROLL_P": 1.25})
            expect("COMPONENT_ARM_DISARM: ACCEPTED", "arm throttle")
        finally:
            proxy.kill()
            reader.join()
