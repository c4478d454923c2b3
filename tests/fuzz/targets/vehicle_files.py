"""What comes from a vehicle in files: packed parameters, and PX4's metadata and events."""

import json
import lzma

from tests.fuzz.target import Target
from tests.support.autopilot_files import packed_parameters
from tests.support.autopilots import Px4, many_parameters


def packed(data, _):
    from gcs.parameters.packed import count_in, unpack_parameters

    found = unpack_parameters(data)
    assert len(found) == count_in(data)
    assert all(0 < len(each.name) <= 16 and each.name.isprintable() for each in found)


def general(data, _):
    from gcs.telemetry.component_metadata import files_named_in

    for file in files_named_in(data).values():
        assert 0 <= file.crc < 2**32 and file.vehicle_path != ""


def events(data, _):
    from gcs.telemetry.coded_events import CodedEvents, EventTable, RawEvent, event_id
    from gcs.telemetry.component_metadata import text_of

    coded = CodedEvents()
    coded.own_table = table = EventTable(text_of(data))
    names = ("commander_arming_check_summary", "check_cpuload_too_high", "navigator_too_high")
    for number, name in enumerate((*names, "commander_arm_denied_resolve_failures")):
        event = RawEvent(event_id(name), 0, number, 3, data[-40:])
        if told := coded.hear(event, table.mode_group(3 << 16)):
            assert told.explained(told.text).strip()


def ftp_packet(data, _):
    from onboard.protocol.ftp import Packet

    packet = Packet.decode(data)
    assert Packet.decode(packet.encode()) == packet


def px4_file(name):
    def seeds(_):
        data = Px4().files[f"etc/extras/{name}.json.xz"]
        return [data, json.dumps(json.loads(lzma.decompress(data))).encode()]

    return seeds


TARGETS = {
    "packed_parameters": Target(packed, lambda _: [packed_parameters(many_parameters(30))]),
    "general": Target(general, px4_file("general"), 80),
    "events": Target(events, px4_file("4"), 80),
    "ftp_packet": Target(ftp_packet, lambda _: [bytes(range(40))], 40),
}
