"""The span of time that a set of plots shows."""

from widgets.kit.context import Context

LIVE_SPAN_S = 30.0
_MIN_SPAN_S = 0.02
_MAX_LIVE_SPAN_S = 3600.0


class TimeWindow:
    """Live, it ends at the present until paused. In playback it keeps the playhead in view."""

    def __init__(self, context: Context, live_span_s: float = LIVE_SPAN_S) -> None:
        self._context = context
        self._live_span_s = live_span_s
        self.reset()

    def reset(self) -> None:
        playback = self._context.playback
        self.is_paused = False
        self.span_s = max(playback.duration_s, 1.0) if playback else self._live_span_s
        self.from_s = 0.0
        self._followed_s = self._context.now_s

    @property
    def to_s(self) -> float:
        return self.from_s + self.span_s

    def follow(self) -> None:
        now_s = self._context.now_s
        has_moved, self._followed_s = now_s != self._followed_s, now_s
        if self.is_paused:
            return
        if self._context.playback is None:
            self.from_s = max(now_s - self.span_s, 0.0)
        elif has_moved and not self.from_s <= now_s <= self.to_s:
            self._place(now_s - 0.1 * self.span_s, self.span_s)

    def hold(self) -> None:
        """A live plot stops scrolling."""
        self.is_paused = self._context.playback is None

    def show(self, from_s: float, to_s: float) -> None:
        self.hold()
        self._place(from_s, to_s - from_s)

    def zoom(self, factor: float, about_s: float) -> None:
        factor = max(factor, _MIN_SPAN_S / self.span_s)
        self._place(about_s - (about_s - self.from_s) * factor, self.span_s * factor)

    def pan(self, by_s: float) -> None:
        self.show(self.from_s + by_s, self.to_s + by_s)

    def _place(self, from_s: float, span_s: float) -> None:
        """Never beyond the flight, where there is nothing to find the way back by."""
        playback = self._context.playback
        end_s = max(playback.duration_s, 1.0) if playback else self._context.now_s
        self.span_s = min(max(span_s, _MIN_SPAN_S), end_s if playback else _MAX_LIVE_SPAN_S)
        self.from_s = max(min(from_s, end_s - self.span_s), 0.0)
