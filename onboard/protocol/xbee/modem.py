"""MAVLink through an XBee in API mode. It owns no clock or port: step it with a time."""

import math
from collections.abc import Callable

from onboard.protocol.framing import RADIO_SOURCE, Encoder, Parser
from onboard.protocol.radio_status import UNKNOWN_LEVEL, level_from_dbm
from onboard.protocol.xbee import frames
from onboard.protocol.xbee.frames import Answer, Delivery, ModemStatus, Received
from onboard.protocol.xbee.model import IEEE, QUESTIONS, Model
from onboard.protocol.xbee.peers import Peer, Peers

_ASK_AGAIN_S = 0.3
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


class Modem:
    def __init__(self, write: Callable[[bytes], None], line_bytes_per_s: float) -> None:
        self.model: Model | None = None
        self.peers = Peers()
        self._write = write
        self._line_bytes_per_s = line_bytes_per_s
        self._unwrapper = frames.Unwrapper()
        self._parser = Parser()
        self._encoder = Encoder(*RADIO_SOURCE)
        self._answers: dict[str, int | None] = {}
        self._under_way: dict[int, tuple[float, Peer]] = {}
        self._last_heard: Peer | None = None
        self._frame_id = _FIRST_FRAME_ID
        self._now_s = self._bytes_s = self._spoke_s = 0.0
        self._ask_at_s = self._report_at_s = self._free_at_s = self._flood_at_s = -math.inf

    @property
    def bytes_per_s(self) -> float:
        """Of MAVLink, once the model is known."""
        assert self.model
        size = self.model.payload_bytes
        return _USABLE_SHARE * size / self._packet_s(size + _WRAPPING_BYTES)

    @property
    def has_backlog(self) -> bool:
        return any(peer.waiting_since_s(self._now_s) is not None for peer in self.peers.all())

    @property
    def problem(self) -> str | None:
        if (model := self.model) is None:
            return "the XBee does not answer in API mode"
        if (clash := self.peers.clash) and self._now_s - clash[0] < _MUTE_S:
            return clash[1]
        peers = self.peers.partners(self._now_s) or [
            peer for peer in self.peers.all() if peer.address == model.destination
        ]
        if peers and all(peer.failed_in_a_row >= _FAILING_AFTER for peer in peers):
            return f"nothing reaches radio {peers[0].name}: {peers[0].failure}"
        return None

    def forget_model(self) -> None:
        """The radio has restarted, or may be another."""
        self.model, self._answers, self._ask_at_s = None, {}, -math.inf
        self._unwrapper = frames.Unwrapper()
        self._under_way.clear()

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
        if now_s >= self._ask_at_s:
            self._ask_at_s = now_s + _ASK_AGAIN_S
            self._put(frames.at_command(1, next(q for q in QUESTIONS if q not in self._answers)))

    def _take(self, now_s: float, event: frames.Event) -> bytes:
        match event:
            case Received():
                self._last_heard = self.peers.at(event.address)
                return self.peers.hear(now_s, event)
            case Delivery() if event.frame_id in self._under_way:
                self._under_way.pop(event.frame_id)[1].note(event)
                if event.status == _TOO_LARGE and self.model:
                    self.model = self.model.smaller()
            case Answer(command="DB", status=0) if self._last_heard and any(event.value):
                self._last_heard.rssi_dbm = -event.value[-1]  # of the last packet before it
            case Answer() if self.model is None and event.command in QUESTIONS:
                self._learn(event)
            case ModemStatus(status) if status in _RESETS:
                self.forget_model()
        return b""

    def _learn(self, answer: Answer) -> None:
        self._answers[answer.command] = None if answer.status else int.from_bytes(answer.value)
        self._unwrapper.escaped = self._answers.get("AP") == 2
        self._ask_at_s = -math.inf
        if len(self._answers) == len(QUESTIONS):
            self.model = Model.of(self._answers)

    def _packet_s(self, frame_bytes: int) -> float:
        assert self.model
        return max(frame_bytes / self._line_bytes_per_s, self.model.packet_air_s)

    def _transmit(self, now_s: float) -> None:
        """While the line is busy, frames gather into full packets."""
        while self.model and self._free_at_s <= now_s + _AHEAD_S:
            if (peer := self._next_peer(now_s)) is None:
                return
            frame_id, payload = self._frame_id, peer.take(self.model.payload_bytes)
            self._frame_id = frame_id + 1 if frame_id < 0xFF else _FIRST_FRAME_ID
            self._under_way[frame_id] = (now_s, peer)
            if self.model.family == IEEE:
                data = frames.transmit_802(frame_id, peer.address, payload)
            else:
                data = frames.transmit_mesh(frame_id, peer.address, peer.network_address, payload)
            self._free_at_s = max(self._free_at_s, now_s) + self._packet_s(self._put(data))

    def _next_peer(self, now_s: float) -> Peer | None:
        """The one that has waited longest. A radio that is out of reach holds up no other."""
        busy = [peer for s, peer in self._under_way.values() if now_s - s < _DELIVERY_PATIENCE_S]
        ready = {
            peer: since_s
            for peer in self.peers.all()
            if (since_s := peer.waiting_since_s(now_s)) is not None
            and busy.count(peer) < (1 if peer.failed_in_a_row else _WINDOW)
        }
        return min(ready, key=ready.__getitem__, default=None)

    def _report(self, peer: Peer) -> bytes:
        """A station's reports bear the number of the vehicle that they are about."""
        is_about_vehicle = self.peers.is_station and peer.systems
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
