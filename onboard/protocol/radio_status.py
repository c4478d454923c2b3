"""What radios report. RADIO_STATUS has no unit; stations take it to be that of SiK radios."""

from onboard.protocol.framing import RADIO_SOURCE, Message

UNKNOWN_LEVEL = 255


def level_from_dbm(level_dbm: float) -> int:
    return min(max(round((level_dbm + 127) * 1.9), 0), UNKNOWN_LEVEL - 1)


def dbm_from_level(level: int) -> float:
    return level / 1.9 - 127


def is_radio_report(message: Message) -> bool:
    return message.name in ("RADIO_STATUS", "RADIO") and message.component == RADIO_SOURCE[1]
