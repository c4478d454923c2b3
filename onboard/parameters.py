"""Settings that can change in flight. Each is declared once, beside the code that uses it."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from onboard.common.errors import MavdeckError


@dataclass(frozen=True)
class Parameter:
    """A declaration. The value is in a vehicle's `Parameters`."""

    name: str
    default: float
    minimum: float
    maximum: float
    unit: str
    help: str
    choices: Mapping[int, str] = field(default_factory=dict)
    whole: bool = False
    ground_only: bool = False  # cannot change while armed
    is_stored: bool = True  # a station's write outlasts a restart

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,15}", self.name):  # all that MAVLink has room for
            raise MavdeckError(
                f"a parameter's name is up to 16 capitals, digits and _, not {self.name!r}"
            )

    def checked(self, value: float) -> float:
        """The value as the 32-bit float that travels, so that what is echoed is what flies."""
        if math.isfinite(value) and abs(value) < 1e38:
            value = float(str(np.float32(value)))
        if not self.minimum <= value <= self.maximum:
            raise MavdeckError(f"{self.name} must be {self.minimum:g} to {self.maximum:g}")
        if (self.whole or self.choices) and value != int(value):
            raise MavdeckError(f"{self.name} must be a whole number")
        return value


class Parameters:
    """One vehicle's values. `defaults` replace those of the declarations, for its airframe."""

    def __init__(self, defaults: Mapping[str, float] | None = None) -> None:
        self.declared: dict[str, Parameter] = {}
        self.values: dict[str, float] = {}
        self._defaults = {} if defaults is None else defaults  # its owner may add to it
        self._listeners: list[Callable[[str], None]] = []
        self._guards: dict[str, Callable[[float], str | None]] = {}
        self._announcers: list[Callable[[], None]] = []

    def __getitem__(self, parameter: Parameter) -> float:
        return self.values[parameter.name]

    def declare(self, parameters: Iterable[Parameter]) -> None:
        for parameter in parameters:
            if self.declared.setdefault(parameter.name, parameter) != parameter:
                raise MavdeckError(f"{parameter.name} is declared twice, differently")
            self.values.setdefault(parameter.name, self.default(parameter.name))

    def default(self, name: str) -> float:
        parameter = self.named(name)
        return parameter.checked(self._defaults.get(name, parameter.default))

    def named(self, name: str) -> Parameter:
        if name not in self.declared:
            close = difflib.get_close_matches(name, self.declared, 1)
            raise MavdeckError(f"no parameter {name}" + (f" ({close[0]}?)" if close else ""))
        return self.declared[name]

    def set(self, name: str, value: float) -> None:
        value = self.named(name).checked(value)
        if name in self._guards and (refusal := self._guards[name](value)):
            # A station knows the reason for a refused write by the parameter's name in it.
            raise MavdeckError(refusal if name in refusal else f"{name}: {refusal}")
        self.values[name] = value
        for listener in self._listeners:
            listener(name)

    def on_change(self, listener: Callable[[str], None]) -> None:
        self._listeners.append(listener)

    def guard(self, parameter: Parameter, refusal: Callable[[float], str | None]) -> None:
        """`refusal` says why a value that is in range cannot be taken just now."""
        self._guards[parameter.name] = refusal

    def announce(self) -> None:
        """Stations must hear all the values anew: some have changed that none of them set."""
        for announcer in self._announcers:
            announcer()

    def on_announce(self, announcer: Callable[[], None]) -> None:
        self._announcers.append(announcer)
