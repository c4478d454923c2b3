"""A log names orders and their outcomes as the live station did."""

import pytest

from gcs.logs import load
from gcs.telemetry.flight import WARNING, EventKind, Flight
from gcs.telemetry.order_words import Acknowledgement, Sent, recorded_orders
from gcs.tuning import Tuner, usual_excitation
from onboard.protocol.framing import Parser
from tests.support.autopilots import ArduCopter
from tests.support.bench import Bench, SimulatedAgent


def recorded(bench):
    sent, answers = [], []
    for t_s, frame, _ in bench.records:
        (m,) = Parser().feed(frame)
        if m.name == "COMMAND_ACK":
            answers.append(Acknowledgement(t_s, m["command"], m["result"]))
        elif m.name in ("COMMAND_LONG", "COMMAND_INT"):
            params = [m[name] for name in m.layout.field_names[-7:]]
            sent.append(Sent(t_s, m["command"], params, m.fields.get("frame")))
    return sent, answers


@pytest.mark.parametrize("kind", [SimulatedAgent, ArduCopter])
def test_a_flight_reads_the_same_live_and_recorded(kind):
    bench = Bench(kind(), step_s=0.02)
    vehicle = bench.ready()
    orders = [vehicle.arm, vehicle.hold, lambda: vehicle.set_mode("AUTO"), vehicle.land]
    if kind is SimulatedAgent:  # ArduCopter takes these in two steps, which a log shows
        orders[1:1] = (lambda: vehicle.takeoff(1.5), lambda: vehicle.go_to(2.5, 2, -1))
        orders.insert(0, lambda: vehicle.service(Tuner).excite(usual_excitation("rate", "roll")))
    for order in (*orders, vehicle.emergency_stop, lambda: vehicle.command(31_014)):
        bench.settle(order())
        bench.run(1.0)
    if kind is ArduCopter:  # likewise an arming in LAND
        bench.settle(vehicle.set_mode("STABILIZE"))
    bench.up_is_cut = True
    bench.settle(vehicle.arm())
    live = [event[2:] for event in vehicle.flight.events if event.kind is EventKind.COMMAND]
    assert [event[2:] for event in recorded_orders(vehicle.flight, *recorded(bench))] == live
    assert live[-1] == ("Arm: unanswered (no answer from the vehicle)", WARNING)


def test_an_answer_alone_is_named_by_its_command():
    events = recorded_orders(
        Flight(1), [Sent(9, 9)], [Acknowledgement(1, 400, 2), Acknowledgement(2, 511, 0)]
    )
    assert [event.text for event in events] == [
        "COMPONENT_ARM_DISARM: refused (denied)",
        "Command 9: unanswered (no answer from the vehicle)",
    ]


@pytest.mark.parametrize(
    ("name", "order", "outcome"),
    [
        (
            "hold-falsely-confirmed",
            "Hold",
            "refused (Switching to Hold is currently not available",
        ),
        ("mission-fence-manual-failsafe", "Go to", "refused (Reposition is outside geofence)"),
    ],
)
def test_what_px4_accepted_and_then_dropped_reads_as_refused(shared_data, name, order, outcome):
    flight = load(shared_data(f"firmware/px4/{name}.tlog")).flights[0]
    told = {
        event.text.partition(": ")[2] for event in flight.events if event.text.startswith(order)
    }
    assert told and all(each.startswith(outcome) for each in told)
