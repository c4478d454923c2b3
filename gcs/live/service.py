"""The base of each protocol that the station speaks with a vehicle."""

import math
import threading
from typing import Any, ClassVar, Protocol, TypeVar

from gcs.live.limits import FlightLimits
from gcs.live.uplink import Priority
from gcs.telemetry.flight import INFO, EventKind, Flight
from onboard.protocol.framing import Message

S = TypeVar("S", bound="Service")


class VehicleView(Protocol):
    """As much of a `Vehicle` as a protocol needs: to hear, to send, to tell, and other services."""

    system: int
    component: int  # the autopilot's
    version: int  # of MAVLink
    flight: Flight
    lock: threading.RLock
    automatic: bool
    limits: FlightLimits
    alive: bool
    closed: bool

    @property
    def now_s(self) -> float: ...

    @property
    def loss_fraction(self) -> float: ...

    @property
    def ambiguity(self) -> str | None: ...

    @property
    def bytewise(self) -> bool: ...

    @property
    def link_share_bytes_per_s(self) -> float | None: ...

    @property
    def uplink_backlog(self) -> int: ...

    @property
    def is_transferring(self) -> bool: ...

    def service(self, kind: type[S]) -> S: ...

    def send(self, name: str, priority: Priority = Priority.NORMAL, /, **fields: Any) -> None: ...

    def send_tunnel(
        self,
        payload_type: int,
        version: int,
        data: bytes,
        priority: Priority = Priority.NORMAL,
        component: int | None = None,
    ) -> None: ...

    def restate(self, name: str, /, **fields: Any) -> None: ...

    def latest(self, name: str, within_s: float = math.inf) -> Message | None: ...

    def note(self, kind: EventKind, text: str, severity: int = INFO) -> None: ...

    def complaint_since(self, since_s: float, about: str = "") -> str | None: ...


class Service:
    """Get one with `vehicle.service(ItsClass)`.

    These methods run on the link's thread with `vehicle.lock` held, so they must not block. A
    method that other threads call takes that lock itself.

    `vehicle` is always the whole `Vehicle`. The services that it is made of see only a
    `VehicleView`; one that is built on top, and gives orders, declares `vehicle: Vehicle`.
    """

    messages: ClassVar[frozenset[str] | None] = None  # the names to hear; None for all

    def __init__(self, vehicle: VehicleView) -> None:
        self.vehicle = vehicle

    def on_message(self, now_s: float, message: Message) -> None:
        """From any component of the vehicle, without the copies that a link may make."""

    def tick(self, now_s: float) -> None:
        """Between 50 and 250 times a second."""

    def on_reboot(self, now_s: float) -> None:
        """The autopilot has started again, and forgotten what it was asked."""

    def on_close(self, now_s: float) -> None:
        """The last call. Only messages of COMMAND priority are still sure to go out."""
