"""The step responses that are compared: this flight's, and those kept from others."""

from typing import NamedTuple

from gcs.tuning.analysis import Response

MOST_SHOWN = 8  # unless more are asked for; there are as many colours


class OverlayRow(NamedTuple):
    response: Response
    origin: str  # of a kept one; else empty
    gains: str  # briefly
    cells: list[str]  # under the analysis's headings
    colour: int | None  # none without a curve
    is_shown: bool


class ResponseOverlay:
    def __init__(self) -> None:
        self.measured: list[Response] = []
        self._kept: list[tuple[str, Response]] = []
        self._ticks: dict[tuple[str, float], bool] = {}

    def begin(self) -> None:
        """Another loop, span or flight is to be measured."""
        self.measured, self._ticks = [], {}

    def keep(self, response: Response, origin: str) -> None:
        self._kept.append((origin, response))

    def drop(self, row: OverlayRow) -> None:
        self._kept.remove((row.origin, row.response))

    def tick(self, row: OverlayRow, is_shown: bool) -> None:
        self._ticks[_key(row.origin, row.response)] = is_shown

    def rows(self, loop: str) -> list[OverlayRow]:
        """The newest first. One that is kept and also measured comes once."""
        kept = [(origin, each) for origin, each in self._kept if each.binding.loop == loop]
        fresh = [each for each in self.measured if not any(_is_same(each, k) for _, k in kept)]
        listed = [*kept, *(("", response) for response in fresh)]
        everyone = [response for _, response in listed]
        drawn = [response for response in everyone if response.step]
        rows = []
        for origin, response in reversed(listed):
            colour = drawn.index(response) if response.step else None
            is_usual = bool(origin) or response in drawn[-MOST_SHOWN:]
            is_shown = colour is not None and self._ticks.get(_key(origin, response), is_usual)
            gains, cells = _brief_gains(response, everyone), response.cells(everyone)
            rows.append(OverlayRow(response, origin, gains, cells, colour, is_shown))
        return rows


def _key(origin: str, response: Response) -> tuple[str, float]:
    return origin, response.segment.from_s


def _is_same(one: Response, other: Response) -> bool:
    return one.binding.axis == other.binding.axis and one.segment == other.segment


def _brief_gains(response: Response, everyone: list[Response]) -> str:
    """P, I and D, and whatever else tells it from the others."""
    terms = [each.binding.terms(each.segment.parameters) for each in everyone]
    words = [
        f"{term} {value:.4g}"
        for term, value in response.binding.terms(response.segment.parameters).items()
        if term in ("P", "I", "D") or any(other.get(term) != value for other in terms)
    ]
    inner = response.label(everyone).removeprefix(response.label())
    return (", ".join(words) or response.label()) + inner
