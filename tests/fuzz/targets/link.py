"""Bytes from a link: MAVLink frames and their signatures, and an XBee's frames and answers."""

from types import SimpleNamespace

from onboard.common.errors import MavdeckError
from onboard.protocol.deframer import Deframer
from onboard.protocol.foreign import ForeignLayout, RoutingParser
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.links.xbee_console import ApiConsole, TextConsole
from onboard.protocol.links.xbee_settings import LABELS, read_values
from onboard.protocol.signing import Signer, reframed
from onboard.protocol.xbee import frames as xbee
from onboard.protocol.xbee.modem import Modem
from tests.fuzz.target import Target


def some_frames():
    new, old = Encoder(1, 1), Encoder(2, 1, version=1)
    return [
        new.encode("HEARTBEAT", type=2, mavlink_version=3),
        old.encode("ATTITUDE", roll=1.0),
        new.frame(ForeignLayout(410, 160), b"event"),
        new.encode("STATUSTEXT", text="Ready"),
        old.encode("HEARTBEAT", type=2),
    ]


def in_pieces(parser, data):
    size = data[0] % 40 + 1 if data else 1
    return [m for at in range(0, len(data), size) for m in parser.feed(data[at : at + size])]


def framing(data, folder):
    """Frames are found in order, and whatever came before, those after it are found again."""
    after = some_frames()[3] * 20
    for kind in (Parser, RoutingParser, Deframer):
        found, at = in_pieces(kind(), data + after), 0
        for frame in found:
            at = (data + after).index(frame.raw, at) + len(frame.raw)
            assert isinstance(getattr(frame, "fields", {}), dict)
        assert after.endswith(found[-1].raw)


def signer():
    return Signer(bytes(range(32)), unix_s=lambda: 1.6e9, steady_s=lambda: 0.0)


def signed_frames():
    sender = signer()
    return [sender.sign(m, 7) for m in RoutingParser().feed(b"".join(some_frames()))]


def signing(data, folder):
    receiver, genuine = signer(), signed_frames()
    for message in in_pieces(RoutingParser(), data):
        if receiver.refusal(message.raw) is None:
            genuine.remove(message.raw)  # so none is forged, and none is taken twice
            assert RoutingParser().feed(reframed(message))[0].payload == message.payload


def xbee_events():
    """Each is a length and an API frame's data, so that changes get past the checksum."""
    answers = {
        "AP": b"\2",
        "A1": b"\0",
        "ZS": b"",
        "NP": b"d",
        "EE": b"\0",
        "DH": b"\0",
        "DL": b"\1",
    }
    mavlink = b"".join(some_frames())
    events = [b"\x88\1" + name.encode() + b"\0" + value for name, value in answers.items()]
    events += [b"\x81\0\1\x40\0" + mavlink[:60], b"\x81\0\1\x40\0" + mavlink[60:], b"\x89\2\x74"]
    events += [b"\x90" + bytes(range(11)) + mavlink[:21], b"\x8b\3\0\0\1\x21\0", b"\x88\1DB\0\x50"]
    return b"".join(bytes([len(event)]) + event for event in [*events, b"\x8a\0"])


def wrapped(data, escaped):
    while data:
        yield xbee.wrap(data[1 : 1 + data[0]], escaped)
        data = data[1 + data[0] :]


def run_modem(pieces):
    modem, ours = Modem(lambda _: None, 5760), Encoder(255, 190)
    for step, piece in enumerate(pieces):
        heard = modem.step(step / 4, piece)
        assert b"".join(m.raw for m in RoutingParser().feed(heard)) == heard
        modem.send(
            step / 4, ours.encode("HEARTBEAT", type=6) + ours.encode("PING", target_system=1)
        )
        assert modem.bytes_per_s > 0 and modem.problem != "" and all(modem.details())


def xbee_bytes(data, folder):
    run_modem(data[at : at + 30] for at in range(0, len(data), 30))


def xbee_console(kind, answers):
    """The port gives one answer to each question, and fails at once when it has no more."""
    waiting = []

    def read(timeout_s):
        if timeout_s and not waiting:
            raise MavdeckError("silence")
        return waiting.pop() if waiting else b""

    port = SimpleNamespace(read=read, write=lambda _: waiting.append(next(answers, b"")))
    assert all(value.isprintable() for value in read_values(kind(port)).values())


def api_answers():
    names = enumerate((name for name in LABELS if name != "KY"), 1)
    return b"".join(bytes([6, 0x88, number]) + name.encode() + b"\0\6" for number, name in names)


TARGETS = {
    "framing": Target(framing, lambda _: [b"".join(some_frames()), b"".join(signed_frames())], 60),
    "signing": Target(signing, lambda _: [b"".join(signed_frames())]),
    "xbee_bytes": Target(
        xbee_bytes, lambda _: [b"".join(wrapped(xbee_events(), mode)) for mode in (False, True)]
    ),
    "xbee_events": Target(
        lambda data, _: run_modem(wrapped(data, True)), lambda _: [xbee_events()]
    ),
    "xbee_api_console": Target(
        lambda data, _: xbee_console(ApiConsole, wrapped(data, False)), lambda _: [api_answers()]
    ),
    "xbee_text_console": Target(
        lambda data, _: xbee_console(TextConsole, iter(data.splitlines(keepends=True))),
        lambda _: [b"Base 1\r3332\rC\rERROR\r" + b"6\r" * 16],
    ),
}
