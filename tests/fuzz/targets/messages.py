"""Well-formed messages, whatever they hold, into the whole station and the whole agent."""

import importlib

from tests.fuzz.target import Target


def wild():
    return importlib.import_module("tests.support.wild_messages")


def station(data, folder):
    wild().feed_station(wild().from_bytes(data))


def station_seeds(folder):
    return [
        wild().as_bytes(c) for autopilot in (0, 3, 12) for c in wild().from_a_vehicle(autopilot)
    ]


def agent(data, folder):
    wild().feed_agent(wild().hovering_agent(), wild().from_bytes(data))


def payload(data, folder):
    """The first byte chooses its type. The vehicle's pose comes first, as the views need one."""
    kinds, hello = list(wild().DECODERS), wild().from_a_vehicle(0)[0][:3]
    kind = kinds[data[0] % len(kinds) if data else 0]
    wild().feed_station(hello + wild().tunnelled(kind, data[1:2000]))


def decoder(data, folder):
    """Without the station, and so much faster."""
    decoders = list(wild().DECODERS.values())
    decoders[data[0] % len(decoders) if data else 0][1](1, data[1:])


def payload_seeds(folder):
    return [bytes([at]) + wild().sample(kind) for at, kind in enumerate(wild().DECODERS)]


TARGETS = {
    "station": Target(station, station_seeds, examples=60),
    "agent": Target(agent, lambda _: list(map(wild().as_bytes, wild().from_a_station())), 3),
    "payloads": Target(payload, payload_seeds, examples=100),
    "decoders": Target(decoder, payload_seeds, examples=300),
}
