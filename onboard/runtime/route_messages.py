"""What the loop and the route say to each other. Times are those of `time.monotonic`."""

import msgspec

LOOP_SILENCE_S = 0.5  # after which the route takes the loop for hung, and does without it


class RouteSettings(msgspec.Struct, frozen=True):
    """A route serves only a loop whose settings are its own."""

    release: str  # the folder of its code
    links: tuple[str, ...]
    keys: str  # the folder beside which signing keys are looked for
    system: int
    controller: str | None  # its URL
    is_autopilot: bool  # it speaks MAVLink, so a station can use it without the agent
    gives_position: bool = False  # the agent does, to that autopilot


class RouteAddress(msgspec.Struct):
    """Where on this computer a route listens, or why it could not start."""

    pid: int = 0
    port: int = 0
    token: str = ""
    failure: str | None = None
    blames_controller: bool = False  # and not the links


class _Tagged(msgspec.Struct, tag=True, array_like=True):
    pass


class Hello(_Tagged):
    token: str
    settings: RouteSettings


class Turn(_Tagged):
    """What the loop has to send. It also shows that the loop lives."""

    to_controller: bytes
    to_stations: list[bytes]


class Goodbye(_Tagged):
    """The loop ends on purpose. The route does too, once the autopilot is not armed."""

    is_armed: bool


class LinkReport(_Tagged):
    bytes_per_s: float | None  # of the slowest link
    problems: dict[str, str | None]  # by URL
    heartbeats: int  # of this loop's, written to a link
    controller: str | None = None  # its URL, with the port that the system chose


class FromController(_Tagged):
    at_s: float
    data: bytes


class FromStations(_Tagged):
    at_s: float
    data: bytes  # whole frames


encode = msgspec.msgpack.encode
decode_for_route = msgspec.msgpack.Decoder(Hello | Turn | Goodbye).decode
decode_for_loop = msgspec.msgpack.Decoder(LinkReport | FromController | FromStations).decode
