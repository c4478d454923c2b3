"""The base of each protocol that the station speaks with a vehicle."""

from typing import TYPE_CHECKING, ClassVar

from onboard.protocol.framing import Message

if TYPE_CHECKING:
    from gcs.live.vehicle import Vehicle


class Service:
    """Get one with `vehicle.service(ItsClass)`.

    These methods run on the link's thread with `vehicle.lock` held, so they must not block. A
    method that other threads call takes that lock itself.
    """

    messages: ClassVar[frozenset[str] | None] = None  # the names to hear; None for all

    def __init__(self, vehicle: "Vehicle") -> None:
        self.vehicle = vehicle

    def on_message(self, now_s: float, message: Message) -> None:
        """From any component of the vehicle, without the copies that a link may make."""

    def tick(self, now_s: float) -> None:
        """Between 50 and 250 times a second."""

    def on_reboot(self, now_s: float) -> None:
        """The autopilot has started again, and forgotten what it was asked."""

    def on_close(self, now_s: float) -> None:
        """The last call. Only messages of COMMAND priority are still sure to go out."""
