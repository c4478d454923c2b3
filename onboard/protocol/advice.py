"""The settings that ArduCopter and PX4 need indoors: a value, a reason, and whether to reboot.

The agent's pre-flight check, the station's readiness check and the simulator all read these tables.
Rows stand in the order in which to write them: PX4 lowers a speed that is above its overall limit.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from onboard.protocol.modes import Autopilot

Values = Mapping[str, float]
Test = Callable[[float], bool]


class Setup(msgspec.Struct, array_like=True, frozen=True):
    """What the advice depends on. The default is an autopilot with no agent."""

    has_agent: bool = False
    gives_position: bool = False  # the agent does, as odometry
    passes_scans: bool = False
    gives_origin: bool = False


class Setting(NamedTuple):
    """One row of advice, in the units of the parameter `name`."""

    name: str
    value: float
    why: str
    also: Test | None = None  # other values that will do
    reboots: bool = False
    vital: Test | None = None  # the agent takes no control unless this holds
    aliases: Mapping[str, float] = {}  # its names in other versions, and the factor to their units
    behind: str | None = None  # listed only once that one is not 0, which may take a reboot
    unit: str = ""  # where it is not the one that anybody would expect
    is_optional: bool = False  # some builds and versions do without it
    unless: Callable[[Values], bool] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.aliases)

    def name_in(self, values: Values) -> str | None:
        return next((name for name in self.names if name in values), None)

    def value_for(self, name: str) -> float:
        return round(self.value * self.aliases.get(name, 1), 6)

    def accepts(self, name: str, value: float) -> bool:
        value = round(value / self.aliases.get(name, 1), 4)
        return value == self.value or bool(self.also and self.also(value))


class Change(NamedTuple):
    """A setting that is wrong, under the name that this vehicle has for it."""

    setting: Setting
    name: str
    value: float
    advised: float

    @property
    def unit(self) -> str:
        """With its space."""
        return f" {self.setting.unit}".rstrip() if self.name == self.setting.name else ""

    @property
    def text(self) -> str:
        then = ", and reboot" if self.setting.reboots else ""
        wanted = f"set it to {self.advised:.7g}{self.unit}{then}"
        return f"{self.name} is {self.value:.7g}{self.unit}; {wanted}: {self.setting.why}"


def settings(autopilot: Autopilot, setup: Setup) -> list[Setting]:
    """Empty for a firmware that has no table."""
    table = {Autopilot.ARDUCOPTER: _arducopter, Autopilot.PX4: _px4}.get(autopilot)
    return table(setup) if table else []


def advised_values(autopilot: Autopilot, setup: Setup) -> dict[str, float]:
    """Every row, as ArduCopter 4.6 and PX4 1.16 name it: for a parameter file."""
    return {row.name: row.value for row in settings(autopilot, setup)}


def changes(rows: Sequence[Setting], values: Values) -> list[Change]:
    return [
        Change(row, name, values[name], row.value_for(name))
        for row in rows
        if (name := row.name_in(values)) and _applies(row, values)
        if not row.accepts(name, values[name])
    ]


def unseen(rows: Sequence[Setting], values: Values) -> list[Setting]:
    """Those that should be among `values`, and are not under any name."""
    return [
        row
        for row in rows
        if not (row.is_optional or row.name_in(values)) and _applies(row, values)
        if row.behind is None or values.get(row.behind)
    ]


def _applies(row: Setting, values: Values) -> bool:
    return not (row.unless and row.unless(values))


def _one_of(*values: float) -> Test:
    return lambda value: value in values


def _within(least: float, most: float) -> Test:
    return lambda value: least <= value <= most


def _has_bits(bits: int) -> Test:
    return lambda value: float(value).is_integer() and int(value) & bits == bits


def _in_cm(name: str, value: float, why: str, also: Test | None, in_metres: str) -> Setting:
    """ArduCopter 4.7 has renamed its lengths and speeds, and counts them in metres."""
    unit = "cm/s" if "SPEED" in name else "cm"
    return Setting(name, value, why, also, aliases={in_metres: 0.01}, unit=unit)


def _never(_: Values) -> bool:
    return False


_NO_GPS = "indoors a GPS gives no fix, or a wrong one"
_NO_COMPASS = "steel and wiring bend a compass indoors, and the room's north is not magnetic"
_BAROMETER = "a barometer wanders indoors"
_STAMPED = "the odometry bears its own time"
_CEILING = "returning home would climb into the ceiling"
_LAPSE = "an old velocity must lapse if the agent dies"
_CRUISE = "missions and go-tos fly this fast"
_CLIMB, _SINK = "it climbs this fast by itself", "it descends this fast by itself"
_STICK = "a transmitter's full stick flies this fast"
_CORNER = "it turns for the next waypoint this far short of one"
_STATION = "to land if the station is lost"
_BATTERY = "to land on a low battery"


def _arducopter(setup: Setup) -> list[Setting]:
    def has_own_source(values: Values) -> bool:  # beacons, or optical flow
        position, velocity = values.get("EK3_SRC1_POSXY"), values.get("EK3_SRC1_VELXY")
        return position == 4 or (position != 6 and velocity == 5)

    own = _never if setup.gives_position else has_own_source
    source = "the agent" if setup.gives_position else "motion capture or odometry"
    velocity = 6 if setup.gives_position else 0  # motion capture may give none, or zeros
    no_gps = "indoors no GPS gives a velocity"
    rows = [
        Setting("AHRS_EKF_TYPE", 3, "only EKF3 takes a position without GPS"),
        Setting("GPS1_TYPE", 0, _NO_GPS, reboots=True, aliases={"GPS_TYPE": 1}),
        Setting("GPS2_TYPE", 0, _NO_GPS, reboots=True, aliases={"GPS_TYPE2": 1}, is_optional=True),
        Setting("VISO_TYPE", 1, f"to listen to {source}",
                None if setup.gives_position else _one_of(2, 3), reboots=True, unless=own),
        Setting("EK3_SRC1_VELXY", velocity, no_gps, _one_of(0, 5, 6), unless=own),
        Setting("EK3_SRC1_POSZ", 6, _BAROMETER, _one_of(2), unless=own),
        Setting("EK3_SRC1_VELZ", velocity, no_gps, _one_of(0, 6), unless=own),
        Setting("EK3_SRC1_YAW", 6, f"to take heading from {source}", unless=own),
        # Last: with this and no heading, EKF3 starts over at every step, and floods the link.
        Setting("EK3_SRC1_POSXY", 6, f"to take position from {source}", unless=own),
        Setting("COMPASS_ENABLE", 0, _NO_COMPASS, reboots=True, unless=own),
    ]  # fmt: skip
    if setup.gives_position:
        rows += [
            Setting("VISO_DELAY_MS", 10, _STAMPED, _within(0, 20), behind="VISO_TYPE"),
            Setting("FS_OPTIONS", 0, "if the agent's computer dies during Hold, it must land too",
                    lambda bits: not _has_bits(16)(bits)),
            Setting("FS_GCS_TIMEOUT", 2.0, "if the agent's computer dies, this lands it soonest",
                    _within(0, 2)),
        ]  # fmt: skip
    if setup.has_agent:
        rows.append(Setting("GUID_TIMEOUT", 0.5, _LAPSE, _within(0, 1), vital=_within(0, 1)))
    else:  # an agent thins out the streams itself
        rows += [
            Setting(f"SR{port}_{group}", 2, "streams that nobody asks for fill a radio",
                    _within(-1, 4), reboots=True, aliases={f"MAV{port + 1}_{group}": 1},
                    is_optional=True)
            for port in (1, 2)
            for group in ("RAW_SENS", "EXT_STAT", "RC_CHAN", "POSITION", "EXTRA3")
        ]  # fmt: skip
    if setup.passes_scans:
        rows += [
            Setting("PRX1_TYPE", 2, "to take the agent's scans", reboots=True),
            Setting("AVOID_MARGIN", 0.5, "it keeps this far from walls, in GUIDED too",
                    _within(0, 1), behind="AVOID_ENABLE"),
        ]  # fmt: skip
    return [
        *rows,
        _in_cm("WPNAV_SPEED", 100.0, _CRUISE, _within(10, 200), "WP_SPD"),
        _in_cm("WPNAV_SPEED_UP", 50.0, _CLIMB, _within(10, 100), "WP_SPD_UP"),
        _in_cm("WPNAV_SPEED_DN", 50.0, _SINK, _within(10, 100), "WP_SPD_DN"),
        _in_cm("WPNAV_RADIUS", 15.0, _CORNER, _within(5, 30), "WP_RADIUS_M"),
        _in_cm("LOIT_SPEED", 100.0, _STICK, _within(20, 200), "LOIT_SPEED_MS"),
        _in_cm("PILOT_SPEED_UP", 50, "a transmitter's full throttle climbs this fast",
               _within(10, 100), "PILOT_SPD_UP"),
        _in_cm("PILOT_SPEED_DN", 0, "with 0 it descends no faster than it climbs",
               _within(0, 100), "PILOT_SPD_DN"),
        _in_cm("RTL_ALT", 100, _CEILING, _within(0, 200), "RTL_ALT_M"),
        _in_cm("RTL_CLIMB_MIN", 0, _CEILING, None, "RTL_CLIMB_MIN_M"),
        _in_cm("RTL_SPEED", 0, "with 0 it returns home no faster than it flies missions",
               _within(0, 200), "RTL_SPEED_MS"),
        Setting("ARMING_CHECK", 1, "with 0 it arms whatever is wrong", bool, is_optional=True),
        Setting("SYSID_MYGCS", 255, "only this system's silence counts as a lost station",
                aliases={"MAV_GCS_SYSID": 1}),
        Setting("FS_GCS_ENABLE", 5, _STATION, _one_of(7)),
        Setting("FS_THR_ENABLE", 3, "to land, not return home, if the transmitter is lost",
                _one_of(7)),
        Setting("FS_EKF_ACTION", 1, "to land if position is lost", _one_of(3)),
        Setting("FS_EKF_THRESH", 0.8, "to notice that position is lost", _within(0.1, 1)),
        Setting("BATT_FS_LOW_ACT", 1, _BATTERY, behind="BATT_MONITOR"),
        Setting("BATT_FS_CRT_ACT", 1, _BATTERY, _one_of(0), behind="BATT_MONITOR"),
    ]  # fmt: skip


def _px4(setup: Setup) -> list[Setting]:
    def has_own_source(values: Values) -> bool:  # optical flow, over a rangefinder
        return values.get("EKF2_HGT_REF") in (0, 2) and not values.get("EKF2_EV_CTRL")

    own = _never if setup.gives_position else has_own_source
    source = "the agent" if setup.gives_position else "motion capture or odometry"
    least_rate = 20_000 if setup.has_agent else 2880
    rows = [
        Setting("EKF2_GPS_CTRL", 0, _NO_GPS),
        Setting("SYS_HAS_GPS", 0, _NO_GPS, reboots=True, is_optional=True),
        Setting("EKF2_EV_CTRL", 15 if setup.gives_position else 11,  # without velocity, as above
                f"to take position, height and heading from {source}",
                _has_bits(0b1011), reboots=True, unless=own),
        Setting("EKF2_HGT_REF", 3, _BAROMETER, _one_of(2), reboots=True, unless=own),
        Setting("EKF2_MAG_TYPE", 5, "take-off, hold and go-to need the room's north as PX4's",
                reboots=True, unless=own),
        Setting("SYS_HAS_MAG", 0, _NO_COMPASS, reboots=True, unless=own),
        Setting("EKF2_NOAID_TOUT", 1_000_000,
                "without a position it drifts this long before it lands",
                _within(0, 1_000_000), unit="µs"),
    ]  # fmt: skip
    if setup.gives_position:
        rows.append(Setting("EKF2_EV_DELAY", 0.0, _STAMPED, _within(0, 20), reboots=True))
    else:
        why = "it sways if it trusts a position that comes without a velocity no more than this"
        rows.append(Setting("EKF2_EVP_NOISE", 0.02, why, _within(0.01, 0.05), unless=own))
    if setup.has_agent:
        rows += [
            Setting("COM_OF_LOSS_T", 0.5, _LAPSE, _within(0, 1), vital=_within(0, 1)),
            Setting("COM_OBL_RC_ACT", 4, "to land if the agent dies while it steers",
                    None if setup.gives_position else _one_of(0, 1, 5), vital=_one_of(0, 1, 4, 5)),
            Setting("COM_RC_OVERRIDE", 3, "to let the sticks end OFFBOARD", _has_bits(0b10)),
        ]  # fmt: skip
    if setup.passes_scans:
        rows.append(Setting("CP_DIST", 1.0, "to use the agent's scans in POSCTL", lambda m: m > 0))
    overrides = "above 0 it overwrites the speeds below"
    return [
        *rows,
        Setting("MPC_XY_VEL_ALL", -10.0, overrides, _within(-20, 2), is_optional=True),
        Setting("MPC_Z_VEL_ALL", -3.0, overrides, _within(-3, 1), is_optional=True),
        Setting("MPC_XY_CRUISE", 1.0, _CRUISE, _within(0.1, 2)),
        Setting("MPC_VEL_MAN_SIDE", -1.0, _STICK, _within(-1, 1), is_optional=True),
        Setting("MPC_VEL_MAN_BACK", -1.0, _STICK, _within(-1, 1), is_optional=True),
        Setting("MPC_VEL_MANUAL", 1.0, _STICK, _within(0.1, 2)),
        Setting("MPC_XY_VEL_MAX", 2.0, "it flies this fast to catch up", _within(0.1, 3)),
        Setting("MPC_TKO_SPEED", 1.0, "it takes off this fast", _within(0.1, 1)),
        Setting("MPC_LAND_SPEED", 0.7, "it lands this fast", _within(0.1, 1)),
        Setting("MPC_Z_V_AUTO_UP", 0.5, _CLIMB, _within(0.1, 1)),
        Setting("MPC_Z_V_AUTO_DN", 0.7, _SINK, _within(0.1, 1)),
        Setting("MPC_Z_VEL_MAX_UP", 1.0, "a transmitter's full throttle climbs this fast",
                _within(0.1, 1)),
        Setting("MPC_Z_VEL_MAX_DN", 1.0, "a transmitter's low throttle descends this fast",
                _within(0.1, 1)),
        Setting("NAV_ACC_RAD", 0.15, _CORNER, _within(0.05, 0.3)),
        Setting("NAV_MC_ALT_RAD", 0.15, "a take-off or a climb ends this far short of its height",
                _within(0.05, 0.3)),
        Setting("MIS_TAKEOFF_ALT", 1.0, "a take-off may climb this far", _within(0, 1.5)),
        Setting("RTL_RETURN_ALT", 1.0, _CEILING, _within(0, 2)),
        Setting("RTL_DESCEND_ALT", 1.0, _CEILING, _within(0, 2)),
        Setting("NAV_DLL_ACT", 3, _STATION),
        Setting("COM_DL_LOSS_T", 5, "it flies on this long without a station", _within(0, 5)),
        Setting("NAV_RCL_ACT", 3, "to land, not return home, if the transmitter is lost",
                _one_of(1)),
        Setting("COM_LOW_BAT_ACT", 2, _BATTERY),
        Setting("COM_POSCTL_NAVL", 1, "to land, not drift, if position is lost in POSCTL",
                is_optional=True),
        Setting("COM_FAIL_ACT_T", 0.0, "it waits this long before a failsafe", _within(0, 1)),
        *(
            Setting(f"MAV_{port}_RATE", 0, "0 lets it send at half of the port's speed",
                    lambda rate: rate >= least_rate, reboots=True, is_optional=True)
            for port in (0, 1)
        ),
    ]  # fmt: skip
