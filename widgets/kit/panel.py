"""A dock of the window. `widgets.panels.table` lists them."""

from enum import Enum
from typing import ClassVar

from PySide6.QtWidgets import QWidget

from gcs.telemetry.flight import Flight
from widgets.kit.context import Context
from widgets.kit.controls import row

LAYOUTS = ("Fly", "Tune", "Review")


class Slot(Enum):
    """Column and row. Panels in one slot become tabs."""

    LEFT_TOP = (0, 0)
    LEFT_BOTTOM = (0, 1)
    CENTRE_TOP = (1, 0)
    CENTRE_BOTTOM = (1, 1)
    RIGHT_TOP = (2, 0)
    RIGHT_BOTTOM = (2, 1)


class Panel(QWidget):
    """Made when it is first shown. While it is hidden it is not refreshed."""

    title: ClassVar[str]
    slots: ClassVar[dict[str, Slot]] = {}  # by layout; elsewhere it waits in the View menu
    refresh_hz: ClassVar[float] = 10.0
    holds_opengl: ClassVar[bool] = False

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.context = context
        self.setAutoFillBackground(True)
        # A few small controls go here, into the dock's title bar: a laptop has little height.
        self.title_bar = row(margin=0)

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        """A panel for data that only some vehicles send stays out of the way until they do."""
        return True

    def reset(self) -> None:
        """The context has another flight, or none: forget the last one."""

    def leave_sight(self) -> None:
        """It was closed, minimised or put behind a tab. Qt sends no hide event for the last."""

    def refresh(self) -> None:
        """Draw the context's flight as it is at `context.now_s`."""
