"""Where and what to deploy. All but the password is remembered."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QMenu, QSpinBox, QWidget

from gcs.deploy.target import DeploymentTarget, Remembered, recall, remember
from onboard.common.errors import MavdeckError
from onboard.common.paths import resource_names
from widgets.kit.context import Context
from widgets.kit.controls import add_action, button, label, menu_button, row, tooltip
from widgets.kit.dialogs import choose_file


def _edit(text: str, hint: str) -> QLineEdit:
    edit = QLineEdit(text)
    edit.setPlaceholderText(hint)
    return edit


class DeploymentForm(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        try:
            last, self._may_save = recall(), True
        except MavdeckError as error:
            last, self._may_save = Remembered(), False
            context.announce(str(error))
        self.address = _edit(last.target.address, "pi@raspberrypi.local")
        self.port = QSpinBox(minimum=1, maximum=0xFFFF)
        self.port.setValue(last.target.port)
        self.port.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
        self.identity = _edit(last.target.identity, "your usual SSH keys")
        self.password = _edit("", "or the key's passphrase")
        self.password.setEchoMode(QLineEdit.EchoMode.Password)
        self.known_hosts = _edit(last.target.known_hosts, "~/.ssh/known_hosts")
        self.folder = _edit(last.target.folder, "on the vehicle")
        self.python = _edit(last.target.python, "python3")
        self.config_edit = _edit(last.config, "as deployed")
        self.offline = QCheckBox("No internet there")
        self.offline.setToolTip(tooltip("Gather the vehicle's dependencies here, and upload them"))
        self.offline.setChecked(last.offline)
        self.force = QCheckBox("I see that it is disarmed")
        self.force.setToolTip(tooltip("Go on, once, if the agent cannot tell (--force)"))
        configs = QMenu(self)
        add_action(configs, "A file…", partial(self._browse, self.config_edit, "TOML (*.toml)"))
        configs.addSeparator()
        for name in resource_names("vehicle"):
            add_action(configs, f"Example: {name}", partial(self.config_edit.setText, name))
        cells: dict[str, tuple[QWidget, ...]] = {
            "Vehicle": (self.address, label("port", muted=True), self.port),
            "Configuration": (self.config_edit, menu_button("Choose", configs)),
            "SSH key": (
                self.identity,
                button("…", partial(self._browse, self.identity, "All files (*)")),
            ),
            "Folder": (self.folder,),
            "Password": (self.password,),
            "Python": (self.python,),
            "Known hosts": (self.known_hosts,),
        }
        grid = QGridLayout(self)
        grid.setContentsMargins(6, 6, 6, 0)
        grid.setVerticalSpacing(3)
        for number, (caption, widgets) in enumerate(cells.items()):
            line, side = divmod(number, 2)
            grid.addWidget(label(caption, muted=True), line, 2 * side)
            grid.addLayout(row(*widgets, margin=0), line, 2 * side + 1)
            grid.setColumnStretch(2 * side + 1, 1)
        boxes = row(self.offline, self.force, None, margin=0)
        boxes.setSpacing(14)
        grid.addLayout(boxes, 3, 2, 1, 2)

    @property
    def config(self) -> str | None:
        text = self.config_edit.text().strip()
        return str(Path(text).expanduser()) if text else None

    @property
    def secret(self) -> str | None:
        return self.password.text() or None

    def take_force(self) -> bool:
        is_forced = self.force.isChecked()
        self.force.setChecked(False)
        return is_forced

    def commit(self) -> DeploymentTarget:
        target = DeploymentTarget(
            self.address.text().strip(),
            self.port.value(),
            self.identity.text().strip(),
            self.known_hosts.text().strip(),
            self.folder.text(),
            self.python.text().strip() or DeploymentTarget().python,
        )
        try:
            if self._may_save:
                offline = self.offline.isChecked()
                remember(Remembered(target=target, config=self.config or "", offline=offline))
        except MavdeckError as error:
            self._context.announce(str(error))
        return target

    def _browse(self, edit: QLineEdit, name_filter: str) -> None:
        choose_file(self, "Choose a file", [name_filter], lambda path: edit.setText(str(path)))
