"""The File menu: every way to open or leave a source."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QMenu, QWidget

from gcs.views.catalogue import scenarios
from widgets.kit.controls import add_action
from widgets.window.sources import SessionSources

_ESTIMATORS = ("keyframe-slam", "ekf-slam", "visual-odometry", "flow-direction")


class FileMenu(QMenu):
    def __init__(
        self, window: QWidget, sources: SessionSources, deploy: Callable[[], object]
    ) -> None:
        super().__init__("&File", window)
        self._sources = sources
        add_action(self, "Connect…", sources.ask_link, "Ctrl+K")
        self.simulate = self.addMenu("Simulate")
        for name, summary in scenarios().items():
            start = partial(sources.when_safe, partial(sources.simulate, name))
            add_action(self.simulate, name, start, tip=summary)
        self.simulate.addSeparator()
        add_action(self.simulate, "From a file…", sources.ask_scenario)
        add_action(self.simulate, "With ArduCopter or PX4…", sources.ask_firmware)
        self._again = add_action(self, "Simulate again", sources.restart, "F5")
        add_action(self, "Deploy the agent…", deploy)
        self.addSeparator()
        add_action(self, "Open log…", sources.ask_log, "Ctrl+O")
        self.recent = self.addMenu("Recent logs")
        self.recent.aboutToShow.connect(self._list_recent)
        add_action(self, "Review the recording", sources.open_recording, "Ctrl+R")
        self.onboard_logs = add_action(
            self, "On-board logs…", sources.ask_onboard_log, "Ctrl+Shift+O"
        )
        add_action(self, "Export log…", sources.ask_export, "Ctrl+E")
        datasets = self.addMenu("Replay a data set")
        for estimator in _ESTIMATORS:
            choices = datasets.addMenu(estimator)
            add_action(choices, "Folder…", partial(sources.ask_dataset, estimator, True))
            add_action(choices, "MCAP or ROS bag…", partial(sources.ask_dataset, estimator, False))
        self.addSeparator()
        add_action(self, "Disconnect or close log", sources.leave, "Ctrl+W")
        add_action(self, "Quit", window.close, "Ctrl+Q")

    def refresh(self) -> None:
        self._again.setEnabled(self._sources.can_restart)
        self.onboard_logs.setEnabled(self._sources.has_onboard_logs)

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in self._sources.recent_logs():
            add_action(self.recent, path.name, partial(self._sources.open_log, path), tip=str(path))
        if self.recent.isEmpty():
            self.recent.addAction("None yet").setEnabled(False)
