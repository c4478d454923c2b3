"""Calibrations that a station starts. They run on the vehicle: images do not fit the radio."""

from pathlib import Path

from onboard.agent.stage import Stage
from onboard.protocol.payloads.setup import Progress


class ProcedureStage(Stage):
    """`progress` is replaced, never changed, since another thread reads it."""

    def __init__(self, sensor: str) -> None:
        self.progress = Progress(sensor, hint="Waiting for the sensor")

    def save(self, path: Path) -> None:
        """Only while `progress.can_save`."""
        raise NotImplementedError
