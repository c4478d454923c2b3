"""The radios at the far end, and which of them each MAVLink frame is for."""

import math
from collections import deque

from onboard.protocol.dialect import mav
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Message
from onboard.protocol.xbee.frames import UNKNOWN_ADDRESS, Delivery, Received

MAX_PEERS = 32
_SILENT_S = 10.0
_STALE_S = 0.5
_MAX_WAITING = 256


class Role:
    """Of one end. It may route other heartbeats too, so an autopilot's outweighs a station's."""

    def __init__(self) -> None:
        self.is_station = False
        self._vehicle_s = -math.inf

    def note(self, now_s: float, heartbeat: Message) -> None:
        if heartbeat["type"] == mav.MAV_TYPE_GCS:
            self.is_station = now_s - self._vehicle_s > _SILENT_S
        elif heartbeat["autopilot"] != mav.MAV_AUTOPILOT_INVALID:
            self.is_station, self._vehicle_s = False, now_s


class Peer:
    def __init__(self, address: int) -> None:
        self.address = address
        self.role = Role()
        self.network_address = UNKNOWN_ADDRESS
        self.heard_s = -math.inf
        self.rssi_dbm: int | None = None
        self.is_802: bool | None = None  # the kind of frame in which its packets come
        self.systems: set[int] = set()
        self.delivered = self.failed = self.retries = self.failed_in_a_row = 0
        self.failure: str | None = None  # the last one
        self.parser = RoutingParser()  # a frame may span packets, with other radios' in between
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=_MAX_WAITING)
        self._begun = b""

    @property
    def name(self) -> str:
        return f"{self.address:04X}" if self.address <= 0xFFFF else f"{self.address:016X}"

    def is_live(self, now_s: float) -> bool:
        return now_s - self.heard_s < _SILENT_S

    def queue(self, now_s: float, frame: bytes) -> None:
        self._waiting.append((now_s, frame))

    def waiting_since_s(self, now_s: float) -> float | None:
        """Drops what has waited too long: a late command is worse than a lost one."""
        while self._waiting and now_s - self._waiting[0][0] > _STALE_S:
            self._waiting.popleft()
            self._begun = b""
        return self._waiting[0][0] if self._waiting else None

    def free_percent(self, now_s: float) -> int:
        since_s = self.waiting_since_s(now_s)
        return 100 if since_s is None else min(round(100 * (1 - (now_s - since_s) / _STALE_S)), 100)

    def take(self, size: int) -> bytes:
        payload = b""
        while self._waiting and len(payload) < size:
            rest, room = self._begun or self._waiting[0][1], size - len(payload)
            payload, self._begun = payload + rest[:room], rest[room:]
            if not self._begun:
                self._waiting.popleft()
        return payload

    def count(self, delivery: Delivery) -> None:
        self.retries += delivery.retries
        if delivery.failure:
            self.failed += 1
            self.failed_in_a_row += 1
            self.failure = delivery.failure
            self.network_address = UNKNOWN_ADDRESS  # it changes when a radio joins again
        else:
            self.delivered += 1
            self.failed_in_a_row = 0

    def __str__(self) -> str:
        systems = "".join(f", system {system}" for system in sorted(self.systems))
        level = "" if self.rssi_dbm is None else f"{self.rssi_dbm} dBm, "
        failure = f" (last: {self.failure})" if self.failure else ""
        counts = f"{self.delivered} packets delivered, {self.failed} not{failure}"
        return f"Radio {self.name}{systems}: {level}{counts}"


class Peers:
    """Stations talk to vehicles, and vehicles to stations. Heartbeats tell which is which."""

    def __init__(self) -> None:
        self.role = Role()  # of this end
        self.clash: tuple[float, str] | None = None
        self._by_address: dict[int, Peer] = {}

    def all(self) -> list[Peer]:
        return list(self._by_address.values())

    def at(self, address: int) -> Peer:
        if address not in self._by_address:
            if len(self._by_address) >= MAX_PEERS:
                del self._by_address[min(self.all(), key=lambda peer: peer.heard_s).address]
            self._by_address[address] = Peer(address)
        return self._by_address[address]

    def partners(self, now_s: float) -> list[Peer]:
        return [
            p for p in self.all() if p.is_live(now_s) and p.role.is_station != self.role.is_station
        ]

    def hear(self, now_s: float, packet: Received) -> bytes:
        """The frames that this packet completes."""
        peer = self.at(packet.address)
        peer.heard_s, peer.network_address = now_s, packet.network_address
        peer.is_802 = packet.rssi_dbm is not None
        peer.rssi_dbm = packet.rssi_dbm or peer.rssi_dbm
        frames = []
        for frame in peer.parser.feed(packet.payload):
            if frame.name == "HEARTBEAT":
                peer.role.note(now_s, frame)
                if frame["type"] != mav.MAV_TYPE_GCS:
                    self._claim(now_s, peer, frame.system)
            if not self._rivals(peer, frame.system):
                frames.append(frame.raw)
        return b"".join(frames)

    def recipients(self, now_s: float, message: Message) -> list[Peer]:
        if message.name == "HEARTBEAT":
            self.role.note(now_s, message)
        if self.role.is_station:
            target = message.fields.get("target_system", message.fields.get("target"))
            if owners := [peer for peer in self.all() if target in peer.systems]:
                return owners
        return self.partners(now_s)

    def _rivals(self, peer: Peer, system: int) -> list[Peer]:
        if not self.role.is_station or peer.role.is_station or system in peer.systems:
            return []
        return [other for other in self.all() if system in other.systems]

    def _claim(self, now_s: float, peer: Peer, system: int) -> None:
        """Of two vehicles with one number, the first keeps it, so that no order reaches both."""
        for rival in self._rivals(peer, system):
            if rival.is_live(now_s):
                both = f"radios {rival.name} and {peer.name} both carry system {system}"
                self.clash = (now_s, f"{both}; the second is ignored")
                return
            rival.systems.discard(system)
        peer.systems.add(system)
