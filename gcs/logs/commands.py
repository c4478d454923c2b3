"""The commands in a log and their answers, as events."""

from gcs.logs.tables import rows_with
from gcs.telemetry.flight import Event, Flight
from gcs.telemetry.order_words import Acknowledgement, Sent, recorded_orders
from gcs.telemetry.store import Rows


def answers_in(
    rows: Rows, command: str = "command", result: str = "result"
) -> list[Acknowledgement]:
    return list(
        map(
            Acknowledgement,
            rows.t.tolist(),
            rows.data[command].tolist(),
            rows.data[result].tolist(),
        )
    )


def logged_answers(flight: Flight, table: str, command: str, result: str) -> list[Acknowledgement]:
    """From a table that the log itself defines, and which may so be anything."""
    rows = rows_with(flight.store, table, integers=f"{command} {result}")
    return answers_in(rows, command, result) if rows else []


def finish_events(
    flight: Flight, events: list[Event], sent: list[Sent], answers: list[Acknowledgement]
) -> None:
    """Add these events, then the commands, whose reasons for refusal are among the others."""
    flight.events = sorted(flight.events + events, key=_time)
    if sent or answers:
        flight.events = sorted(flight.events + recorded_orders(flight, sent, answers), key=_time)


def _time(event: Event) -> float:
    return event.t_s
