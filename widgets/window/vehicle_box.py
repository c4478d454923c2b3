"""Chooses the vehicle that is shown and commanded, and says how the others are."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox

from gcs.live import Connection
from gcs.telemetry.flight import Flight
from widgets.kit.context import Context


class VehicleBox(QComboBox):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setToolTip("The vehicle that is shown and commanded")
        self.activated.connect(self._select)

    def refresh(self) -> None:
        flights, flight = self._context.flights, self._context.flight
        labels = [self._describe(each) for each in flights] or ["No vehicle"]
        if len(labels) != self.count():
            self.clear()
            self.addItems(labels)
        for index, text in enumerate(labels):
            if text != self.itemText(index):
                self.setItemText(index, text)
        self.setEnabled(bool(flights))
        if flight in flights and not self.view().isVisible():
            self.setCurrentIndex(flights.index(flight))

    def select_next(self) -> None:
        self._select((self.currentIndex() + 1) % self.count())
        self.refresh()

    def wheelEvent(self, event: QWheelEvent) -> None:
        """A stray scroll must not hand the commands to another vehicle."""

    def _select(self, index: int) -> None:
        for flight in self._context.flights[index : index + 1]:
            self._context.select(flight)

    def _describe(self, flight: Flight) -> str:
        session = self._context.session
        if not isinstance(session, Connection) or len(session.flights()) == 1:
            return flight.label
        vehicle = session.vehicle(flight)
        state = " · lost" if not vehicle.alive else " · armed" if vehicle.commands.armed else ""
        return flight.label + state
