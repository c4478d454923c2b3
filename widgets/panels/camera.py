"""What the camera sees, what is tracked in it, and how SLAM is doing."""

from pathlib import Path

from PySide6.QtGui import QImage

from gcs.logs.export_map import export_map
from gcs.telemetry.flight import Flight
from gcs.views.health import Tone
from gcs.views.slam import ReceivedCamera, has_camera_view
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, button, column, row
from widgets.kit.dialogs import choose_file
from widgets.kit.job import JobDialog
from widgets.kit.panel import Panel, Slot
from widgets.panels.camera_view import CameraPicture

_MARKS_TIP = (
    "Features: green is matched, blue has no depth yet, amber was not found, red was rejected. "
    "An ellipse is where the filter searched."
)
_EXPORT_FILTERS = ["Map as a point cloud (*.ply)", "TUM trajectory (*.tum)"]
_STALE_S = 8.0  # a radio takes seconds for one picture


class CameraPanel(Panel):
    title = "Camera"
    slots = {"Fly": Slot.RIGHT_TOP, "Review": Slot.RIGHT_TOP}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.view, self.state = CameraPicture(), ElidedLabel()
        self.marks_button = button("Marks", self._toggle_marks, _MARKS_TIP, checkable=True)
        self.marks_button.setChecked(True)
        self.title_bar.addWidget(self.marks_button)
        self.title_bar.addWidget(button("Export…", self._ask_export, "The map, or the trajectory"))
        self.title_bar.addStretch(1)
        column(self, self.view, row(self.state, margin=3), stretch=self.view)
        self.reset()

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        return flight is not None and has_camera_view(flight)

    def reset(self) -> None:
        self._feed: ReceivedCamera | None = None
        self._shown: object = None
        self.view.photo, self.view.overlays = QImage(), []
        self.view.notice = "No camera view has arrived"
        self.view.update()
        self.state.clear()

    def refresh(self) -> None:
        flight, now_s, view = self.context.flight, self.context.now_s, self.view
        if flight is None:
            return
        feed = self._feed = self._feed or ReceivedCamera(flight)
        feed.update(now_s)
        state = feed.state(now_s)
        self.state.show_text(state.text, theme.TONES[state.tone])
        frame, overlays, age_s = feed.view.value, feed.overlays(now_s), now_s - feed.view.t_s
        notice = "" if overlays else feed.view.problem or "No whole camera view has arrived"
        if frame and age_s > _STALE_S:
            notice = f"No whole picture for {age_s:.0f} s"
        if frame is not self._shown:
            self._shown, view.photo = frame, QImage()
            if frame and frame.jpeg:
                view.photo.loadFromData(frame.jpeg, "JPEG")
        if (overlays, notice) != (view.overlays, view.notice):
            view.overlays, view.notice = overlays, notice
            view.update()

    def export_to(self, path: Path) -> None:
        flight, now_s = self.context.flight, self.context.now_s
        if flight is not None:
            JobDialog(
                self,
                f"Exporting {path.name}",
                lambda *_: export_map(flight, now_s, path),
                lambda _: self.context.announce(f"Exported to {path}", Tone.GOOD),
            )

    def _toggle_marks(self) -> None:
        self.view.shows_marks = self.marks_button.isChecked()
        self.view.update()

    def _ask_export(self) -> None:
        choose_file(self, "Export", _EXPORT_FILTERS, self.export_to, save=True)
