"""Which parameters and signals make up each loop of a vehicle."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from onboard.common.errors import MavdeckError
from onboard.protocol.modes import Autopilot

LOOPS = ("rate", "attitude", "velocity", "position")
AXES = ("roll", "pitch", "yaw", "x", "y", "z")
TWIN_AXIS = {"roll": "pitch", "pitch": "roll"}
# The axis that moves the vehicle along each of the world's depends on its heading.
_INNER_AXES = {"x": ("roll", "pitch"), "y": ("roll", "pitch")}


class Gain(NamedTuple):
    term: str  # P, I, D, FF, or K, which scales P, I and D
    name: str
    minimum: float
    maximum: float
    typical: float


class Signal(NamedTuple):
    table: str
    field: str
    angle: int | None  # which Euler angle, if the field is a quaternion
    to_si: float

    def __str__(self) -> str:
        return f"{self.table}.{self.field}"


class SignalPair(NamedTuple):
    setpoint: Signal
    response: Signal


class Structure(NamedTuple):
    """How the gains act. Each text is the name of a parameter, or empty: a filter's cut-off."""

    d_on: Literal["error", "measurement"]
    d_filter: str
    error_filter: str
    feedback_filter: str  # second order, between the logged response and the controller
    crossover_hz: float  # what a proposal aims at
    target_filter: str = ""
    output_filter: str = ""
    gyro_filter: str = ""  # second order, before the logged response
    d_feed_forward: str = ""  # the gain on the filtered setpoint's derivative
    loop_rate: str = ""  # in Hz
    rate_feed_forward: str = ""  # if not 0, the target's own rate is added to the output
    input_shaping: str = ""  # with that, the time constant from a command to the target
    filtered_setpoints: frozenset[str] = frozenset()  # tables that are behind the target filter

    @property
    def filters(self) -> set[str]:
        """All but the gains that shapes the response."""
        return {name for _, name, _ in self._settings()} - {""}

    def describe(self, parameters: Mapping[str, float]) -> list[tuple[str, str]]:
        """The name of each setting that is known, and in words what it is set to."""
        return [
            (name, f"{what} {_in_words(parameters[name], unit)}")
            for what, name, unit in self._settings()
            if name in parameters
        ]

    def _settings(self) -> list[tuple[str, str, str | None]]:
        return [
            ("gyro", self.gyro_filter, " Hz"),
            ("gyro", self.feedback_filter, " Hz"),
            ("target", self.target_filter, " Hz"),
            ("error", self.error_filter, " Hz"),
            ("D", self.d_filter, " Hz"),
            ("output", self.output_filter, " Hz"),
            ("D feed-forward", self.d_feed_forward, ""),
            ("loop", self.loop_rate, " Hz"),
            ("rate feed-forward", self.rate_feed_forward, None),
            ("input shaping", self.input_shaping, " s"),
        ]


def _in_words(value: float, unit: str | None) -> str:
    return "off" if not value else "on" if unit is None else f"{value:g}{unit}"


@dataclass(frozen=True, eq=False)
class Binding:
    """One axis of one loop."""

    loop: str
    axis: str
    gains: tuple[Gain, ...]
    signals: tuple[SignalPair, ...]
    streams_hz: Mapping[str, float]
    switches: Mapping[str, float]  # parameters that make the vehicle send those streams
    structure: Structure | None
    faster_link: str = ""  # in words, what would make the link's signals come faster
    faster_log: str = ""  # and the on-board log's

    @property
    def label(self) -> str:
        return f"{self.axis} {self.loop}"

    @property
    def is_angular(self) -> bool:
        return self.loop in LOOPS[:2]

    @property
    def unit(self) -> str:
        """On screen, where angles are in degrees."""
        return ("°/s", "°", "m/s", "m")[LOOPS.index(self.loop)]

    @property
    def to_screen(self) -> float:
        return 57.29577951308232 if self.is_angular else 1.0

    @property
    def screen_sign(self) -> float:
        """Heights and climbs are upward on screen."""
        return -1.0 if self.axis == "z" else 1.0

    def terms(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The gains that are known, by term."""
        return {g.term: parameters[g.name] for g in self.gains if g.name in parameters}


class NotchSettings(NamedTuple):
    """The parameters of a gyro's notch filter by name. One that the firmware lacks is empty."""

    switch: str  # 0 while it is off
    frequency: str
    bandwidth: str
    harmonics: str  # a bit for each
    tracking: str  # 1 to follow the root of the throttle
    reference: str  # the throttle at which it has that frequency
    least_share: str  # of that frequency, down to which it follows
    fixed: Mapping[str, float]
    throttle: tuple[Signal, ...]  # candidates, from 0 to 1
    how_to_log: str
    how_to_apply: str


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    autopilots: frozenset[Autopilot]
    rank: tuple[bool, int]  # the user's own first, then by priority
    bindings: tuple[Binding, ...]
    gyro: tuple[tuple[Signal, ...], ...]  # candidates for roll, pitch and yaw
    idle_modes: frozenset[str]
    landed: Signal | None
    spare_streams: frozenset[str] = frozenset()  # turned down while a loop has the radio
    notch: NotchSettings | None = None

    @cached_property
    def gains(self) -> dict[str, Gain]:
        return {gain.name: gain for binding in self.bindings for gain in binding.gains}

    def find(self, loop: str, axis: str) -> Binding | None:
        return next((b for b in self.bindings if (b.loop, b.axis) == (loop, axis)), None)

    def binding(self, loop: str, axis: str) -> Binding:
        if binding := self.find(loop, axis):
            return binding
        raise MavdeckError(f"the profile '{self.name}' has no {axis} axis in a {loop} loop")

    def influences(self, binding: Binding) -> set[str]:
        """The parameters that shape a loop's response: its own, and those of loops inside it."""
        axes = (binding.axis, *_INNER_AXES.get(binding.axis, ()))
        names: set[str] = set()
        for other in self.bindings:
            if other.axis in axes and LOOPS.index(other.loop) <= LOOPS.index(binding.loop):
                names |= {gain.name for gain in other.gains}
                names |= other.structure.filters if other.structure else set()
        return names
