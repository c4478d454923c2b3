"""Each vehicle's last good gains, kept from one connection to the next."""

import hashlib
import math
from collections.abc import Mapping
from pathlib import Path

import msgspec

from gcs.telemetry.flight import Flight
from gcs.tuning.identity import size_misfit, vehicle_name
from gcs.tuning.profiles import Profile
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from onboard.common.stored import read_stored, write_stored

VERSION = 1
_MOST_AIRFRAMES = 8


class _Airframe(msgspec.Struct, frozen=True):
    good: dict[str, float]
    is_marked: bool = False  # else these are what it had before it was first tuned from here
    sent: dict[str, float] = {}  # the last values that went to it, where they are not the good ones


class _File(msgspec.Struct, frozen=True):
    vehicle: str
    airframes: list[_Airframe]  # that go by this name; the latest first
    version: int = VERSION


def read_good_gains(path: Path) -> _File:
    return read_stored(path, _File, VERSION, "a vehicle's good gains")


class GoodGains:
    """Those that were marked, or else those that the vehicle had before it was tuned from here.

    A file that cannot be read or written never stands in the way of a gain: see `problem`.
    """

    def __init__(self, flight: Flight, is_kept: bool) -> None:
        self.problem: str | None = None  # until whoever shows it clears it
        self._flight = flight
        self._is_kept = is_kept
        self._own: _Airframe | None = None  # once this connection has marked or sent any
        self._read: tuple[str, list[_Airframe]] = ("", [])

    def is_marked(self, profile: Profile) -> bool:
        return self._airframe(profile).is_marked

    def values(self, profile: Profile) -> dict[str, float]:
        good = self._airframe(profile).good
        return {name: good.get(name, value) for name, value in self._came_with(profile).items()}

    def mark(self, profile: Profile, values: Mapping[str, float]) -> None:
        self._keep(profile, _Airframe(_finite(values), True))

    def note_sent(self, profile: Profile, values: Mapping[str, float]) -> None:
        before, good = self._airframe(profile), _finite(self.values(profile))
        sent = {n: v for n, v in (before.sent | _finite(values)).items() if v != good.get(n)}
        self._keep(profile, _Airframe(before.good | good, before.is_marked, sent))

    def _came_with(self, profile: Profile) -> dict[str, float]:
        first = self._flight.parameters_at(-math.inf)
        return {name: first[name] for name in profile.gains if name in first}

    def _airframe(self, profile: Profile) -> _Airframe:
        if self._own:
            return self._own
        came_with = self._came_with(profile)
        found = next((a for a in self._stored() if _fits(a, profile, came_with)), _Airframe({}))
        if found.is_marked:
            return found
        # Nobody has vouched for these, so a gain that was since set elsewhere stands as it is.
        sent = {n: v for n, v in found.sent.items() if came_with.get(n) == v and n in found.good}
        return _Airframe({name: found.good[name] for name in sent}, False, sent)

    def _stored(self) -> list[_Airframe]:
        if self._is_kept and (name := vehicle_name(self._flight)) != self._read[0]:
            self._read = (name, [])
            try:
                if (path := _path(name)).exists():
                    self._read = (name, read_good_gains(path).airframes)
            except (MavdeckError, OSError) as error:
                self.problem = f"The last good gains are not known: {error}"
        return self._read[1]

    def _keep(self, profile: Profile, airframe: _Airframe) -> None:
        self._own, came_with = airframe, self._came_with(profile)
        if not self._is_kept:
            return
        others = [each for each in self._stored() if not _fits(each, profile, came_with)]
        name = self._read[0]
        try:
            write_stored(_path(name), _File(name, [airframe, *others][:_MOST_AIRFRAMES]))
        except (MavdeckError, OSError) as error:
            self.problem = f"The good gains are kept for this connection only: {error}"


def _fits(airframe: _Airframe, profile: Profile, came_with: Mapping[str, float]) -> bool:
    """It has gains of about the good size, or of the size that it was last sent."""
    return any(
        gains.keys() & came_with.keys() and not size_misfit(profile, gains, came_with)
        for gains in (airframe.good, airframe.good | airframe.sent)
    )


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _path(vehicle: str) -> Path:
    return user_dir("good-gains", f"{hashlib.sha256(vehicle.encode()).hexdigest()[:16]}.json")
