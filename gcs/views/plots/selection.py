"""Which curves are plotted, which share a plot, and which span of time is selected."""

from weakref import WeakKeyDictionary

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import default_series
from gcs.views.display import display_unit
from gcs.views.plots.curves import THEN

MAX_PLOTS = 6

Span = tuple[float, float]


class PlotSelection:
    """Follows the flight's defaults until the user chooses. `groups` is replaced, never changed."""

    def __init__(self) -> None:
        self.groups: list[list[str]] = []
        self.is_chosen = False
        self._spans: WeakKeyDictionary[Flight, Span | None] = WeakKeyDictionary()

    def __contains__(self, name: str) -> bool:
        return any(name in group for group in self.groups)

    def span(self, flight: Flight | None) -> Span | None:
        """What the plots give figures of, and the tuning panels analyse."""
        return self._spans.get(flight) if flight else None

    def select(self, flight: Flight | None, span: Span | None) -> None:
        if flight:
            self._spans[flight] = span

    def choose(self, groups: list[list[str]]) -> None:
        self.groups = [group for group in groups if group][:MAX_PLOTS]
        self.is_chosen = True

    def restore_defaults(self) -> None:
        self.groups, self.is_chosen = [], False

    def follow(self, flight: Flight) -> None:
        """A choice that was made for another kind of vehicle or log gives way to the defaults."""
        defaults = default_series(flight)
        names = [name for group in self.groups for name in group]
        if defaults and names and not any(flight.store.find(name) for name in names):
            self.is_chosen = False
        if not self.is_chosen and defaults != self.groups:
            self.groups = defaults

    def add(self, flight: Flight, name: str, plot: int | None = None) -> None:
        """By default into the first plot of the same unit, or else into a new one."""
        self.follow(flight)  # the plots may not have been drawn yet
        groups = [[other for other in group if other != name] for group in self.groups]
        if plot is None:
            kind = _kind(flight, name)
            alike = (
                i for i, group in enumerate(groups) if group and _kind(flight, group[0]) == kind
            )
            plot = next(alike, len(groups))
        if plot >= len(groups) and len(groups) < MAX_PLOTS:
            groups.append([])
        groups[min(plot, len(groups) - 1)].append(name)
        self.choose(groups)

    def next_sample_s(self, flight: Flight, now_s: float, direction: int) -> float | None:
        """Of any plotted curve; with a negative direction, the one before."""
        times: list[float] = []
        for found in (flight.store.find(name) for group in self.groups for name in group):
            if found:
                t = found[0].all_rows().t
                at = t.searchsorted(now_s, "right") if direction > 0 else t.searchsorted(now_s) - 1
                times += t[at : at + 1].tolist() if at >= 0 else []
        return (min if direction > 0 else max)(times, default=None)

    def remove(self, name: str) -> None:
        self.choose([[other for other in group if other != name] for group in self.groups])


def _kind(flight: Flight, name: str) -> str:
    """The unit on screen; without one, the message."""
    found = flight.store.find(name)
    if found is None or THEN in name:
        return name
    table, field = found
    return display_unit(table.units.get(field.partition("[")[0], ""))[0] or table.name
