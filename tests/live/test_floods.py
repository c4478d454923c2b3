"""Beyond the stated limits messages are shed, in words, and orders and heartbeats still work."""

from gcs.live import RequestState, Station
from gcs.live.vehicle import MAX_MESSAGES_PER_S
from gcs.telemetry import events
from onboard.agent import endpoint
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.modes import FORCE
from onboard.protocol.tunnel import Joiner
from tests.support.autopilots import Px4
from tests.support.bench import Bench
from tests.support.wild_messages import hovering_agent


def test_a_vehicle_that_floods_is_still_commanded_and_costs_another_nothing():
    bench = Bench(px4 := Px4(), Px4(system=2), step_s=0.02)
    loud = bench.ready()
    quiet = bench.station.vehicles()[1].flight.store.table("ATTITUDE")
    flood = Encoder(1, 50).encode("DEBUG", value=1) * 1000
    recorded, before, since_s = len(bench.records), quiet.count, bench.now_s
    for step in range(60):
        if step == 40:
            arming = loud.arm()
        bench.station.step(bench.now_s, flood)
        bench.step()
    assert arming.state is RequestState.CONFIRMED and px4.armed
    assert len(bench.records) - recorded > 60_000
    assert 2 < loud.flight.store.table("DEBUG@50").count / MAX_MESSAGES_PER_S < 3.3
    assert quiet.count - before > 10
    assert sum(m.name == "HEARTBEAT" for m in bench.sent(since_s)) >= 2
    assert sum("Over 10,000 messages a second" in e.text for e in loud.flight.events) == 1


def test_a_flooded_agent_says_so_keeps_its_heartbeat_and_stops_at_once():
    simulation, station, heard = hovering_agent(), Encoder(254, 190), []
    agent = simulation.agent
    ask = station.encode("COMMAND_LONG", command=mav.MAV_CMD_REQUEST_MESSAGE, param1=30)
    agent.endpoint.receive(simulation.t_s, ask * 2 * endpoint.MAX_MESSAGES_PER_S)
    for _ in range(600):
        agent.endpoint.receive(simulation.t_s, ask * 10)
        simulation.step()
        heard += Parser().feed(b"".join(agent.endpoint.downlink.pump(simulation.t_s)))
    assert sum(m.name == "HEARTBEAT" for m in heard) >= 3
    assert any("Over 500 messages a second" in m.fields.get("text", "") for m in heard)
    stop = station.encode("COMMAND_LONG", command=mav.MAV_CMD_COMPONENT_ARM_DISARM, param2=FORCE)
    agent.endpoint.receive(simulation.t_s, ask * 10 + stop)
    assert not agent.commander.armed


def test_parameter_names_are_bounded_and_changing_counts_do_not_flood_the_uplink(monkeypatch):
    monkeypatch.setattr(events, "MAX_PARAMETERS", 100)
    sent = []
    station, encoder = Station(sent.append), Encoder(1, 1)
    station.step(0.0, encoder.encode("HEARTBEAT", type=2))
    for n in range(400):
        fields = {"param_id": f"P{n if n % 2 else 0}", "param_count": 1 + n % 3, "param_type": 9}
        station.step(n / 200, encoder.encode("PARAM_VALUE", **fields))
    flight = station.vehicles()[0].flight
    assert len(flight.parameters) <= 100
    assert sum(m.name == "PARAM_REQUEST_LIST" for m in Parser().feed(b"".join(sent))) < 20
    for n in range(400):
        station.step(3.0, encoder.encode("PARAM_VALUE", param_id=f"Q{n}"))
    assert len(flight.parameters) == 100
    assert sum("Over 100 parameters" in event.text for event in flight.events) == 1


def test_tunnel_frames_that_never_end_are_let_go():
    joiner = Joiner()
    for number in range(100):
        joiner.add(0.0, 1, bytes((1, number, 0, 0, 2)))
    assert joiner.add(0.0, 1, bytes((1, 99, 0, 1, 2)))
    assert joiner.add(0.0, 1, bytes((1, 0, 0, 1, 2))) is None
