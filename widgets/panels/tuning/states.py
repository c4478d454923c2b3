"""The colours of what came of a write, the worst first."""

from gcs.live import RequestState
from widgets.kit import theme

STATE_COLOURS = {
    RequestState.REFUSED: theme.DANGER,
    RequestState.UNANSWERED: theme.DANGER,
    RequestState.PENDING: theme.WARNING,
    RequestState.CONFIRMED: theme.GOOD,
    RequestState.SUPERSEDED: theme.MUTED,
}
