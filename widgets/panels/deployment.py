"""Putting the agent on a vehicle over SSH, looking after it, and fetching its recordings."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtWidgets import QMenu, QPlainTextEdit

from gcs.deploy.host_keys import UnknownHost
from gcs.deploy.target import Target
from gcs.health import Tone
from gcs.live import Connection
from gcs.simulator import SimulatorConnection
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from widgets import theme
from widgets.context import Context
from widgets.controls import button, column, row
from widgets.deployment_form import DeploymentForm
from widgets.dialogs import confirm
from widgets.job import Job
from widgets.panel import Panel

if TYPE_CHECKING:
    from gcs.deploy.deployer import Deployer

Action = Callable[["Deployer"], Any]

_KEPT_LINES = 2000
_LISTED_RUNS = 30


class DeploymentPanel(Panel):
    title = "Deployment"
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.form = DeploymentForm(context)
        self.output = QPlainTextEdit(readOnly=True, maximumBlockCount=_KEPT_LINES)
        self.output.setFont(theme.font(11, numbers=True))
        self.output.setMinimumHeight(30)
        self.output.setPlaceholderText("Each step is reported here.")
        self.runs_menu = QMenu(self)
        self._lines: deque[str] = deque()
        self._is_busy = False
        start = self._start
        actions: tuple[tuple[str, str, Callable[[], object]], ...] = (
            ("Deploy", "Upload, test and start a new release", self._deploy),
            ("Status", "", partial(start, "Status", lambda d: d.status(), self._show_status)),
            ("Log", "", partial(start, "Log", lambda d: d.logs(), self._show_log)),
            ("Restart", "", partial(self._change, "Restart", lambda d: d.restart())),
            ("Stop agent", "", partial(self._change, "Stop agent", lambda d: d.stop())),
            ("Roll back", "To the release before", partial(self._change, "Roll back", _roll_back)),
            ("Recordings…", "Fetch one from the vehicle", self._list_runs),
        )
        self.buttons = {text: button(text, act, tip) for text, tip, act in actions}
        column(self, self.form, row(*self.buttons.values(), None), self.output, stretch=self.output)

    def refresh(self) -> None:
        while self._lines:
            self.output.appendPlainText(self._lines.popleft())
        for each in self.buttons.values():
            each.setEnabled(not self._is_busy)

    def _require_disarmed(self) -> None:
        """The target refuses too, but knows only what its own agent tells it."""
        session = self.context.session
        if isinstance(session, Connection) and not isinstance(session, SimulatorConnection):
            for vehicle in session.vehicles():
                if vehicle.alive and vehicle.commands.armed:
                    raise MavdeckError(f"{vehicle.flight.label} is armed")

    def _deploy(self) -> None:
        config, offline = self.form.config, self.form.offline.isChecked()
        self._change("Deploy", lambda deployer: deployer.deploy(config, offline=offline))

    def _change(self, title: str, action: Action) -> None:
        def done(status: Any) -> None:
            self._show_status(status)
            self.context.announce(f"{title}: done", Tone.GOOD)

        try:
            self._require_disarmed()
        except MavdeckError as error:
            self._fail(title, str(error))
        else:
            self._start(title, action, done)

    def _list_runs(self) -> None:
        self._start("Recordings", lambda deployer: deployer.recordings(), self._offer_runs)

    def _offer_runs(self, runs: dict[str, int]) -> None:
        self.runs_menu.clear()
        for run in sorted(runs, reverse=True)[:_LISTED_RUNS]:
            choice = self.runs_menu.addAction(f"{run}   {runs[run] / 1e6:.1f} MB")
            choice.triggered.connect(lambda _=False, run=run: self._fetch(run))
        self._lines.append(f"The vehicle has {len(runs)} recording{'' if len(runs) == 1 else 's'}")
        if runs:
            anchor = self.buttons["Recordings…"]
            self.runs_menu.popup(anchor.mapToGlobal(anchor.rect().bottomLeft()))

    def _fetch(self, run: str) -> None:
        self._start(
            f"Fetch {run}",
            lambda deployer: deployer.fetch(run, user_dir("recordings")),
            lambda folder: self._lines.append(f"Fetched to {folder}"),
        )

    def _show_status(self, status: Any) -> None:
        from gcs.deploy.deployer import describe

        self._lines.extend(describe(status))

    def _show_log(self, lines: list[str]) -> None:
        self._lines.extend(lines or ["The log is empty"])

    def _fail(self, title: str, cause: str) -> None:
        self._lines.append(f"{title} failed: {cause}")
        self.context.announce(f"{title} failed: {cause}", Tone.DANGER)

    def _start(
        self, title: str, action: Action, on_done: Callable[[Any], object], trust: str | None = None
    ) -> None:
        if self._is_busy:
            return
        target = self.form.commit()
        options = {"secret": self.form.secret, "trust": trust, "force": self.form.take_force()}

        def done(result: Any) -> None:
            if isinstance(result, UnknownHost):
                again = partial(self._start, title, action, on_done, result.fingerprint)
                confirm(self, _trust_question(target, result.fingerprint), "Trust", again)
            else:
                on_done(result)

        self._is_busy = True
        self._lines.append(f"— {title}: {target.address}")
        work = partial(self._work, target, options, action)
        Job(self, title, work, done, partial(self._fail, title))
        self.refresh()

    def _work(
        self,
        target: Target,
        options: dict[str, Any],
        action: Action,
        progress: Callable[[float], None],
        cancel: threading.Event,
    ) -> Any:
        try:
            from gcs.deploy.deployer import Deployer  # paramiko is slow to load
            from gcs.deploy.remote import Operator

            operator = Operator(self._lines.append, progress, self._require_disarmed, cancel)
            with Deployer(target, operator, **options) as deployer:
                return action(deployer)
        except UnknownHost as error:
            return error
        finally:
            if cancel.is_set():
                self._lines.append("Cancelled. Status tells what is active.")
            self._is_busy = False


def _roll_back(deployer: "Deployer") -> Any:
    return deployer.rollback()


def _trust_question(target: Target, fingerprint: str) -> str:
    return (
        f"{target.host} is new to this computer. Its key is\n\n{fingerprint}\n\nTrust it only if "
        "`ssh-keygen -lf` shows the same for one of /etc/ssh/ssh_host_*_key.pub on the vehicle."
    )


PANEL = DeploymentPanel
