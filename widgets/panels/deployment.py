"""Putting the agent on a vehicle over SSH, looking after it, and fetching its recordings."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtGui import QTextCharFormat
from PySide6.QtWidgets import QMenu, QPlainTextEdit, QProgressBar

from gcs.deploy.host_keys import UnknownHost
from gcs.deploy.target import DeploymentTarget
from gcs.live import Connection
from gcs.live.simulator import SimulatorConnection
from gcs.views.health import Tone
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import add_action, button, column, row
from widgets.kit.dialogs import confirm
from widgets.kit.job import JobDialog, show_fraction
from widgets.kit.panel import Panel
from widgets.panels.deployment_form import DeploymentForm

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
        self.output.setPlaceholderText(
            "Name the vehicle, choose a configuration and press Deploy. Each step is told here."
        )
        self.runs_menu = QMenu(self)
        self._lines: deque[tuple[str, str]] = deque()  # with their colours; the job's thread adds
        self._job: JobDialog | None = None
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedHeight(8)
        self.cancel = button("Cancel", self._cancel)
        start = self._start
        actions: tuple[tuple[str, str, Callable[[], object]], ...] = (
            ("Deploy", "Upload, test and start a new release", self._deploy),
            (
                "Status",
                "What is deployed, and whether it runs",
                partial(start, "Status", lambda d: d.status(), self._show_status),
            ),
            (
                "Log",
                "The last lines that the agent printed",
                partial(start, "Log", lambda d: d.logs(), self._show_log),
            ),
            (
                "Restart",
                "Start the agent anew",
                partial(self._change, "Restart", lambda d: d.restart()),
            ),
            (
                "Stop agent",
                "Until Restart or Deploy",
                partial(self._change, "Stop agent", lambda d: d.stop()),
            ),
            ("Roll back", "To the release before", partial(self._change, "Roll back", _roll_back)),
            ("Recordings…", "Fetch one from the vehicle", self._list_runs),
        )
        self.buttons = {text: button(text, act, tip) for text, tip, act in actions}
        controls = row(*self.buttons.values(), self._bar, self.cancel, None)
        controls.setStretchFactor(self._bar, 100)
        column(self, self.form, controls, self.output, stretch=self.output)
        self.form.address.returnPressed.connect(self.buttons["Status"].click)

    def refresh(self) -> None:
        while self._lines:
            text, colour = self._lines.popleft()
            look = QTextCharFormat()
            look.setForeground(theme.colour(colour))
            self.output.moveCursor(self.output.textCursor().MoveOperation.End)
            self.output.setCurrentCharFormat(look)
            self.output.appendPlainText(text)
        job = self._job
        for each in self.buttons.values():
            each.setEnabled(job is None)
        for control in (self._bar, self.cancel):
            control.setVisible(job is not None)
        if job:
            show_fraction(self._bar, job.fraction)

    def _say(self, text: str, colour: str = theme.TEXT) -> None:
        self._lines.append((text, colour))

    def _cancel(self) -> None:
        if job := self._job:
            job.cancel()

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
            self._say(f"{title}: done", theme.GOOD)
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
            add_action(
                self.runs_menu, f"{run}   {runs[run] / 1e6:.1f} MB", partial(self._fetch, run)
            )
        self._say(f"The vehicle has {len(runs)} recording{'' if len(runs) == 1 else 's'}")
        if runs:
            anchor = self.buttons["Recordings…"]
            self.runs_menu.popup(anchor.mapToGlobal(anchor.rect().bottomLeft()))

    def _fetch(self, run: str) -> None:
        self._start(
            f"Fetch {run}",
            lambda deployer: deployer.fetch(run, user_dir("recordings")),
            lambda folder: self._say(f"Fetched to {folder}. File > Replay a data set opens it."),
        )

    def _show_status(self, status: Any) -> None:
        from gcs.deploy.deployer import describe

        for line in describe(status):
            self._say(line)

    def _show_log(self, lines: list[str]) -> None:
        for line in lines or ["The log is empty"]:
            self._say(line)

    def _fail(self, title: str, cause: str) -> None:
        self._say(f"{title} failed: {cause}", theme.DANGER)
        self.context.announce(f"{title} failed: {cause}", Tone.DANGER)

    def _start(
        self, title: str, action: Action, on_done: Callable[[Any], object], trust: str | None = None
    ) -> None:
        if self._job:
            return
        target = self.form.commit()
        if not target.address:
            self._say("Name the vehicle's computer first, as USER@HOST.", theme.WARNING)
            self.form.address.setFocus()
            return
        options = {"secret": self.form.secret, "trust": trust, "force": self.form.take_force()}

        def done(result: Any) -> None:
            if isinstance(result, UnknownHost):
                self._say(f"{target.host} is new; nothing is done until its key is trusted.")
                again = partial(self._start, title, action, on_done, result.fingerprint)
                confirm(self, _trust_question(target, result.fingerprint), "Trust", again)
            else:
                on_done(result)

        self._say(f"— {time.strftime('%H:%M:%S')} {title}: {target.address}", theme.ACCENT)
        work = partial(self._work, target, options, action)
        self._job = JobDialog(self, title, work, done, partial(self._fail, title), has_dialog=False)
        self._job.ended.connect(lambda: setattr(self, "_job", None))
        self.refresh()

    def _work(
        self,
        target: DeploymentTarget,
        options: dict[str, Any],
        action: Action,
        progress: Callable[[float], None],
        cancel: threading.Event,
    ) -> Any:
        try:
            from gcs.deploy.deployer import Deployer  # paramiko is slow to load
            from gcs.deploy.remote import Operator

            operator = Operator(self._say, progress, self._require_disarmed, cancel)
            with Deployer(target, operator, **options) as deployer:
                return action(deployer)
        except UnknownHost as error:
            return error
        finally:
            if cancel.is_set():
                self._say("Cancelled. Status tells what is active.", theme.WARNING)


def _roll_back(deployer: "Deployer") -> Any:
    return deployer.rollback()


def _trust_question(target: DeploymentTarget, fingerprint: str) -> str:
    return (
        f"{target.host} is new to this computer. Its key is\n\n{fingerprint}\n\nTrust it only if "
        "`ssh-keygen -lf` shows the same for one of /etc/ssh/ssh_host_*_key.pub on the vehicle."
    )
