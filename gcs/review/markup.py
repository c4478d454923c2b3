"""HTML and SVG, built so that any plain string stays text."""

import html
import math
from collections.abc import Iterable, Sequence

import numpy as np

from onboard.geometry.arrays import Array

COLOURS = ("#1f6fb5", "#d9711c", "#2a9158", "#a548b8", "#a08a10", "#1b9494", "#c9436b")
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _PAD = 440, 230, 48, 34, 8
_GRID = "#e4e8ec"
_SHORT = 24  # characters, which stay on one line

Curve = tuple[str, Array, Array]  # its label, x and y


class Markup(str):
    """Already escaped."""


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """In an attribute's name, `_` stands for `-`."""
    inner = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in children)
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{inner}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A short row's last cell takes the columns that are left."""

    def cell(content: object) -> Markup:
        return tag("td", content, class_="short" if len(str(content)) <= _SHORT else "long")

    def line(cells: Sequence[object]) -> Markup:
        last = tag("td", cells[-1], colspan=len(headings) - len(cells) + 1)
        return tag("tr", *map(cell, cells[:-1]), last)

    return tag("table", tag("tr", *(tag("th", h) for h in headings)), *map(line, rows))


def _ticks(low: float, high: float) -> Array:
    rough = (high - low) / 6
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _limits(columns: list[Array], margin: float, least: float = 0.0) -> tuple[float, float]:
    low, high = min(float(c.min()) for c in columns), max(float(c.max()) for c in columns)
    if high - low < least:
        low = max((low + high - least) / 2, min(low, 0.0))
        high = low + least
    spare = margin * (high - low) if high - low > 1e-6 * max(abs(high), 1) else max(abs(high), 1)
    return low - spare, high + spare


def chart(
    title: str, x_label: str, curves: Sequence[Curve], to_scale: bool = False, least: float = 0.0
) -> Markup:
    """Empty if no curve has two points. `to_scale` gives both axes one scale.

    The upright axis spans `least` or more, so that noise does not look like motion.
    """
    kept = [(np.abs(x) < 1e12) & (np.abs(y) < 1e12) for _, x, y in curves]
    curves = [(n, x[k], y[k]) for (n, x, y), k in zip(curves, kept, strict=True) if k.sum() > 1]
    if not curves:
        return Markup()
    x0, x1 = _limits([x for _, x, _ in curves], 0.05 * to_scale)
    y0, y1 = _limits([y for _, _, y in curves], 0.05, least)
    right, bottom = _WIDTH - _PAD, _HEIGHT - _BOTTOM
    if to_scale:
        per_pixel = max((x1 - x0) / (right - _LEFT), (y1 - y0) / (bottom - _PAD))
        x0, x1 = (x0 + x1) / 2 + per_pixel * (right - _LEFT) * np.array((-0.5, 0.5))
        y0, y1 = (y0 + y1) / 2 + per_pixel * (bottom - _PAD) * np.array((-0.5, 0.5))

    def across(x: Array) -> Array:
        return np.interp(x, (x0, x1), (_LEFT, right)).round(1)

    def down(y: Array) -> Array:
        return np.interp(y, (y0, y1), (bottom, _PAD)).round(1)

    parts = [tag("text", x_label, x=(_LEFT + right) / 2, y=_HEIGHT - 4, text_anchor="middle")]
    for value, x in zip(xs := _ticks(x0, x1), across(xs), strict=True):
        parts.append(tag("line", x1=x, x2=x, y1=_PAD, y2=bottom, stroke=_GRID))
        parts.append(tag("text", f"{value:g}", x=x, y=bottom + 13, text_anchor="middle"))
    for value, y in zip(ys := _ticks(y0, y1), down(ys), strict=True):
        parts.append(tag("line", x1=_LEFT, x2=right, y1=y, y2=y, stroke=_GRID))
        parts.append(tag("text", f"{value:g}", x=_LEFT - 5, y=y + 4, text_anchor="end"))
    keys = []
    for index, (name, xs, ys) in enumerate(curves):
        colour = COLOURS[index % len(COLOURS)]
        points = " ".join(f"{x:g},{y:g}" for x, y in zip(across(xs), down(ys), strict=True))
        parts.append(tag("polyline", points=points, stroke=colour, fill="none", stroke_width=1.4))
        keys += [tag("span", f"— {name}", style=f"color:{colour}")] * bool(name)
    # Not in the page's style sheet, which PDF converters do not apply to pictures.
    styled = tag("g", *parts, font_size=11, fill="#66717d")
    picture = tag("svg", styled, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), picture, *keys)
