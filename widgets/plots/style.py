"""The colours and the wording that all plots share."""

from gcs.views.display import format_time
from gcs.views.plots.markers import PlotMark
from widgets.kit import theme

MARK_COLOURS = {
    PlotMark.ARMING: theme.GOOD,
    PlotMark.MODE: theme.MUTED,
    PlotMark.PARAMETER: theme.WARNING,
    PlotMark.FAULT: theme.DANGER,
}


def curve_colour(index: int) -> str:
    return theme.CURVES[index % len(theme.CURVES)]


def precise_time(t_s: float) -> str:
    """To the millisecond."""
    seconds, milliseconds = divmod(round(max(t_s, 0.0) * 1000), 1000)
    return f"{format_time(seconds)[:-1]}{milliseconds:03}"


def span_text(span: tuple[float, float]) -> str:
    return "–".join(map(format_time, span))
