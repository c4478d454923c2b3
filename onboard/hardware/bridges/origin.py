"""The autopilot's origin on the globe: it is given the configured one, and asked which it has."""

from onboard.common.metronome import Metronome
from onboard.geometry.globe import Origin
from onboard.hardware.bridges.autopilot_link import AutopilotLink
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

_UNANSWERED = 4  # requests, after which it has none: neither firmware answers without one
_FIRST_HZ, _LATER_HZ = 5.0, 1.0


class OriginWatch:
    """A station may set the origin too, also through another port."""

    def __init__(self, link: AutopilotLink, configured: tuple[float, float, float] | None) -> None:
        self.reported: Origin | None = None
        self._link = link
        self._configured = configured
        self._asked = 0
        self._asking = Metronome(_FIRST_HZ)

    @property
    def is_known(self) -> bool:
        """Which it is, or that there is none."""
        return self.reported is not None or self._asked > _UNANSWERED

    def hear(self, message: Message) -> None:
        latitude, longitude = message["latitude"] / 1e7, message["longitude"] / 1e7
        self.reported = Origin(latitude, longitude, message["altitude"] / 1000)

    def keep_up(self, now_s: float, armed: bool) -> None:
        if self._link.clock.offset_s is None:  # the autopilot has restarted
            self.reported, self._asked = None, 0
            return
        self._asking.period_s = 1 / (_LATER_HZ if self.is_known else _FIRST_HZ)
        if self.reported or not self._asking.is_due(now_s):  # it reports a change unasked
            return
        if self._configured and self._asked and not armed:
            latitude, longitude, altitude_m = self._configured
            self._link.send(
                "SET_GPS_GLOBAL_ORIGIN",
                latitude=round(latitude * 1e7),
                longitude=round(longitude * 1e7),
                altitude=round(altitude_m * 1000),
            )
        self._asked += 1
        self._link.command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
