"""Whole missions to and from a vehicle: items, fence and rally points, one list after another."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial

from gcs.firmware.generic import FRESH_S, has_place
from gcs.live import orders
from gcs.live.mission_transfer import ListTransfer, MissionDownload, MissionUpload, TransferPause
from gcs.live.origin import OriginService
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM
from gcs.live.vehicle import Vehicle
from gcs.missions import mission as model
from gcs.missions.fences import is_fenced_off
from gcs.missions.mission import Mission, Recipient
from gcs.telemetry.flight import INFO, WARNING, EventKind
from gcs.telemetry.order_words import REASON_WITHIN_S, mode_label
from onboard.common.errors import MavdeckError
from onboard.geometry.globe import Origin
from onboard.protocol import missions as wire
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item

ITEMS, FENCE, RALLY = (
    mav.MAV_MISSION_TYPE_MISSION,
    mav.MAV_MISSION_TYPE_FENCE,
    mav.MAV_MISSION_TYPE_RALLY,
)
_NAMES = {ITEMS: "items", FENCE: "fence", RALLY: "rally points"}
_MAX_NAMED = 5
_STRAGGLER_S = 30.0  # for so long a message of one transfer may turn up in the next
_CHECKS = 4
_VERDICT_S = 1.5
_MOVED_M = 0.3
_START = "Start mission"
_MIXED = "the link mixes up old and new items; try again"

_Job = Generator[ListTransfer, None, str]  # resumed when each transfer has ended; returns a remark


class MissionRequest(Request):
    mission: Mission | None = None  # what a download has fetched
    progress = (0, 0)


class _Failed(MavdeckError):
    def __init__(self, state: RequestState, detail: str) -> None:
        super().__init__(detail)
        self.state = state


class MissionClient(Service):
    messages = frozenset(
        f"MISSION_{name}" for name in ("REQUEST", "REQUEST_INT", "ACK", "COUNT", "ITEM", "ITEM_INT")
    )

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.aboard: tuple[Item, ...] | None = None  # the items, while they are known
        self._running: tuple[MissionRequest, _Job, ListTransfer] | None = None
        self._ended_s = -math.inf
        self._made_at: Origin | None = None  # the vehicle's place, if the list aboard holds that
        self._origin = vehicle.service(OriginService)

    @property
    def recipient(self) -> Recipient:
        flight = self.vehicle.flight
        return Recipient(flight.autopilot, self._origin.origin, flight.parameters)

    def upload(self, mission: Mission) -> MissionRequest:
        """A mission without a fence leaves the vehicle's fence as it is."""
        return self._begin(MissionRequest("Upload mission"), self._upload(mission))

    def download(self) -> MissionRequest:
        request = MissionRequest("Download mission")
        return self._begin(request, self._download(request))

    def upload_fence(self, mission: Mission) -> MissionRequest:
        """The fence alone. With none, the vehicle's is removed."""
        label = "Upload fence" if model.fence_items(mission) else "Remove fence"
        return self._begin(MissionRequest(label), self._upload_fence(mission))

    def start(self) -> Request:
        """From the first item. The vehicle must be armed already."""
        with self.vehicle.lock:
            if self._running:
                return self.vehicle.commands.refuse(_START, "a transfer is under way")
            if not self.vehicle.commands.armed:  # PX4 would arm itself
                return self.vehicle.commands.refuse(_START, "the vehicle is not armed")
            if self.aboard and self._has_moved():
                return self._begin(MissionRequest(_START), self._renew_and_start(self.aboard))
            return self._fly(_START, from_start=True)

    def resume(self) -> Request:
        return self._fly(mode_label(self.vehicle.flight.firmware.mission_mode), from_start=False)

    def on_message(self, now_s: float, message: Message) -> None:
        is_ours = message.is_for(STATION_SYSTEM, STATION_COMPONENT)
        if self._running and is_ours and message.component == self.vehicle.component:
            request, job, transfer = self._running
            if message["mission_type"] == transfer.kind:
                transfer.hear(now_s, message)
                self._follow(request, job, transfer)

    def tick(self, now_s: float) -> None:
        if self._running:
            self._running[2].tick(now_s)
            self._follow(*self._running)

    def on_reboot(self, now_s: float) -> None:
        self.aboard = None
        if self._running:
            self._finish(self._running[0], RequestState.UNANSWERED, "the vehicle restarted")

    def on_close(self, now_s: float) -> None:
        if self._running:
            self._finish(self._running[0], RequestState.UNANSWERED, "the connection was closed")

    def _fly(self, label: str, from_start: bool) -> Request:
        sets_its_speed = any(item.command == wire.SPEED for item in self.aboard or ())
        plan = partial(orders.fly_mission, self.vehicle, from_start, sets_its_speed)
        return self.vehicle.order(label, plan)

    def _begin(self, request: MissionRequest, job: _Job) -> MissionRequest:
        with self.vehicle.lock:
            if self._running or self.vehicle.closed:
                cause = (
                    "another transfer is under way" if self._running else "the connection is closed"
                )
                request.finish(RequestState.REFUSED, cause)
            else:
                self._resume(request, job)
        return request

    def _follow(self, request: MissionRequest, job: _Job, transfer: ListTransfer) -> None:
        if not isinstance(transfer, TransferPause):
            request.progress = transfer.progress
        if transfer.state is not RequestState.PENDING:
            self._resume(request, job)

    def _resume(self, request: MissionRequest, job: _Job) -> None:
        try:
            self._running = (request, job, next(job))
        except StopIteration as end:
            self._finish(request, RequestState.CONFIRMED, end.value)
        except MavdeckError as error:
            state = error.state if isinstance(error, _Failed) else RequestState.REFUSED
            self._finish(request, state, str(error))

    def _finish(self, request: MissionRequest, state: RequestState, detail: str) -> None:
        self._running, self._ended_s = None, self.vehicle.now_s
        severity = INFO if state is RequestState.CONFIRMED else WARNING
        self.vehicle.note(EventKind.COMMAND, request.describe(state, detail), severity)
        request.finish(state, detail)

    def _upload(self, mission: Mission) -> _Job:
        recipient = self.recipient
        if found := model.problems(mission, recipient):
            more = f"; and {len(found) - _MAX_NAMED} more" if len(found) > _MAX_NAMED else ""
            raise MavdeckError("; ".join(found[:_MAX_NAMED]) + more)
        self._check_return(mission)
        items, made_at = yield from self._spell(mission.items)
        yield from self._check_fence(mission, items)
        remark = ""
        if model.fence_items(mission):
            remark = yield from self._upload_fence(mission)
        if has_home := recipient.firmware.has_home_item:
            items = model.with_home(Mission(tuple(items)), mission.home or recipient.origin)
        self.aboard = None  # ArduPilot keeps as much as it has taken
        for _ in range(_CHECKS):
            yield from self._send_list(ITEMS, items, first=-has_home)
            if not recipient.firmware.returns_items_unchanged or not self._may_mix():
                break
            spelt = [model.spelt_for(item, recipient) for item in items]
            if (yield from self._fetch(ITEMS, expected=spelt)).is_same_as(spelt):
                break
        else:
            raise _Failed(RequestState.UNANSWERED, _MIXED)
        yield from self._await_verdict(recipient.firmware.rejections)
        self.aboard, self._made_at = mission.items, made_at
        if mission.rally_points:
            yield from self._send_list(RALLY, list(mission.rally_points))
        return remark

    def _spell(
        self, items: Sequence[Item]
    ) -> Generator[ListTransfer, None, tuple[list[Item], Origin | None]]:
        """And the vehicle's place, if that had to be written into them."""
        firmware, origin, here = self.recipient.firmware, self.recipient.origin, None
        first = next((item for item in items if item.command in wire.PLACED), None)
        if firmware.needs_places and first and not has_place(firmware.spell_item(first, origin)):
            if self._here() is None:
                yield TransferPause(self.vehicle.now_s + FRESH_S, self._here)
            here = self._here()
        return firmware.spell_items(items, origin, here), here

    def _here(self) -> Origin | None:
        position = self.vehicle.latest("GLOBAL_POSITION_INT", FRESH_S)
        here = position and Origin(position["lat"] / 1e7, position["lon"] / 1e7, 0.0)
        return here if here and here.is_valid else None

    def _has_moved(self) -> bool:
        made_at, here = self._made_at, self._here()
        return bool(made_at and here and math.hypot(*made_at.to_local(*here[:2])) > _MOVED_M)

    def _renew_and_start(self, items: tuple[Item, ...]) -> _Job:
        commands, before = self.vehicle.commands, self.vehicle.commands.last_steering
        yield from self._upload(Mission(items))
        if commands.last_steering is not before or not commands.armed:
            raise _Failed(RequestState.SUPERSEDED, "by a later order")
        start = self._fly(f"{_START} from here", from_start=True)
        yield TransferPause(math.inf, lambda: not start.pending)
        if start.state is not RequestState.CONFIRMED:
            raise _Failed(start.state, start.detail)
        return ""

    def _check_return(self, mission: Mission) -> None:
        """A mission that stays under the ceiling must not climb through it on its way home."""
        flight, ceiling_m = self.vehicle.flight, self.vehicle.limits.ceiling_m
        name, height_m = flight.firmware.return_height(flight.parameters) or ("", 0.0)
        placed = (item for item in mission.items if item.command in wire.PLACED)
        if height_m <= ceiling_m or any(abs(item.z) > ceiling_m for item in placed):
            return
        for index, item in enumerate(mission.items):
            if item.command == wire.RETURN:
                problem = f"it may climb to {height_m:g} m first: lower {name}, or use Land"
                raise MavdeckError(wire.about(index, item, problem))

    def _check_fence(
        self, mission: Mission, spelt: list[Item]
    ) -> Generator[ListTransfer, None, None]:
        """Against its own fence, or else the vehicle's. Our agent's box is checked beforehand."""
        vehicle, places = self.vehicle, [each for each in enumerate(spelt) if has_place(each[1])]
        fence = [model.spelt_for(item, self.recipient) for item in model.fence_items(mission)]
        is_kept = vehicle.version > 1 and vehicle.flight.firmware.keeps_to_fence(vehicle)
        if places and not fence and is_kept:
            download = yield from self._fetch(FENCE)
            fence = download.items if download.state is RequestState.CONFIRMED else []
        fence = [item for item in fence if item.frame in wire.GLOBAL]
        for index, item in places:
            if is_fenced_off(fence, item.x, item.y):
                problem = "it is outside the fence"
                raise MavdeckError(wire.about(index, mission.items[index], problem))

    def _await_verdict(self, rejections: Sequence[str]) -> Generator[ListTransfer, None, None]:
        """PX4 judges a mission or a fence only after it has accepted it."""
        vehicle, since_s = self.vehicle, self.vehicle.now_s - REASON_WITHIN_S

        def rejection() -> str | None:
            said = (vehicle.complaint_since(since_s, w) for w in rejections)
            return next(filter(None, said), None)

        if rejections:
            yield TransferPause(vehicle.now_s + _VERDICT_S, rejection)
        if reason := rejection():
            raise MavdeckError(reason)

    def _upload_fence(self, mission: Mission) -> _Job:
        yield from self._send_list(FENCE, items := model.fence_items(mission))
        if items:
            yield from self._await_verdict(self.vehicle.flight.firmware.fence_rejections)
        return self.vehicle.flight.firmware.fence_note if mission.fence else ""

    def _send_list(
        self, kind: int, items: list[Item], first: int = 0
    ) -> Generator[ListTransfer, None, None]:
        """`first` is the index by which the operator knows the first item."""
        vehicle, began_s = self.vehicle, self.vehicle.now_s
        if kind != ITEMS and vehicle.version == 1:  # it would take them for the mission
            raise MavdeckError(f"{_NAMES[kind]}: this vehicle speaks only MAVLink 1")
        items = [model.spelt_for(item, self.recipient) for item in items]
        for item in items:
            wire.item_fields(item)
        yield (upload := MissionUpload(kind, vehicle.send, began_s, items))
        if upload.state is RequestState.CONFIRMED:
            return
        detail = f"{_NAMES[kind]}: {upload.detail}"
        if upload.state is RequestState.REFUSED:
            if vehicle.flight.firmware.explains_refused_lists:
                detail = vehicle.complaint_since(began_s) or detail
            elif kind == ITEMS and upload.asked is not None:
                detail = wire.about(upload.asked + first, items[upload.asked], upload.detail)
        raise _Failed(upload.state, detail)

    def _may_mix(self) -> bool:
        """The protocol's messages do not say which transfer they belong to."""
        return self.vehicle.now_s - self._ended_s < _STRAGGLER_S

    def _fetch(
        self, kind: int, expected: list[Item] | None = None
    ) -> Generator[ListTransfer, None, MissionDownload]:
        """Where transfers may mix, until it gives what was expected or gives the same twice."""
        for _ in range(_CHECKS):
            yield (download := MissionDownload(kind, self.vehicle.send, self.vehicle.now_s))
            is_sure = not self._may_mix() or (
                expected is not None and download.is_same_as(expected)
            )
            if is_sure or download.state is not RequestState.CONFIRMED:
                return download
            expected = download.items
        raise _Failed(RequestState.UNANSWERED, _MIXED)

    def _download(self, request: MissionRequest) -> _Job:
        vehicle, lists, remarks = self.vehicle, {}, []
        for kind in _NAMES if vehicle.version > 1 else (ITEMS,):
            download = yield from self._fetch(kind)
            if download.state is RequestState.CONFIRMED:
                lists[kind] = download.items
            elif kind == ITEMS:
                raise _Failed(download.state, download.detail)
            elif download.detail != "unsupported":
                remarks.append(f"without its {_NAMES[kind]}: {download.detail}")
        origin = self.recipient.origin
        mission = Mission(tuple(map(vehicle.flight.firmware.read_item, lists[ITEMS])), origin)
        if vehicle.flight.firmware.has_home_item:
            mission = model.without_home(lists[ITEMS])
        fence, others = model.split_fence(lists.get(FENCE, []), origin)
        rally = tuple(lists.get(RALLY, ()))
        request.mission = replace(mission, fence=fence, other_fences=others, rally_points=rally)
        self.aboard, self._made_at = mission.items, None
        return "; ".join(remarks)
