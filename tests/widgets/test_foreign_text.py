"""Text from a vehicle or a file stays text, in whichever widget it lands."""

import shutil

import numpy as np
import pytest
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QAction, QHelpEvent, QTextDocument
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QGraphicsTextItem,
    QGraphicsView,
    QLabel,
    QMenu,
    QTextEdit,
    QToolTip,
    QWidget,
)

from gcs.telemetry.flight import ERROR, Event, EventKind
from gcs.telemetry.store import Table
from onboard.protocol.payloads.parameter_info import ParameterInfo
from widgets.kit.dialogs import confirm, inform

MARKUP = "<b>R&D<hr>"
SHORT = f"{MARKUP}[*]\t\x1b\n\u202e"
LONG = SHORT + "W" * 3000 + "\n" * 200 + MARKUP
Role = Qt.ItemDataRole


def as_shown(text):
    """By what guesses the format, as tooltips do."""
    document = QTextDocument()
    (document.setHtml if text.lstrip().startswith("<") else document.setPlainText)(text)
    return document.toPlainText()


def tips_of_cells(model, parent):
    for row in range(model.rowCount(parent)):
        for column in range(model.columnCount(parent)):
            yield model.index(row, column, parent).data(Role.ToolTipRole) or ""
        yield from tips_of_cells(model, model.index(row, 0, parent))


def shown_texts(widget):
    yield as_shown(widget.toolTip())
    if isinstance(widget, QLabel):
        is_plain = widget.textFormat() == Qt.TextFormat.PlainText
        assert is_plain or "R&D" not in widget.text()
        yield widget.text() if is_plain else as_shown(widget.text())
    elif isinstance(widget, QAbstractButton | QMenu):
        for each in widget.actions() if isinstance(widget, QMenu) else [widget]:
            assert len(each.text()) < 200 and each.text().isprintable()
            yield each.text().replace("&&", "\0").replace("&", "").replace("\0", "&")
            if isinstance(each, QAction) and widget.toolTipsVisible():
                yield as_shown(each.toolTip())
    elif isinstance(widget, QAbstractItemView) and widget.inherits("QTableView"):
        model = widget.model()
        for row, column in np.ndindex(model.rowCount(), model.columnCount()):
            yield as_shown(model.index(row, column).data(Role.ToolTipRole) or "")
    elif isinstance(widget, QAbstractItemView) and widget.inherits("QTreeView"):
        yield from map(as_shown, tips_of_cells(widget.model(), widget.rootIndex()))
    elif isinstance(widget, QTextEdit):
        yield widget.toPlainText()
    elif isinstance(widget, QGraphicsView):
        items = widget.scene().items()
        yield from (item.toPlainText() for item in items if isinstance(item, QGraphicsTextItem))
    if widget.isVisible() and type(widget).__module__.startswith("widgets"):
        for x in range(4, widget.width(), 120):  # tips that are made as the pointer rests
            place = QPoint(x, min(10, widget.height() // 2))
            QApplication.sendEvent(widget, QHelpEvent(QEvent.Type.ToolTip, place, place))
            yield as_shown(QToolTip.text())


def spoil(flight):
    for kind in (EventKind.MODE, EventKind.MESSAGE, EventKind.PARAMETER):
        flight.events.append(Event(11.95, kind, LONG, ERROR))
    for name in (SHORT, *flight.parameters):
        flight.parameters.setdefault(name, 1.0)
        flight.parameter_info[name] = ParameterInfo(name, LONG, SHORT, choices={1: LONG})
    flight.note_parameter(11.96, SHORT, 2.0)
    data = np.array([(1.0, SHORT.encode())] * 2, [(SHORT, "f4"), ("text", "S50")])
    flight.store.add(Table(SHORT, np.array([1.0, 11.0]), data, {SHORT: SHORT}))


@pytest.mark.skipif("sys.platform == 'win32'", reason="no file can have such a name")
def test_in_every_widget(window, wait, replay, recording, tmp_path):
    playback = replay(shutil.copy(recording, tmp_path / f"{SHORT}.tlog"))
    context, found = window.context, set()
    spoil(context.flight)
    playback.seek(playback.duration_s)
    context.plots.choose([[f"{SHORT}.{SHORT}"]])
    context.announce(LONG)
    wait(lambda: window.status_strip.alert and window.status_strip.alert.text == LONG)
    assert window.windowHandle().title() == f"{MARKUP}[*]    .tlog — Mavdeck"

    def sweep(parent):
        QApplication.processEvents()
        parent.grab()
        for widget in parent.findChildren(QWidget):
            for text in shown_texts(widget):
                if "RD" in text or "R&D" in text:
                    assert MARKUP in text, widget
                    found.add(widget.metaObject().className())

    for name, dock in window.docks.by_name.items():
        window.docks.reveal(name).refresh()
        sweep(dock)
        assert dock.minimumSizeHint().width() < 800 and dock.minimumSizeHint().height() < 500, name
    window.file_menu.recent.aboutToShow.emit()
    for box in (inform(window, LONG, LONG), confirm(window, LONG, SHORT, print)):
        assert window.screen().availableGeometry().contains(box.geometry())
    window.show_start_page()
    sweep(window)
    assert found >= {"QTableView", "QLabel", "QMenu", "QPushButton", "StartChoice", "StatusStrip"}
    assert (window.width(), window.height()) == (1366, 744)
