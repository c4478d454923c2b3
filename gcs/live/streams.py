"""Asking a vehicle for the messages that the views need, at rates that its link can carry."""

import math
from dataclasses import dataclass

from gcs.firmware.steps import long_step
from gcs.live.attempts import CommandRequest
from gcs.live.commands import Commands
from gcs.live.precedence import Order, OrderKind
from gcs.live.request import RequestState
from gcs.live.service import Service, VehicleView
from gcs.live.uplink import Priority
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import layout_named, mav

_GROUP_SLOWDOWN = 2  # on a slow link, since a group brings other messages along
_FRAME_OVERHEAD_BYTES = 12
_SHARE, _SHARE_WITH_OWNERS, _SHARE_DOWNLOADING = 0.6, 0.75, 0.03  # of the link
_SHARE_KEPT = 0.06  # for the defaults, whatever the owners ask
_AGENT_SHARE = 0.85  # it paces itself, and makes its other streams give way
_LEAST_HZ, _MOST_HZ = 0.5, 1000.0
_PLAN_EVERY_S = 0.25
_FIRST_CHECK_S, _LONGEST_CHECK_S = 4.0, 60.0
_RESTORE = 0.0  # as a rate: the vehicle's own default


@dataclass
class _Asked:
    rate_hz: float
    at_s: float
    count: int
    check_after_s: float


def _bytes_per_s(rates_hz: dict[str, float]) -> float:
    return sum((layout_named(n).size + _FRAME_OVERHEAD_BYTES) * hz for n, hz in rates_hz.items())


def _fit(rates_hz: dict[str, float], budget_bytes_per_s: float) -> dict[str, float]:
    scale = min(budget_bytes_per_s / _bytes_per_s(rates_hz), 1.0) if rates_hz else 1.0
    return {name: max(round(hz * scale, 1), min(hz, _LEAST_HZ)) for name, hz in rates_hz.items()}


def _interval_params(name: str, rate_hz: float) -> tuple[int, int]:
    return layout_named(name).id, round(1e6 / rate_hz) if rate_hz else 0


class Streams(Service):
    """Any thread may call the public methods."""

    messages = frozenset()

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._owners: dict[str, dict[str, float]] = {}
        self._wanted: dict[str, float] = {}
        self._asked: dict[str, _Asked] = {}
        self._unsupported: set[str] = set()
        self._asking: tuple[str, CommandRequest] | None = None
        self._takes_intervals: bool | None = None
        self._plan_at_s = 0.0

    @property
    def rates_hz(self) -> dict[str, float]:
        """What is being asked for, after fitting it to the link."""
        return self._wanted.copy()

    def request(self, owner: str, rates_hz: dict[str, float]) -> None:
        """Replaces what this owner asked before. The defaults get what is left of the link."""
        for name, rate_hz in rates_hz.items():
            try:
                layout_named(name)
            except KeyError:
                raise MavdeckError(f"there is no message {name}") from None
            if not 0.01 <= rate_hz <= _MOST_HZ:
                raise MavdeckError(f"{name} cannot be sent at {rate_hz} Hz")
        with self.vehicle.lock:
            self._owners[owner] = dict(rates_hz)
            self._plan_at_s = 0.0

    def release(self, owner: str) -> None:
        with self.vehicle.lock:
            self._owners.pop(owner, None)
            self._plan_at_s = 0.0

    def tick(self, now_s: float) -> None:
        if self._asking:
            if self._asking[1].pending:
                return
            self._on_answer(*self._asking)
            self._asking, self._plan_at_s = None, 0.0
        if not self.vehicle.alive:
            self._doubt_all()
        elif now_s >= self._plan_at_s:
            self._plan_at_s = now_s + _PLAN_EVERY_S
            self._wanted = self._plan()
            if name := self._next_to_ask(now_s):
                self._ask(now_s, name)

    def on_reboot(self, now_s: float) -> None:
        self._asked.clear()
        self._unsupported.clear()
        self._asking = self._takes_intervals = None

    def on_close(self, now_s: float) -> None:
        raised = {name for rates_hz in self._owners.values() for name in rates_hz}
        self._owners.clear()
        self._wanted = self._plan()
        for name in sorted(self._asked.keys() & raised | self._asked.keys() - self._wanted.keys()):
            params = _interval_params(name, self._wanted.get(name, _RESTORE))
            step = long_step(mav.MAV_CMD_SET_MESSAGE_INTERVAL, *params)
            self.vehicle.send(step.name, Priority.COMMAND, **step.fields)

    def _plan(self) -> dict[str, float]:
        vehicle = self.vehicle
        firmware = vehicle.flight.firmware
        defaults = firmware.default_rates_hz if vehicle.automatic else {}
        owned: dict[str, float] = {}
        for rates_hz in self._owners.values():
            for name, rate_hz in rates_hz.items():
                owned[name] = max(rate_hz, owned.get(name, 0.0), defaults.get(name, 0.0))
        link = vehicle.link_share_bytes_per_s or math.inf
        if firmware.paces_streams:
            return _fit(owned, _AGENT_SHARE * link)
        owned = _fit(owned, (_SHARE_WITH_OWNERS - _SHARE_KEPT) * link)
        # A vehicle in flight keeps its telemetry, however long its parameters then take.
        is_idle = vehicle.is_transferring and not vehicle.service(Commands).armed
        share = _SHARE_DOWNLOADING if is_idle else _SHARE
        budget = min(share * link, _SHARE_WITH_OWNERS * link - _bytes_per_s(owned))
        return owned | _fit({n: hz for n, hz in defaults.items() if n not in owned}, budget)

    def _count(self, name: str) -> int:
        tables = self.vehicle.flight.store.tables()
        return sum(table.count for table in tables if table.name.partition("[")[0] == name)

    def _next_to_ask(self, now_s: float) -> str | None:
        """A stream whose rate is to change, or else one that has stopped or starves."""
        for name in (*self._wanted, *self._asked):
            asked = self._asked.get(name)
            is_asked = asked and asked.rate_hz == self._wanted.get(name, _RESTORE)
            if not is_asked and name not in self._unsupported:
                return name
        for name, asked in self._asked.items():
            if (elapsed_s := now_s - asked.at_s) >= asked.check_after_s:
                count = self._count(name)
                arriving = 1.0 - self.vehicle.loss_fraction
                if count - asked.count < 0.4 * arriving * asked.rate_hz * elapsed_s:
                    return name
                self._asked[name] = _Asked(asked.rate_hz, now_s, count, _FIRST_CHECK_S)
        return None

    def _ask(self, now_s: float, name: str) -> None:
        rate_hz, before = self._wanted.get(name, _RESTORE), self._asked.get(name)
        check_after_s = _FIRST_CHECK_S
        if before and before.rate_hz == rate_hz:
            check_after_s = min(2 * before.check_after_s, _LONGEST_CHECK_S)
        self._asked[name] = _Asked(rate_hz, now_s, self._count(name), check_after_s)
        if self._takes_intervals is False:
            self._ask_for_group(name)
            return
        step = long_step(mav.MAV_CMD_SET_MESSAGE_INTERVAL, *_interval_params(name, rate_hz))
        self._asking = (
            name,
            self.vehicle.service(Commands).submit(name, Order(OrderKind.HOUSEKEEPING, [step])),
        )

    def _ask_for_group(self, name: str) -> None:
        self._plan_at_s = 0.0
        groups = self.vehicle.flight.firmware.stream_groups
        if (group := groups.get(name)) is None:
            self._give_up(name)
            return
        rate_hz = max((hz for n, hz in self._wanted.items() if groups.get(n) == group), default=0)
        if self.vehicle.link_share_bytes_per_s:
            rate_hz /= _GROUP_SLOWDOWN
        for _ in range(2):  # nothing acknowledges it
            self.vehicle.send(
                "REQUEST_DATA_STREAM",
                req_stream_id=group,
                req_message_rate=math.ceil(rate_hz),
                start_stop=rate_hz > 0,
            )
        if name not in self._wanted:
            del self._asked[name]

    def _on_answer(self, name: str, request: CommandRequest) -> None:
        has_groups = bool(self.vehicle.flight.firmware.stream_groups)
        is_silent = request.state is RequestState.UNANSWERED
        is_unknown = is_silent or request.result == mav.MAV_RESULT_UNSUPPORTED
        if request.state is RequestState.CONFIRMED:
            self._takes_intervals = True
            if name in self._asked and self._asked[name].rate_hz == _RESTORE:
                del self._asked[name]
        elif is_unknown and has_groups and self._takes_intervals is None and self.vehicle.alive:
            self._takes_intervals = False
            self._asked.clear()
        elif not is_silent:
            self._give_up(name)
        elif self._takes_intervals and name in self._asked:
            self._asked[name].rate_hz = math.nan  # unknown, so it is asked again

    def _give_up(self, name: str) -> None:
        self._unsupported.add(name)
        self._asked.pop(name, None)

    def _doubt_all(self) -> None:
        """A silent vehicle may be restarting, which only its streams would show."""
        for asked in self._asked.values():
            asked.rate_hz = math.nan
        if self._takes_intervals is False:
            self._takes_intervals = None
            self._unsupported.clear()
