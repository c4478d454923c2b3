"""Whole missions to and from a vehicle: items, fence and rally points, one list after another."""

import math
from collections.abc import Generator
from dataclasses import replace

from gcs.live.mission_transfer import MissionDownload, MissionTransfer, MissionUpload
from gcs.live.origin import OriginService
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM
from gcs.live.vehicle import Vehicle
from gcs.missions import mission as model
from gcs.missions.mission import Mission, Recipient
from gcs.telemetry.flight import INFO, WARNING, EventKind
from onboard.common.errors import MavdeckError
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
_MIXED = "the link mixes up old and new items; try again"

_Job = Generator[
    MissionTransfer, None, str
]  # resumed when each transfer has ended; returns a remark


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
        self._running: tuple[MissionRequest, _Job, MissionTransfer] | None = None
        self._ended_s = -math.inf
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
                return self.vehicle.commands.refuse("Start mission", "a transfer is under way")
            if not self.vehicle.commands.armed:  # PX4 would arm itself
                return self.vehicle.commands.refuse("Start mission", "the vehicle is not armed")
            return self.vehicle.command(mav.MAV_CMD_MISSION_START)

    def resume(self) -> Request:
        return self.vehicle.set_mode(self.vehicle.flight.firmware.mission_mode)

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

    def _follow(self, request: MissionRequest, job: _Job, transfer: MissionTransfer) -> None:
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
        remark = ""
        if model.fence_items(mission):
            remark = yield from self._upload_fence(mission)
        items = list(mission.items)
        if has_home := recipient.firmware.has_home_item:
            items = model.with_home(mission, mission.home or recipient.origin)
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
        self.aboard = mission.items
        if mission.rally_points:
            yield from self._send_list(RALLY, list(mission.rally_points))
        return remark

    def _upload_fence(self, mission: Mission) -> _Job:
        yield from self._send_list(FENCE, model.fence_items(mission))
        return self.vehicle.flight.firmware.fence_note if mission.fence else ""

    def _send_list(
        self, kind: int, items: list[Item], first: int = 0
    ) -> Generator[MissionTransfer, None, None]:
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
    ) -> Generator[MissionTransfer, None, MissionDownload]:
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
        mission = Mission(tuple(lists[ITEMS]), origin)
        if vehicle.flight.firmware.has_home_item:
            mission = model.without_home(lists[ITEMS])
        fence, others = model.split_fence(lists.get(FENCE, []), origin)
        rally = tuple(lists.get(RALLY, ()))
        request.mission = replace(mission, fence=fence, other_fences=others, rally_points=rally)
        self.aboard = mission.items
        return "; ".join(remarks)
