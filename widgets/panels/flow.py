"""What each flow sensor sees, and whether that can tell the velocity."""

from gcs.telemetry.flight import Flight
from gcs.telemetry.tunnel_frames import Newest
from gcs.views.flow import CONDITIONS, has_flow
from gcs.views.health import STALE_S
from onboard.protocol.payloads.flow import FlowStatus
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, column, label, row, tooltip
from widgets.kit.panel import Panel, Slot
from widgets.panels.flow_rose import FlowRose

_TIP = (
    "The sphere of view, with the nose in the middle. Each arrow is one sensor's flow after "
    "de-rotation: red where it was taken for a moving object, grey where it was not used. "
    "Distances come from the flow's size."
)


class FlowPanel(Panel):
    title = "Optic flow"
    slots = {"Fly": Slot.RIGHT_BOTTOM, "Review": Slot.RIGHT_TOP}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.rose = FlowRose()
        self.rose.setToolTip(tooltip(_TIP))
        self.condition, self.counts = label(), ElidedLabel()
        self.counts.setToolTip(tooltip("Sensors that were believed, of those that saw flow"))
        footer = row(self.condition, margin=3)
        footer.addWidget(self.counts, 1)
        column(self, self.rose, footer, stretch=self.rose)
        self.reset()

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        return flight is not None and has_flow(flight)

    def reset(self) -> None:
        self._newest: Newest[FlowStatus] | None = None
        self._show(None, "No optic flow has arrived")

    def refresh(self) -> None:
        flight, now_s = self.context.flight, self.context.now_s
        if flight is None:
            return
        newest = self._newest = self._newest or Newest(flight, FlowStatus.TYPE, FlowStatus.decode)
        newest.update(now_s)
        if newest.value is None:
            self._show(None, newest.problem or "No optic flow has arrived")
        else:
            age_s = now_s - newest.t_s
            self._show(newest.value, f"No flow for {age_s:.0f} s" if age_s > STALE_S else "")

    def _show(self, status: FlowStatus | None, notice: str) -> None:
        self.rose.show_status(status, notice)
        if status is None or notice:
            self.condition.clear()
            self.counts.clear()
            return
        indicator = CONDITIONS[status.condition]
        self.condition.show_text(indicator.text, theme.TONES[indicator.tone])
        self.counts.setText(f"{(status.trusts > 0.5).sum()}/{len(status.trusts)} used")
