"""Colours and fonts. Colour is kept for meaning: amber warns, red is danger, grey is stale."""

from functools import cache
from string import Template

from PySide6.QtGui import QColor, QFont, QFontDatabase, QIcon, QPalette
from PySide6.QtWidgets import QApplication

from gcs.views.health import Tone
from onboard.common.paths import RESOURCES

WINDOW = "#0e1216"
PANEL = "#161b22"
RAISED = "#212831"
LINE = "#303945"
SELECTION = "#1f4568"
TEXT = "#dbe2ea"
MUTED = "#8e9aa8"
STALE = "#5b6673"
ACCENT = "#58a9f0"
GOOD = "#56c68a"
WARNING = "#f0b43c"
DANGER = "#f2625d"
SETPOINT = "#d990e8"
CURVES = (ACCENT, "#f29b54", GOOD, SETPOINT, "#e6d468", "#5fd3d0", "#f28aa5", "#aab4ff")

_ICONS = RESOURCES / "icons"

TONES = {
    Tone.PLAIN: TEXT,
    Tone.GOOD: GOOD,
    Tone.WARNING: WARNING,
    Tone.DANGER: DANGER,
    Tone.STALE: STALE,
}


def colour(name: str, alpha: float = 1.0) -> QColor:
    result = QColor(name)
    result.setAlphaF(alpha)
    return result


def font(pixels: int = 12, bold: bool = False, numbers: bool = False) -> QFont:
    """`numbers` has digits of one width, so that a changing value does not shiver."""
    return QFont(_font(pixels, bold, numbers))


@cache
def _font(pixels: int, bold: bool, numbers: bool) -> QFont:
    kind = QFontDatabase.SystemFont.FixedFont if numbers else QFontDatabase.SystemFont.GeneralFont
    result = QFontDatabase.systemFont(kind)
    result.setPixelSize(pixels)
    result.setBold(bold)
    return result


def icon(name: str) -> QIcon:
    return QIcon(str(_ICONS / f"{name}.svg"))


def apply_theme(application: QApplication) -> None:
    application.setStyle("Fusion")
    application.setFont(font())
    application.setWindowIcon(icon("mavdeck"))
    role = QPalette.ColorRole
    palette = QPalette(QColor(RAISED), QColor(PANEL))
    for roles, name in (
        ((role.Base,), WINDOW),
        ((role.AlternateBase, role.ToolTipBase), RAISED),
        (
            (role.Text, role.WindowText, role.ButtonText, role.HighlightedText, role.ToolTipText),
            TEXT,
        ),
        ((role.PlaceholderText,), MUTED),
        ((role.Highlight,), SELECTION),
        ((role.Link, role.Accent), ACCENT),
    ):
        for each in roles:
            palette.setColor(each, QColor(name))
    application.setPalette(palette)
    colours = {name.lower(): value for name, value in globals().items() if name.isupper()}
    sheet = (RESOURCES / "theme.qss").read_text("utf-8").partition("*/")[2]
    application.setStyleSheet(Template(sheet).substitute(colours, icons=_ICONS.as_posix()))
