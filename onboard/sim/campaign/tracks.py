"""The true tracks from above, north up, as SVG: a line of rooms for each case, failures first."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from onboard.common.terminal import printable
from onboard.sim.campaign.jobs import Job, Result

_SHOWN = 6
_TILE, _GAP, _HEADING, _CAPTION = 200, 14, 26, 22
_ROW = _HEADING + _TILE + _CAPTION
_STYLE = (
    "text{font:12px sans-serif;fill:#333}.case{font-size:14px;font-weight:bold}"
    "polyline{fill:none;stroke:#1f6fb2;stroke-opacity:.75;stroke-linejoin:round}"
)


def tracks_svg(rows: Mapping[str, Sequence[tuple[Job, Result]]]) -> str:
    columns = min(max(map(len, rows.values())), _SHOWN)
    width, height = _GAP + max(columns, 3) * (_TILE + _GAP), len(rows) * _ROW + _GAP
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}">',
        f'<style>{_STYLE}</style><rect width="{width}" height="{height}" fill="white"/>',
    ]
    for line, (label, flights) in enumerate(rows.items()):
        failed = sum(result["failure"] is not None for _, result in flights)
        title = f"{label}: {len(flights) - failed} of {len(flights)} succeeded"
        parts.append(f'<text class="case" x="{_GAP}" y="{line * _ROW + 20}">{_text(title)}</text>')
        shown = sorted(flights, key=lambda flight: flight[1]["failure"] is None)[:_SHOWN]
        for column, (job, result) in enumerate(shown):
            x, y = _GAP + column * (_TILE + _GAP), line * _ROW + _HEADING
            parts += [f'<g transform="translate({x} {y})">', *_tile(job, result), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _tile(job: Job, result: Result) -> Iterator[str]:
    world, failure = job.scenario.world, result["failure"]
    north_cm, east_cm, height_cm = (100 * side_m for side_m in world.size)
    pixel = max(north_cm, east_cm) / _TILE
    caption = f"seed {job.scenario.seed}, {result['summary']['duration_s']:.0f} s"
    yield f"<title>{_text(failure or 'succeeded')}</title>"
    yield f'<text y="{_TILE + 15}">{caption}{", failed" if failure else ""}</text>'
    # From here on, x is north and y is east, in centimetres.
    matrix = f"matrix(0 {-1 / pixel:g} {1 / pixel:g} 0 0 {_TILE})"
    yield f'<g transform="{matrix}" stroke-width="{pixel:g}">'
    yield f'<rect width="{north_cm:g}" height="{east_cm:g}" fill="#fafafa" stroke="#555"/>'
    for x, y, half_x, half_y, corner, bottom, top in (100 * world.solids).tolist():
        half_x, half_y = half_x + corner, half_y + corner
        colour = "#555" if bottom == 0 and top >= height_cm else "#bbb"
        yield (
            f'<rect x="{x - half_x:.0f}" y="{y - half_y:.0f}" width="{2 * half_x:.0f}" '
            f'height="{2 * half_y:.0f}" rx="{corner:.0f}" fill="{colour}"/>'
        )
    track = result["track_cm"]
    points = " ".join(f"{x},{y}" for x, y in track)
    yield f'<polyline points="{points}"/>'
    for (x, y), colour in ((track[0], "#2a9d4a"), (track[-1], "#d62728" if failure else "#1f6fb2")):
        yield f'<circle cx="{x}" cy="{y}" r="{4 * pixel:g}" fill="{colour}"/>'
    yield "</g>"


def _text(text: str) -> str:
    return escape(printable(text))
