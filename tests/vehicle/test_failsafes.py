"""Failures of the sensors of a vehicle that the agent flies by itself."""

from onboard.protocol.framing import Parser
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation


def fly(simulation, seconds):
    """Returns how many heartbeats were sent."""
    frames = []
    for _ in range(round(seconds * simulation.scenario.rate_hz)):
        simulation.step()
        frames += simulation.agent.endpoint.downlink.pump(simulation.t_s)
    return sum(message.name == "HEARTBEAT" for message in Parser().feed(b"".join(frames)))


def airborne(*changes):
    simulation = Simulation(load_scenario("mocap", changes=changes))
    fly(simulation, 1.5)
    simulation.agent.commander.arm()
    simulation.agent.commander.take_off(0.6)
    fly(simulation, 2.0)
    return simulation, simulation.agent.commander


def notices(simulation):
    return [text for _, text in simulation.agent.notices]


def test_without_an_imu_the_motors_stop_rather_than_run_away():
    simulation, commander = airborne("sensors.imu.outages_s=[[3.5, 99]]")
    fly(simulation, 0.5)
    assert not commander.armed and notices(simulation)[-1] == "No IMU data: motors stopped"
