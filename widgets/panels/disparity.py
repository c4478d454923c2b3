"""What the stereo camera sees, and what Droplet makes of it."""

from gcs.telemetry.flight import Flight
from gcs.views.health import STALE_S
from gcs.views.stereo import StereoFeed, has_disparity, summarise
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, button, column, label, row, tooltip
from widgets.kit.panel import Panel, Slot
from widgets.panels.depth_view import DepthView

_IMAGE_TIP = (
    "Show the camera's image under the map. The vehicle sends it when the link has room, "
    "or always if STEREO_IMAGE is 2."
)


class DisparityPanel(Panel):
    title = "Disparity"
    slots = {"Fly": Slot.RIGHT_BOTTOM, "Review": Slot.RIGHT_TOP}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.view = DepthView()
        self.timing, self.state = label(muted=True), ElidedLabel()
        self.timing.setToolTip(tooltip("The frame's age, and whole frames a second"))
        self.state.setToolTip(tooltip("White marks are points inside the droplet"))
        self.image_button = button("Image", self._toggle_image, _IMAGE_TIP, checkable=True)
        self.image_button.setChecked(True)
        self.title_bar.addWidget(self.image_button)
        self.title_bar.addStretch(1)
        footer = row(self.timing, margin=3)
        footer.addWidget(self.state, 1)
        column(self, self.view, footer, stretch=self.view)
        self.reset()

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        return flight is not None and has_disparity(flight)

    def reset(self) -> None:
        self._feed: StereoFeed | None = None
        self._rate_hz = 0.0
        self.view.show_map(None)
        self.view.set_notice("No disparity map has arrived")
        self.timing.clear()
        self.state.clear()

    def refresh(self) -> None:
        flight, now_s = self.context.flight, self.context.now_s
        if flight is None:
            return
        feed = self._feed = self._feed or StereoFeed(flight)
        feed.update(now_s)
        depth, report = feed.depth.value, feed.report.value
        if depth is not self.view.depth_map:
            self.view.show_map(depth, depth.inside(report.droplet) if depth and report else None)
            self._rate_hz = feed.rate_hz(now_s)
        is_current = report is not None and now_s - feed.report.t_s <= STALE_S
        self.state.setText(summarise(report) if report and is_current else feed.report.problem)
        self.image_button.setEnabled(not self.view.photo.isNull())
        if depth is None:
            self.timing.clear()
            self.view.set_notice(feed.depth.problem or "No whole disparity map has arrived")
            return
        age_s = feed.age_s(now_s)
        is_stale = now_s - feed.depth.t_s > STALE_S
        self.view.set_notice(f"No whole frame for {age_s:.0f} s" if is_stale else "")
        self.timing.setText(
            f"{age_s:.1f} s old" + ("" if is_stale else f", {self._rate_hz:.1f} Hz")
        )

    def _toggle_image(self) -> None:
        self.view.shows_photo = self.image_button.isChecked()
        self.view.update()
