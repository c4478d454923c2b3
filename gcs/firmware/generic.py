"""What the station may assume of any MAVLink vehicle. Each firmware overrides what it knows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Protocol

from gcs.firmware.steps import OrderStep, is_airborne, long_step
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import advice, missions, modes
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot
from onboard.protocol.parameter_values import uses_bytewise

FRESH_S = 3.0
NOT_FLOWN = "Mavdeck flies only its own agent, ArduCopter and PX4"


class Known(Protocol):
    """The part of a `Flight` that orders depend on."""

    vehicle_type: int
    parameters: dict[str, float]
    selectable_modes: dict[str, int]


class LiveState(Protocol):
    """What a live vehicle has said."""

    @property
    def flight(self) -> Known: ...

    def latest(self, name: str, within_s: float = math.inf) -> Message | None: ...


class Firmware:
    """An unfamiliar autopilot, which can be watched, armed, landed and configured, but not flown.

    A firmware holds no state. A method that spells an order raises `MavdeckError` with the reason
    if this vehicle cannot be given it.
    """

    autopilot: ClassVar = Autopilot.OTHER

    # Orders
    manual_mode: ClassVar[str | None] = None  # in which it follows the sticks
    enters_manual_mode: ClassVar = False  # by itself, when the dead-man button is held
    arms_for_takeoff: ClassVar = False
    numbers_orders: ClassVar = False  # see `onboard.protocol.order_numbers`
    takeoff_is_above_sea: ClassVar = False
    mildest_complaint: ClassVar[int] = mav.MAV_SEVERITY_WARNING  # that may explain a refusal
    can_excite: ClassVar = False
    may_carry_agent: ClassVar = True

    # Missions
    mission_mode: ClassVar = "AUTO"
    has_home_item: ClassVar = False  # as item 0
    returns_items_unchanged: ClassVar = False
    explains_refused_lists: ClassVar = False  # whole, in words
    fence_note: ClassVar = ""

    # Parameters
    has_known_encoding: ClassVar = False  # of integers, even if it reports no capabilities
    lists_at_link_speed: ClassVar = False
    describes_parameters: ClassVar = False  # and enforces the ranges that it gives
    parameter_file: ClassVar[str | None] = None  # that holds them all, over MAVLink FTP
    lists_undisturbed: ClassVar = False  # reads starve a listing, and each one prints a banner

    # Files and logs
    has_component_metadata: ClassVar = False  # and coded events, and names for its modes
    serves_logs: ClassVar = True
    logs_are_unordered: ClassVar = False  # a higher id need not be a later log
    is_silent_without_logs: ClassVar = False

    # Readiness
    needs_origin: ClassVar = False  # on the globe, to fly its own modes without GPS
    estimator_message: ClassVar[str | None] = None  # with ESTIMATOR_STATUS_FLAGS as its `flags`
    estimator_ratios: ClassVar[Mapping[str, str]] = {}  # its innovations' fields, and their sources
    can_reboot: ClassVar = True
    motor_order: ClassVar = ""  # how a motor test counts them; empty where there is none

    # Streams
    paces_streams: ClassVar = False  # within the link's budget, by itself
    stream_groups: ClassVar[Mapping[str, int]] = {}  # for where it takes no single rates
    default_rates_hz: ClassVar[Mapping[str, float]] = {
        "ATTITUDE": 25.0,
        "LOCAL_POSITION_NED": 10.0,
        "SYS_STATUS": 1.0,
        "EXTENDED_SYS_STATE": 2.0,
        "GLOBAL_POSITION_INT": 2.0,
        "ATTITUDE_TARGET": 10.0,
        "POSITION_TARGET_LOCAL_NED": 5.0,
        "VFR_HUD": 2.0,
        "DISTANCE_SENSOR": 5.0,
        "BATTERY_STATUS": 0.5,
    }

    @property
    def hold_mode(self) -> str | None:
        return modes.HOLD_MODES.get(self.autopilot)

    def modes(self, vehicle_type: int = 0) -> Mapping[str, int]:
        """`custom_mode` by name."""
        return modes.mode_numbers(self.autopilot, vehicle_type)

    def mode_name(self, custom_mode: int, vehicle_type: int = 0) -> str:
        return modes.mode_name(self.autopilot, custom_mode, vehicle_type)

    def mode_asked(self, main: int, sub: int, vehicle_type: int = 0) -> str:
        """What DO_SET_MODE's second and third parameters ask for."""
        return self.mode_name(modes.mode_from_arguments(self.autopilot, main, sub), vehicle_type)

    def mode_step(self, vehicle: LiveState, name: str) -> OrderStep:
        number = self._modes_of(vehicle)[name]
        arguments = modes.set_mode_arguments(self.autopilot, number)
        return long_step(mav.MAV_CMD_DO_SET_MODE, *arguments, is_done=self._in_mode(vehicle, name))

    def land(self, vehicle: LiveState) -> OrderStep:
        return long_step(mav.MAV_CMD_NAV_LAND, 0, 0, 0, is_done=self._in_mode(vehicle, "LAND"))

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        raise MavdeckError(NOT_FLOWN)

    def go_to(
        self, vehicle: LiveState, target_ned_m: Sequence[float], yaw_rad: float | None
    ) -> list[OrderStep]:
        raise MavdeckError(NOT_FLOWN)

    def spell_item(self, item: Item, origin: Origin | None) -> Item:
        """A mission's item as this firmware takes it."""
        return item

    def check_item(
        self,
        item: Item,
        count: int,
        origin: Origin | None,
        fence: Box | None,
        parameters: Mapping[str, float],
    ) -> None:
        """Raises what the station can tell beforehand. `fence` is the mission's own."""

    def list_problems(
        self, other_fences: Sequence[Item], rally_points: Sequence[Item]
    ) -> list[str]:
        return []

    def fence(self, parameters: Mapping[str, float]) -> Box | None:
        """The box that it is enforcing, where its parameters hold one."""
        return None

    def indoor_settings(self, setup: advice.Setup) -> list[advice.Setting]:
        return advice.settings(self.autopilot, setup)

    def motor_count(self, parameters: Mapping[str, float]) -> int:
        """Or the most that it may have, where its parameters do not tell."""
        return 12

    def motor_test(self, motor: int, throttle_fraction: float, seconds: float) -> OrderStep:
        """No seconds end a test."""
        raise MavdeckError("only ArduCopter and PX4 have a motor test")

    def is_bytewise(self, capabilities: int = 0) -> bool:
        """Whether integer parameters are copied into their float, rather than converted."""
        return uses_bytewise(self.autopilot, capabilities)

    def _modes_of(self, vehicle: LiveState) -> dict[str, int]:
        return {**self.modes(vehicle.flight.vehicle_type), **vehicle.flight.selectable_modes}

    def _in_mode(self, vehicle: LiveState, name: str) -> Callable[[Message], bool]:
        number = self._modes_of(vehicle).get(name)
        return lambda m: m.name == "HEARTBEAT" and m["custom_mode"] == number

    def _enters_takeoff(self, vehicle: LiveState) -> Callable[[Message], bool] | None:
        """What would show that this take-off has begun, should its acknowledgement be lost."""
        in_mode, before = self._in_mode(vehicle, "TAKEOFF"), vehicle.latest("HEARTBEAT")
        return in_mode if before and not in_mode(before) else None


def require_landed(vehicle: LiveState) -> None:
    state = vehicle.latest("EXTENDED_SYS_STATE", FRESH_S)
    if state and is_airborne(state):
        raise MavdeckError("the vehicle is already flying")  # PX4 would climb by that much again


def on_globe(item: Item, origin: Origin | None) -> Item:
    """The floor is taken to be as high as the vehicle's home."""
    if item.frame != missions.LOCAL:
        return item
    if origin is None:
        raise MavdeckError("this autopilot takes only places on the globe: set the origin first")
    north_m, east_m, height_m = item.place(None)
    where = (0.0, 0.0) if north_m is None or east_m is None else origin.to_global(north_m, east_m)
    return item._replace(frame=missions.RELATIVE, x=where[0], y=where[1], z=height_m or 0.0)
