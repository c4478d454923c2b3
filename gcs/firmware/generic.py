"""What the station may assume of any MAVLink vehicle. Each firmware overrides what it knows."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar, Protocol

from gcs.firmware.steps import Leg, OrderStep, is_airborne, is_armed, long_step, question
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.geometry.rotations import Vec3
from onboard.protocol import advice, missions, modes
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot
from onboard.protocol.parameter_values import uses_bytewise

FRESH_S = 3.0
_JUST_NOW_S = 0.6
_TALLEST_ROOM_M = 20.0
NOT_FLOWN = "Mavdeck flies only its own agent, ArduCopter and PX4"
NO_POSITION = "the vehicle reports no position"
NO_GLOBAL_POSITION = "this needs a global position: set the estimator's origin"
_SILENCES = {"LOCAL_POSITION_NED": NO_POSITION, "GLOBAL_POSITION_INT": NO_GLOBAL_POSITION}


class Known(Protocol):
    """The part of a `Flight` that orders depend on."""

    vehicle_type: int
    parameters: dict[str, float]
    selectable_modes: dict[str, int]

    @property
    def firmware(self) -> "Firmware": ...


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
    takes_sticks: ClassVar = False  # as they are; else they move a goal
    goal_lead_s: ClassVar = (0.0, 0.0)  # by which it trails a moving goal: level, and vertically
    keeps_limits: ClassVar = False  # of speed and height, by itself
    answers_with_verdict: ClassVar = False  # so that an acceptance needs no state to show it
    state_messages: ClassVar[tuple[str, ...]] = ("EXTENDED_SYS_STATE", "LOCAL_POSITION_NED")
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
    rejections: ClassVar[
        tuple[str, ...]
    ] = ()  # words by which it drops a mission that it has taken
    fence_rejections: ClassVar[tuple[str, ...]] = ()  # likewise for a fence
    needs_places: ClassVar = False  # also for items that mean "where it is"
    origin_shifts_height: ClassVar = False  # the origin's altitude moves its local position

    # Parameters
    has_known_encoding: ClassVar = False  # of integers, even if it reports no capabilities
    lists_at_link_speed: ClassVar = False
    describes_parameters: ClassVar = False  # and enforces the ranges that it gives
    parameter_file: ClassVar[str | None] = None  # that holds them all, over MAVLink FTP
    lists_undisturbed: ClassVar = False  # reads starve a listing, and each one prints a banner

    # Files and logs
    has_component_metadata: ClassVar = False  # and coded events, and names for its modes
    serves_logs: ClassVar = True
    log_suffix: ClassVar = ".bin"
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
        return self._entering(vehicle, name, long_step(mav.MAV_CMD_DO_SET_MODE, *arguments))

    def arming_step(self, armed: bool, force: bool = False) -> OrderStep:
        step = long_step(mav.MAV_CMD_COMPONENT_ARM_DISARM, armed, modes.FORCE if force else 0)
        return self._shown_by_heartbeat(step, lambda heartbeat: is_armed(heartbeat) == armed)

    def mode_to_arm_in(self, mode: str, parameters: Mapping[str, float]) -> str | None:
        """Where the mode that the last flight ended in will not do."""
        return None

    def hold(self, vehicle: LiveState) -> list[OrderStep]:
        if self.hold_mode is None:
            raise MavdeckError(NOT_FLOWN)
        return [self.mode_step(vehicle, self.hold_mode)]

    def can_hold(self, vehicle: LiveState) -> bool:
        """False where it is known that it would refuse."""
        return True

    def land(self, vehicle: LiveState) -> OrderStep:
        return self._entering(vehicle, "LAND", long_step(mav.MAV_CMD_NAV_LAND, 0, 0, 0))

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        """This and the next three may rest on the `state_messages`, which are fresh."""
        raise MavdeckError(NOT_FLOWN)

    def go_to(self, vehicle: LiveState, leg: Leg) -> list[OrderStep]:
        raise MavdeckError(NOT_FLOWN)

    def follow_goals(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        """Stops it, in the mode in which it obeys `move_goal`."""
        raise MavdeckError(NOT_FLOWN)

    def move_goal(self, vehicle: LiveState, leg: Leg) -> OrderStep:
        """One of a stream. It changes no mode, so it cannot undo a pilot's switch or a failsafe."""
        raise MavdeckError(NOT_FLOWN)

    def start_mission(self, vehicle: LiveState) -> list[OrderStep]:
        """From the first item."""
        return [long_step(mav.MAV_CMD_MISSION_START)]

    def mission_speed(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        """Slows the mission that it has just begun or resumed."""
        return []

    def spell_item(self, item: Item, origin: Origin | None) -> Item:
        """A mission's item as this firmware takes it."""
        return item

    def spell_items(
        self, items: Sequence[Item], origin: Origin | None, here: Origin | None
    ) -> list[Item]:
        """The mission's list, item for item. `here` is given if it `needs_places`."""
        return [self.spell_item(item, origin) for item in items]

    def read_item(self, item: Item) -> Item:
        """What a downloaded item stands for."""
        return item

    def keeps_to_fence(self, vehicle: LiveState) -> bool:
        """Whether it would take a mission that leaves its fence's shapes, and then not fly it."""
        return False

    def return_height(self, parameters: Mapping[str, float]) -> tuple[str, float] | None:
        """The parameter, and the metres to which it climbs before it returns home."""
        return None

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

    def _entering(self, vehicle: LiveState, mode: str, step: OrderStep) -> OrderStep:
        """The step, done once the vehicle is in that mode; if it has one of that name."""
        number = self._modes_of(vehicle).get(mode)
        if number is None:
            return step
        return self._shown_by_heartbeat(step, lambda heartbeat: heartbeat["custom_mode"] == number)

    def _shown_by_heartbeat(self, step: OrderStep, shows: Callable[[Message], bool]) -> OrderStep:
        return step._replace(
            is_done=lambda m: m.name == "HEARTBEAT" and shows(m),
            shown_in=None if self.answers_with_verdict else "HEARTBEAT",
        )


def once_fresh(
    vehicle: LiveState, names: Sequence[str], then: Callable[[], list[OrderStep]]
) -> list[OrderStep]:
    """The steps of `then`, after asking for each of those messages that has not just arrived."""
    for at, name in enumerate(names):
        if vehicle.latest(name, _JUST_NOW_S) is None:
            rest = partial(once_fresh, vehicle, names[at + 1 :], then)
            return [question(name, rest, _SILENCES.get(name, f"the vehicle sends no {name}"))]
    return then()


def local_position(vehicle: LiveState, within_s: float = FRESH_S) -> Vec3:
    local = vehicle.latest("LOCAL_POSITION_NED", within_s)
    if local is None or not all(abs(local[axis]) < 1e6 for axis in "xyz"):
        raise MavdeckError(NO_POSITION)
    return local["x"], local["y"], local["z"]


def is_landed(vehicle: LiveState) -> bool | None:
    """None where it does not say."""
    state = vehicle.latest("EXTENDED_SYS_STATE", FRESH_S)
    return not is_airborne(state) if state and state["landed_state"] else None


def lifting_off(step: OrderStep) -> OrderStep:
    """A take-off, done once the vehicle has left the ground."""
    return step._replace(is_done=is_airborne, shown_in="EXTENDED_SYS_STATE", takes_s=10.0)


def on_globe(item: Item, origin: Origin | None) -> Item:
    """The floor is taken to be as high as the vehicle's home."""
    is_above_sea = item.frame in missions.ABOVE_SEA and item.command in missions.PLACED
    if is_above_sea and origin and origin.altitude_m == 0 and item.z > _TALLEST_ROOM_M:
        raise MavdeckError(f"it is {item.z:g} m above the sea, and the origin is at 0 m")
    if item.frame != missions.LOCAL:
        return item
    if origin is None:
        raise MavdeckError("this autopilot takes only places on the globe: set the origin first")
    north_m, east_m, height_m = item.place(None)
    where = (0.0, 0.0) if north_m is None or east_m is None else origin.to_global(north_m, east_m)
    return item._replace(frame=missions.RELATIVE, x=where[0], y=where[1], z=height_m or 0.0)


def has_place(item: Item) -> bool:
    """Of an item on the globe, where zeros mean "where it is"."""
    is_given = math.isfinite(item.x + item.y) and (item.x, item.y) != (0, 0)
    return is_given and item.command in missions.PLACED and item.frame in missions.GLOBAL
