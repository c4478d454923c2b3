"""The colours and the wording that all plots share."""

from gcs.views.display import format_time
from gcs.views.plots.markers import Mark
from widgets.kit import theme

MARK_COLOURS = {
    Mark.ARMING: theme.GOOD,
    Mark.MODE: theme.MUTED,
    Mark.PARAMETER: theme.WARNING,
    Mark.FAULT: theme.DANGER,
}


def curve_colour(index: int) -> str:
    return theme.CURVES[index % len(theme.CURVES)]


def precise_time(t_s: float) -> str:
    """To the millisecond."""
    seconds, milliseconds = divmod(round(max(t_s, 0.0) * 1000), 1000)
    return f"{format_time(seconds)[:-1]}{milliseconds:03}"


def span_text(span: tuple[float, float]) -> str:
    return "–".join(map(format_time, span))
