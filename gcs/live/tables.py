"""A live vehicle's messages into its store, within bounds that keep memory flat."""

from gcs.telemetry.flight import WARNING, Event, EventKind, Flight
from gcs.telemetry.store import LiveTable
from gcs.telemetry.table_names import instance_field, table_name
from onboard.protocol.framing import Message

MAX_TABLES = 512
MAX_EVENTS = 10_000
_KEEP_ROWS = 30_000  # ten minutes at 50 Hz
_KEEP_BYTES = 2 << 20


class TableWriter:
    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._tables: dict[tuple[str, int | str | None, int | None], LiveTable] = {}
        self._is_full = False

    def append(self, now_s: float, message: Message, component: int | None) -> None:
        """`component` is None for the autopilot."""
        field = instance_field(message.layout)
        key = (message.name, message[field] if field else None, component)
        table = self._tables.get(key) or self._create(now_s, message, key)
        if table:
            table.append(now_s, message.payload)

    def trim_events(self) -> None:
        """The lists are replaced, not shortened, since another thread may be reading them."""
        flight = self._flight
        if len(flight.events) > MAX_EVENTS:
            flight.events = flight.events[-MAX_EVENTS // 2 :]
        if len(flight.parameter_changes) > MAX_EVENTS:
            flight.parameter_changes = flight.parameter_changes[-MAX_EVENTS // 2 :]

    def _create(
        self, now_s: float, message: Message, key: tuple[str, int | str | None, int | None]
    ) -> LiveTable | None:
        # The second half is kept for the autopilot's plain messages, which the views depend on.
        if len(self._tables) >= (MAX_TABLES // 2 if any(key[1:]) else MAX_TABLES):
            if not self._is_full:
                self._is_full = True
                text = "Too many kinds of message: further ones are recorded, but not shown"
                self._flight.events.append(Event(now_s, EventKind.LINK, text, WARNING))
            return None
        layout = message.layout
        keep_rows = min(_KEEP_ROWS, _KEEP_BYTES // layout.size)
        table = self._tables[key] = LiveTable(
            table_name(*key), layout.dtype, layout.units, keep_rows
        )
        self._flight.store.add(table)
        return table
