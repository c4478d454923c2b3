"""The operator's notes on a flight: a plain text file beside its log, so that they travel along."""

from pathlib import Path

from onboard.common.files import read_text, write_atomically


def _notes_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.notes.txt")


def read_notes(log: Path) -> str:
    return read_text(_notes_path(log)) if _notes_path(log).exists() else ""


def write_notes(log: Path, notes: str) -> None:
    write_atomically(_notes_path(log), notes)
