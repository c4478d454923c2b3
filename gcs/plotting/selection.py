"""Which series are plotted, and which share a plot."""

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import default_series

MAX_PLOTS = 6


class PlotSelection:
    """Follows the flight's defaults until the user chooses. `groups` is replaced, never changed."""

    def __init__(self) -> None:
        self.groups: list[list[str]] = []
        self.is_chosen = False

    def __contains__(self, name: str) -> bool:
        return any(name in group for group in self.groups)

    def choose(self, groups: list[list[str]]) -> None:
        self.groups = [group for group in groups if group][:MAX_PLOTS]
        self.is_chosen = True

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

    def remove(self, name: str) -> None:
        self.choose([[other for other in group if other != name] for group in self.groups])


def _kind(flight: Flight, name: str) -> str:
    """The unit; without one, the message."""
    found = flight.store.find(name)
    if found is None:
        return name
    table, field = found
    return table.units.get(field.partition("[")[0]) or table.name
