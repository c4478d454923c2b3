"""What fills the window while nothing is open: links, scenarios and logs to choose from."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractButton, QFrame, QGridLayout, QScrollArea, QWidget

from gcs.views.catalogue import scenarios
from onboard.common.sitl import SITLS, sitl_problem
from widgets.kit import theme
from widgets.kit.controls import caption, column, label, one_line, tooltip
from widgets.window.sources import SessionSources

_WIDTH = 1240
_SHARES = (3, 6, 3)


class StartChoice(QAbstractButton):
    """A name, over a line about it."""

    def __init__(self, name: str, detail: str, act: Callable[[], object], is_main: bool = False):
        super().__init__()
        self._name, self._detail, self._is_main = one_line(name), one_line(detail), is_main
        self.setText(caption(name))
        self.setToolTip(tooltip(name) + tooltip(detail))
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setFixedHeight(46)
        self.clicked.connect(lambda: act())

    def sizeHint(self) -> QSize:
        return QSize(180, self.height())

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            is_lit = self.underMouse() or self.hasFocus()
            painter.setPen(theme.colour(theme.ACCENT, float(is_lit)))
            painter.setBrush(theme.colour(theme.SELECTION if self._is_main else theme.PANEL))
            painter.drawRoundedRect(self.rect().toRectF().adjusted(0.5, 0.5, -0.5, -3.5), 4, 4)
            muted = theme.TEXT if self._is_main else theme.MUTED
            for text, pixels, colour, baseline, cut in (
                (self._name, 13, theme.TEXT, 19, Qt.TextElideMode.ElideMiddle),
                (self._detail, 11, muted, 35, Qt.TextElideMode.ElideRight),
            ):
                painter.setFont(theme.font(pixels))
                painter.setPen(colour)
                shown = painter.fontMetrics().elidedText(text, cut, self.width() - 22)
                painter.drawText(11, baseline, shown)


class StartPage(QScrollArea):
    def __init__(self, sources: SessionSources, deploy: Callable[[], object]) -> None:
        super().__init__()
        page = QFrame()
        page.setMaximumWidth(_WIDTH)
        grid = QGridLayout(page)
        grid.setContentsMargins(24, 12, 24, 12)
        grid.setHorizontalSpacing(24)
        name = label("Mavdeck")
        name.setFont(theme.font(26, bold=True))
        purpose = "A ground station for flight-testing small indoor aircraft. F1 lists the keys."
        grid.addWidget(name, 1, 0, 1, 3)
        grid.addWidget(label(purpose, muted=True), 2, 0, 1, 3)
        groups = (_links(sources, deploy), _scenarios(sources), _logs(sources))
        for index, (group, share) in enumerate(zip(groups, _SHARES, strict=True)):
            grid.addWidget(group, 3, index)
            grid.setColumnStretch(index, share)
        grid.setRowStretch(0, 1)
        grid.setRowStretch(4, 2)
        self.setObjectName("start")
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.setWidgetResizable(True)
        self.setWidget(page)


def _links(sources: SessionSources, deploy: Callable[[], object]) -> QWidget:
    recent = [
        StartChoice(
            url, "Connect again", partial(sources.when_safe, partial(sources.connect_to, url))
        )
        for url in sources.recent_urls()
    ]
    group = _group(
        "FLY A VEHICLE",
        StartChoice("Connect…", "By radio, cable or network", sources.ask_link, is_main=True),
        StartChoice("Deploy the agent…", "To the vehicle's computer, over SSH", deploy),
        *recent[:4],
    )
    both = QWidget()
    column(both, group, _firmwares(sources)).addStretch(1)
    return both


def _firmwares(sources: SessionSources) -> QWidget:
    choices = [
        StartChoice(
            f"{sitl.title}…",
            "Not installed: see how to get it"
            if sitl_problem(name)
            else "Real firmware, simulated",
            partial(sources.ask_firmware, name),
        )
        for name, sitl in SITLS.items()
    ]
    return _group("REHEARSE WITH ITS AUTOPILOT", *choices)


def _scenarios(sources: SessionSources) -> QWidget:
    choices = [
        StartChoice(
            name, summary, partial(sources.when_safe, partial(sources.simulate, name)), not i
        )
        for i, (name, summary) in enumerate(scenarios().items())
    ]
    return _group("SIMULATE ONE", *choices)


def _logs(sources: SessionSources) -> QWidget:
    recent = [
        StartChoice(path.name, str(path.parent), partial(sources.open_log, path))
        for path in sources.recent_logs()
    ]
    formats = "A tlog, DataFlash log or ULog"
    return _group(
        "REVIEW A FLIGHT", StartChoice("Open log…", formats, sources.ask_log, True), *recent
    )


def _group(title: str, *choices: StartChoice) -> QWidget:
    group, heading = QWidget(), label(title, muted=True)
    heading.setFont(theme.font(11, bold=True))
    heading.setContentsMargins(0, 20, 0, 8)
    column(group, heading, *choices).addStretch(1)
    return group
