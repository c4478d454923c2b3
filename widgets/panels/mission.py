"""The mission as a table, its files, and its way to and from the vehicle."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QInputDialog, QMenu, QToolButton

from gcs.live import RequestState
from gcs.live.missions import MissionClient, MissionRequest
from gcs.live.origin import OriginService
from gcs.missions import table
from gcs.missions.draft import NEW_ITEMS, Draft
from gcs.missions.files import read_mission, write_mission
from gcs.missions.mission import Mission, item_problem, parse_origin
from gcs.missions.table import Part
from gcs.telemetry.state import Quantity, latest
from gcs.views.health import Tone
from gcs.views.navigation import ReceivedGrid, mission_progress
from onboard.common.errors import MavdeckError
from onboard.common.ros_map import write_ros_map
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import (
    ElidedLabel,
    add_action,
    button,
    column,
    menu_button,
    row,
    table_view,
)
from widgets.kit.dialogs import choose_file, confirm, show_dialog
from widgets.kit.panel import Panel, Slot
from widgets.kit.placeholder import Placeholder
from widgets.kit.table_model import Cell, TableModel

_NOTE = len(table.HEADINGS) - 1
_KINDS = ["QGroundControl plan (*.plan)", "Mission Planner waypoints (*.waypoints)"]
_EMPTY = "Choose Waypoints above the map and click the floor, open a file, or download a mission."
_ORIGIN_QUESTION = (
    "Latitude and longitude of the floor at north 0, east 0.\n"
    "Left empty: the vehicle's own origin, the mission's home, or an arbitrary place."
)


class MissionPanel(Panel):
    title = "Mission"
    slots = {"Fly": Slot.CENTRE_BOTTOM}
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.model = TableModel[int | Part](table.HEADINGS, self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.setSelectionMode(self.view.SelectionMode.SingleSelection)
        self.view.selectionModel().selectionChanged.connect(self._take_selection)
        for index, width in enumerate((160, 96, 96, 72, 76, 70)):
            self.view.setColumnWidth(index, width)
        delete = QShortcut(Qt.Key.Key_Delete, self.view, context=Qt.ShortcutContext.WidgetShortcut)
        delete.activated.connect(self._remove)
        self.note = ElidedLabel()
        undo = QShortcut(QKeySequence.StandardKey.Undo, self)
        undo.activated.connect(lambda: self._attempt(self._draft.undo))
        self._placeholder = Placeholder(self.view)
        self._request: MissionRequest | None = None
        self._painted: object = None
        self._current: int | None = None
        self.buttons = {
            text: button(text, partial(self._attempt, act), tip)
            for text, act, tip in (
                ("Upload", self._upload, "Send the mission and its fence to the vehicle"),
                ("Download", self._download, "Replace this table with the vehicle's mission"),
                ("Start", self._start, "Fly the vehicle's mission from item 1; it must be armed"),
                ("Resume", lambda: self._service().resume(), "Go on from where it was paused"),
                ("Set origin…", self._ask_origin, "Tell an autopilot without GPS where it is"),
                ("↑", lambda: self._shift(-1), "Move the item up"),
                ("↓", lambda: self._shift(1), "Move the item down"),
                ("Remove", self._remove, "Remove the row (Delete)"),
                ("Undo", lambda: self._draft.undo(), "Undo the last change (Ctrl+Z)"),
            )
        }
        self._lay_out()

    @property
    def _draft(self) -> Draft:
        return self.context.draft

    def reset(self) -> None:
        self._request = self._painted = None

    def refresh(self) -> None:
        draft, flight, vehicle = self._draft, self.context.flight, self.context.vehicle
        request = self._request
        if request and not request.pending:
            self._request = None
            if request.state is RequestState.CONFIRMED and request.mission is not None:
                self._load(request.mission)
        selected = draft.selected
        self.model.set_rows(table.rows(draft))
        if selected is not None and selected != self._selected_row():
            self.view.selectRow(selected)
        progress = mission_progress(flight, self.context.now_s) if flight else None
        is_aboard = vehicle is not None and self._service().aboard is draft.mission.items
        self._current = progress.item if progress and is_aboard else None
        painted = (
            draft.mission,
            draft.origin,
            self._current,
            flight and flight.firmware.fence(flight.parameters),
        )
        if painted != self._painted:
            self._painted = painted
            self.view.viewport().update()
        self._placeholder.say("" if self.model.rows else _EMPTY)
        self.note.setText(self._describe(is_aboard, progress.words if progress else None))
        for text in ("Upload", "Download", "Start", "Resume", "Set origin…"):
            self.buttons[text].setEnabled(vehicle is not None and self._request is None)
        for text in ("↑", "↓", "Remove"):
            self.buttons[text].setEnabled(self._selected_row() is not None)
        self.buttons["Undo"].setEnabled(draft.can_undo)

    def open_file(self, path: Path) -> None:
        self._attempt(lambda: self._load(read_mission(path)))

    def save_file(self, path: Path) -> None:
        def save() -> None:
            left_out = write_mission(path, self._draft.mission)
            self.context.saved_mission = self._draft.mission
            text = f"Saved {path.name}" + (f", but {left_out}" if left_out else "")
            self.context.announce(text, Tone.WARNING if left_out else Tone.PLAIN)

        self._attempt(save)

    def export_grid(self, path: Path) -> None:
        if flight := self.context.flight:
            grid = ReceivedGrid(flight)
            grid.update(self.context.now_s)
            self._attempt(lambda: write_ros_map(path, grid.as_map()))

    def _load(self, mission: Mission) -> None:
        self._draft.set(mission)
        self.context.saved_mission = mission

    def _lay_out(self) -> None:
        window, b = self.window, self.buttons
        openable = ["Missions (*.plan *.waypoints *.txt)", "All files (*)"]
        files = self._menu("File", {
            "New": lambda: self._draft.set(Mission()),
            "Open…": lambda: choose_file(window(), "Open mission", openable, self.open_file),
            "Save…": lambda: choose_file(
                window(), "Save mission", _KINDS, self.save_file, save=True
            ),
            "Export the grid as a ROS map…": lambda: choose_file(
                window(), "Export grid", ["ROS map (*.yaml)"], self.export_grid, save=True
            ),
        })  # fmt: skip
        add = self._menu("Add", {
            "Waypoint where the vehicle is": lambda: self._draft.add_waypoint(*self._here_m()),
            **{text: partial(self._draft.add, item) for text, item in NEW_ITEMS.items()},
        })  # fmt: skip
        fence = self._menu("Fence", {
            "New box round the vehicle": self._add_fence,
            "Upload the fence alone": self._upload_fence,
            "Remove the vehicle's fence…": self._remove_fence,
        })  # fmt: skip
        for text in ("Upload", "Download", "Start", "Resume"):
            self.title_bar.addWidget(b[text])
        for text in ("Start", "Resume"):  # Space, meant for the sticks, must not press them
            b[text].setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.title_bar.addWidget(self.note, 1)
        edits = (files, add, fence, b["↑"], b["↓"], b["Remove"], b["Undo"])
        column(self, row(*edits, None, b["Set origin…"]), self.view)

    def _menu(self, text: str, actions: dict[str, Callable[[], object]]) -> QToolButton:
        menu = QMenu(self)
        for title, act in actions.items():
            add_action(menu, title, partial(self._attempt, act))
        return menu_button(text, menu)

    def _attempt(self, act: Callable[[], object]) -> None:
        try:
            act()
        except MavdeckError as error:
            self.context.announce(f"Mission: {error}")
        self.refresh()

    def _service(self) -> MissionClient:
        if self.context.vehicle is None:
            raise MavdeckError("no vehicle is connected")
        return self.context.vehicle.service(MissionClient)

    def _describe(self, is_aboard: bool, progress: str | None) -> str:
        if self._request:
            return "{}: {} of {}".format(self._request.label, *self._request.progress)
        if not self.model.rows:
            return f"Vehicle's mission: {progress}" if progress else ""
        if is_aboard:
            return f"On the vehicle: {progress}" if progress else "On the vehicle"
        return "Not uploaded" + (f" · vehicle's own: {progress}" if progress else "")

    def _cell(self, key: int | Part, column: int) -> Cell:
        draft, vehicle = self._draft, self.context.vehicle
        if isinstance(key, int) and key >= len(draft.mission.items):
            return Cell("")  # removed on the map's side, since the last refresh
        if column != _NOTE:
            entry = table.entries(draft, key)[column]
            colour = theme.GOOD if key == self._current else theme.TEXT
            write = entry.write
            return Cell(
                entry.text,
                colour,
                entry.tip,
                write and (lambda t: self._attempt(partial(write, t))),
            )
        if vehicle and isinstance(key, int):
            return Cell(
                item_problem(draft.mission, key, self._service().recipient) or "", theme.DANGER
            )
        if (
            vehicle
            and key is Part.FENCE
            and vehicle.flight.firmware.fence(vehicle.flight.parameters) == draft.mission.fence
        ):
            return Cell("enforced", theme.GOOD)
        return Cell("")

    def _selected_row(self) -> int | None:
        return next((index.row() for index in self.view.selectionModel().selectedRows()), None)

    def _take_selection(self) -> None:
        index, draft = self._selected_row(), self._draft
        draft.selected = index if index is not None and index < len(draft.mission.items) else None

    def _remove(self) -> None:
        if (index := self._selected_row()) is not None:
            table.remove(self._draft, self.model.rows[index])
            self.refresh()

    def _shift(self, by: int) -> None:
        if (index := self._draft.selected) is not None:
            self._draft.shift(index, by)

    def _here_m(self) -> tuple[float, float]:
        flight = self.context.flight
        position = latest(flight, Quantity.POSITION, self.context.now_s) if flight else None
        return (position.values[0], position.values[1]) if position else (0.0, 0.0)

    def _add_fence(self) -> None:
        draft, (north_m, east_m) = self._draft, map(round, self._here_m())
        draft.set_fence(draft.fence_between((north_m - 2, east_m - 2), (north_m + 2, east_m + 2)))

    def _upload(self) -> None:
        self._request = self._service().upload(self._draft.mission)

    def _download(self) -> None:
        self._request = self._service().download()

    def _start(self) -> None:
        service = self._service()
        if service.aboard is self._draft.mission.items:
            service.start()
        else:
            text = f"Start the mission that {service.vehicle.flight.label} holds?"
            self._ask(f"{text}\n\nIt may not be the one in the table.", "Start", service.start)

    def _upload_fence(self) -> None:
        mission = self._draft.mission
        if not (mission.fence or mission.other_fences):
            raise MavdeckError("there is no fence to upload; draw one on the map")
        self._request = self._service().upload_fence(mission)

    def _remove_fence(self) -> None:
        service = self._service()
        text = f"Remove the fence from {service.vehicle.flight.label}?"
        self._ask(text, "Remove", partial(service.upload_fence, Mission()))

    def _ask(self, text: str, verb: str, act: Callable[[], object]) -> None:
        question = confirm(self.window(), text, verb, partial(self._attempt, act))
        self.context.flight_changed.connect(question.close)

    def _ask_origin(self) -> None:
        vehicle, home = self._service().vehicle, self._draft.mission.home

        def set_origin(text: str) -> None:
            origins = vehicle.service(OriginService)
            usual = origins.origin or home
            origins.set(usual if usual and not text else parse_origin(text))

        dialog = QInputDialog(self.window())
        dialog.setWindowTitle(f"Origin of {vehicle.flight.label}")
        dialog.setLabelText(_ORIGIN_QUESTION)
        dialog.textValueSelected.connect(lambda t: self._attempt(partial(set_origin, t.strip())))
        self.context.flight_changed.connect(dialog.close)
        show_dialog(dialog)
