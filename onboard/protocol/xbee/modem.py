"""MAVLink through an XBee in API mode. It owns no clock or port: step it with a time."""

import math
from collections.abc import Callable

from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import RADIO_SOURCE, Encoder
from onboard.protocol.radio_status import UNKNOWN_LEVEL, level_from_dbm
from onboard.protocol.xbee import frames
from onboard.protocol.xbee.frames import Answer, Delivery, ModemStatus, Received
from onboard.protocol.xbee.model import IEEE, QUESTIONS, Model
from onboard.protocol.xbee.peers import Peer, Peers

_ASK_AGAIN_S = 0.3
_ASKINGS_BEFORE_GUESS = 3
_IDLE_S = 0.1
_MUTE_S = 3.5
_REPORT_EVERY_S = 1.0
_AHEAD_S = 0.012  # packets are written this early, to keep the line busy between steps
_USABLE_SHARE = 0.92  # the rest is for escapes, questions and packets that are not full
_WRAPPING_BYTES = 18
_WINDOW = 3  # packets to one radio whose delivery is not yet reported
_DELIVERY_PATIENCE_S = 1.0
_FAILING_AFTER = 5
_TOO_LARGE = 0x74
_RESETS = (0x00, 0x01)
_FIRST_FRAME_ID = 2  # 1 is for questions: with it, AP and its answer are alike in both modes
_GUESS = Model.of({})


class Modem:
    def __init__(self, write: Callable[[bytes], None], line_bytes_per_s: float) -> None:
        self.model: Model | None = None
        self.peers = Peers()
        self._write = write
        self._line_bytes_per_s = line_bytes_per_s
        self._unwrapper = frames.EitherMode()
        self._parser = RoutingParser()
        self._encoder = Encoder(*RADIO_SOURCE)
        self._answers: dict[str, int | None] = {}
        self._askings = 0  # since it showed that it is in API mode
        self._reports_delivery = False
        self._under_way: dict[int, tuple[float, Peer]] = {}
        self._last_heard: Peer | None = None
        self._frame_id = _FIRST_FRAME_ID
        self._now_s = self._bytes_s = 0.0
        self._spoke_s = -math.inf
        self._ask_at_s = self._report_at_s = self._free_at_s = self._flood_at_s = -math.inf

    @property
    def bytes_per_s(self) -> float:
        """Of MAVLink."""
        size = (self.model or _GUESS).payload_bytes
        return _USABLE_SHARE * size / self._packet_s(size + _WRAPPING_BYTES)

    @property
    def has_backlog(self) -> bool:
        return any(peer.waiting_since_s(self._now_s) is not None for peer in self.peers.all())

    @property
    def problem(self) -> str | None:
        if (model := self.model) is None:
            return "no XBee answers in API mode; for transparent mode use serial:, not xbee:"
        if (clash := self.peers.clash) and self._now_s - clash[0] < _MUTE_S:
            return clash[1]
        peers = self.peers.partners(self._now_s) or [
            peer for peer in self.peers.all() if peer.address == model.destination
        ]
        if peers and all(peer.failed_in_a_row >= _FAILING_AFTER for peer in peers):
            return f"nothing reaches radio {peers[0].name}: {peers[0].failure}"
        return None

    def details(self) -> list[str]:
        if (model := self.model) is None:
            return []
        mode = 2 if self._unwrapper.escaped else 1
        radio = f"XBee {model.family}, API mode {mode}, {model.payload_bytes} bytes a packet"
        peers = self.peers.all()
        heard = [peer for peer in peers if math.isfinite(peer.heard_s)]
        return [radio, *map(str, heard or peers)]

    def forget_model(self) -> None:
        """The radio has restarted, or may be another."""
        self.model, self._answers, self._ask_at_s = None, {}, -math.inf
        self._unwrapper = frames.EitherMode()
        self._under_way.clear()
        self._askings = 0

    def send(self, now_s: float, data: bytes) -> None:
        for message in self._parser.feed(data):
            peers = self.peers.recipients(now_s, message)
            if self.model is None:
                continue
            if not peers and self.model.floods:
                if message.name != "HEARTBEAT" or now_s < self._flood_at_s:
                    continue
                self._flood_at_s = now_s + _REPORT_EVERY_S
            for peer in peers or [self.peers.at(self.model.destination)]:
                peer.queue(now_s, message.raw)
        self._transmit(now_s)

    def step(self, now_s: float, from_radio: bytes) -> bytes:
        """Returns whole MAVLink frames, and each second a RADIO_STATUS for each vehicle."""
        self._now_s = now_s
        if from_radio:
            self._bytes_s = now_s
        events = self._unwrapper.feed(from_radio, is_idle=now_s - self._bytes_s > _IDLE_S)
        if events:
            self._spoke_s = now_s
        received = b"".join(self._take(now_s, event) for event in events)
        if self.model and now_s - self._spoke_s > _MUTE_S:
            self.forget_model()
        if self.model is None:
            self._ask(now_s)
        elif now_s >= self._report_at_s:
            self._report_at_s = now_s + _REPORT_EVERY_S
            self._put(frames.at_command(1, "DB"))  # its answer also shows that the radio lives
            received += b"".join(map(self._report, self.peers.partners(now_s)))
        self._transmit(now_s)
        return received

    def _put(self, data: bytes) -> int:
        frame = frames.wrap(data, self._unwrapper.escaped)
        self._write(frame)
        return len(frame)

    def _ask(self, now_s: float) -> None:
        if now_s < self._ask_at_s:
            return
        self._ask_at_s = now_s + _ASK_AGAIN_S
        self._askings += now_s - self._spoke_s < _MUTE_S
        if self._askings > _ASKINGS_BEFORE_GUESS:  # a slow link is better than none
            self.model = Model.of(self._answers)
        for question in QUESTIONS if "AP" in self._answers else ["AP"]:
            if question not in self._answers:
                self._put(frames.at_command(1, question))

    def _take(self, now_s: float, event: frames.Event) -> bytes:
        match event:
            case Received():
                self._last_heard = self.peers.at(event.address)
                return self.peers.hear(now_s, event)
            case Delivery() if event.frame_id in self._under_way:
                self._under_way.pop(event.frame_id)[1].count(event)
                self._reports_delivery = True
                if event.status == _TOO_LARGE and self.model:
                    self.model = self.model.smaller()
            case Answer(command="DB", status=0) if self._last_heard and any(event.value):
                self._last_heard.rssi_dbm = -event.value[-1]  # of the last packet before it
            case Answer() if event.command in QUESTIONS:
                self._learn(event)
            case ModemStatus(status) if status in _RESETS:
                self.forget_model()
        return b""

    def _learn(self, answer: Answer) -> None:
        value = int.from_bytes(answer.value) if answer.value and not answer.status else None
        self._answers[answer.command] = value
        if answer.command == "AP":
            self._ask_at_s = -math.inf
            if value:
                self._unwrapper.settle(escaped=value == 2)
        if len(self._answers) == len(QUESTIONS):
            self.model = Model.of(self._answers)

    def _packet_s(self, frame_bytes: int) -> float:
        return max(frame_bytes / self._line_bytes_per_s, (self.model or _GUESS).packet_air_s)

    def _transmit(self, now_s: float) -> None:
        """While the line is busy, frames gather into full packets."""
        while self.model and self._free_at_s <= now_s + _AHEAD_S:
            if (peer := self._next_peer(now_s)) is None:
                return
            frame_id, payload = self._frame_id, peer.take(self.model.payload_bytes)
            self._frame_id = frame_id + 1 if frame_id < 0xFF else _FIRST_FRAME_ID
            self._under_way[frame_id] = (now_s, peer)
            if self.model.family == IEEE if peer.is_802 is None else peer.is_802:
                data = frames.transmit_802(frame_id, peer.address, payload)
            else:
                data = frames.transmit_mesh(frame_id, peer.address, peer.network_address, payload)
            self._free_at_s = max(self._free_at_s, now_s) + self._packet_s(self._put(data))

    def _next_peer(self, now_s: float) -> Peer | None:
        """The one that has waited longest. A radio that is out of reach holds up no other."""
        patience_s = _DELIVERY_PATIENCE_S if self._reports_delivery else 0.0
        busy = [peer for sent_s, peer in self._under_way.values() if now_s - sent_s < patience_s]
        ready = {
            peer: since_s
            for peer in self.peers.all()
            if (since_s := peer.waiting_since_s(now_s)) is not None
            and busy.count(peer) < (1 if peer.failed_in_a_row else _WINDOW)
        }
        return min(ready, key=ready.__getitem__, default=None)

    def _report(self, peer: Peer) -> bytes:
        """A station's reports bear the number of the vehicle that they are about."""
        is_about_vehicle = self.peers.role.is_station and peer.systems
        self._encoder.system = min(peer.systems) if is_about_vehicle else RADIO_SOURCE[0]
        return self._encoder.encode(
            "RADIO_STATUS",
            rssi=UNKNOWN_LEVEL if peer.rssi_dbm is None else level_from_dbm(peer.rssi_dbm),
            remrssi=UNKNOWN_LEVEL,
            noise=UNKNOWN_LEVEL,
            remnoise=UNKNOWN_LEVEL,
            txbuf=peer.free_percent(self._now_s),
            rxerrors=peer.failed & 0xFFFF,
            fixed=peer.retries & 0xFFFF,
        )
