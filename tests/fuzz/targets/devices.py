"""What serial sensors and flight controllers send. The first byte says how the stream is cut up."""

import math
import struct

from tests.fuzz.target import Target
from tests.support.devices import Ig500, Urg

FRAME = b"X:0.01:0.02:1.5:0.1:0.2:0.3:0.4:0.5:-9.8:0.16:0:0:0:Y"
CONFIGURATION = """links = ["serial:/dev/absent:57600"]
airframe = { mass_kg = 2.3, radius_m = 0.44 }
recording.enabled = false
"""
AGARWAL = 'controller = { kind = "agarwal", url = "serial:/dev/none:115200", gains = true }'
PX4 = """controller = { kind = "px4", url = "serial:/dev/none:921600", position_from = "autopilot" }
sensors = { flow = {}, range = {} }
"""
MESSAGES = (
    *("HEARTBEAT", "ESTIMATOR_STATUS", "ATTITUDE_QUATERNION", "LOCAL_POSITION_NED", "HIGHRES_IMU"),
    *("OPTICAL_FLOW_RAD", "DISTANCE_SENSOR", "PARAM_VALUE", "SYS_STATUS", "TIMESYNC"),
    *("EXTENDED_SYS_STATE", "STATUSTEXT"),
)
GROUPS = {
    b"a": b"100,150,-350,100,150,-350,1,",
    b"b": b"3.5,0,0,3.5,0,0,100,0,-350,100,0,-350,1000,",
    b"c": b"200,5,0,3,0.1,0,1,",
    b"d": b"25,0.6,0,25,90,250,-50,50,0.02,0,0,0,",
}


def pieces(data):
    size = 1 + 4 * data[0] if data else 1
    return [(at / 5760, data[at : at + size]) for at in range(1, len(data), size)]


def driver(kind, folder):
    from onboard.hardware.drivers import DriverSetup

    return kind(DriverSetup("sensor", folder, folder), kind.Options(url=""))


def with_scip_sums(data):
    """A line that ends in ~ gets its right check character."""

    def summed(line):
        covered = line[:-1].removesuffix(b";") if line[4:5] == b":" else line[:-1]
        return line[:-1] + bytes([sum(covered) % 64 + 0x30]) if line.endswith(b"~") else line

    return b"\n".join(map(summed, data.split(b"\n")))


def hokuyo(data, folder):
    from onboard.hardware.drivers.hokuyo import Hokuyo

    scanner = driver(Hokuyo, folder)
    scans = [scan for piece in pieces(with_scip_sums(data)) for scan in scanner.feed(*piece)]
    for scan in scans:
        assert math.isfinite(scan.t_s) and 0 < scan.max_range_m <= 4.0
        assert not (scan.ranges_m <= 0).any() and len(scan.ranges_m) * scan.step_rad <= 2 * math.pi
    return scans


def hokuyo_seeds(folder):
    facts = b"".join(line[:-1] + b"~\n" for line in Urg.FACTS.splitlines()).replace(b"725", b"47")
    scan = b"MD0044004701000\n99~\n00Aa~\n0?X0?Y0010?Z~\n\n"
    seed = b"\x05PP\n00P\n" + facts + b"\n" + scan * 2
    assert len(hokuyo(seed, folder)) == 2
    return [seed]


def ig500(data, folder):
    """After the raw bytes, their lines come as whole frames: a command and its data."""
    from onboard.hardware.drivers.ig500 import Ig500 as Driver

    unit, lines = driver(Driver, folder), filter(None, data[1:].split(b"\n"))
    framed = b"".join(Ig500(0, 0).frame(line[0], line[1:600]) for line in lines)
    samples = [sample for piece in pieces(data + framed) for sample in unit.feed(*piece)]
    for sample in samples:
        assert math.isfinite(sample.t_s) and math.hypot(*sample.gyro_body_rps) < 100
        assert math.hypot(*sample.accel_body_mps2) < 1000
    return samples


def ig500_seeds(folder):
    output = b"\x90" + struct.pack(">6fI", 0.25, -0.5, 0.125, 1.5, 2, -9.75, 20)
    seed = b"\x05\x17\x00\n\x52\x00\x00\x08\x18\n" + output + b"\n\x01\x00\n" + output
    assert len(ig500(seed, folder)) == 2
    device = Ig500(3, 0x819)
    raw = device.step(device.frame(0x16, b"") + device.frame(0x51, b"")) + device.output()
    return [seed, b"\x02" + raw]


def vehicle(folder, tables=AGARWAL):
    from onboard.runtime.configuration import load_configuration
    from onboard.runtime.onboard_vehicle import OnboardVehicle

    (folder / "vehicle.toml").write_text(CONFIGURATION + tables)
    (made := OnboardVehicle(load_configuration(folder / "vehicle.toml"), folder / "data")).start()
    return made


def agarwal(data, folder):
    aircraft = vehicle(folder)
    for t_s, piece in pieces(data)[:200]:
        aircraft.from_controller(t_s, piece)
        aircraft.step(t_s)
        assert b":1:Y" not in aircraft.bridge.to_controller(t_s)  # nobody gave it control
        aircraft.bridge.to_stations(t_s)
    assert math.isfinite(sum(aircraft.agent.state.q_world_body))


def aeroquad(data, folder):
    """Each line answers one question. Half way, the operator changes a gain."""
    aircraft, lines = vehicle(folder), data.split(b"\n")[:60]
    parameters, is_edited = aircraft.agent.parameters, False
    for turn, line in enumerate(lines):
        if turn == len(lines) // 2 and "AQ_ATT_YAW_P" in parameters.values:
            parameters.set("AQ_ATT_YAW_P", 2.5)
            is_edited = True
        aircraft.step(turn / 4)
        sent = aircraft.bridge.to_controller(turn / 4)
        if b"X" not in sent and sent not in (b"", *GROUPS):
            assert is_edited and (sent == b"W" or (sent.count(b";") == 7 and len(sent) < 64))
        aircraft.bridge.from_controller(turn / 4, line + b"\r\n")
    return is_edited


def aeroquad_seeds(folder):
    written = GROUPS[b"c"].replace(b",3,", b",2.5,")
    lines = [line for line in GROUPS.values() for _ in range(2)] + [b"", *[written] * 7]
    assert aeroquad(b"\n".join(lines), folder)
    return [b"\n".join(lines)]


def autopilot(data, folder):
    """Each line is a message: a byte that chooses its kind, then its payload."""
    from onboard.protocol.dialect import layout_named
    from onboard.protocol.framing import Encoder

    aircraft, encoder = vehicle(folder, PX4), Encoder(1, 1)
    for turn, line in enumerate(filter(None, data.split(b"\n")[:40])):
        layout = layout_named(MESSAGES[line[0] % len(MESSAGES)])
        aircraft.bridge._link.clock.offset_s = 0.0  # as after TIMESYNC
        aircraft.from_controller(turn / 100, encoder.frame(layout, line[1:256] or b"\0"))
        for _, sample in aircraft._arrived:
            if type(sample).__name__ in ("ImuSample", "MocapSample", "FlowSample"):
                assert "nan" not in repr(sample) and "inf" not in repr(sample)
        aircraft.step(turn / 100)
        aircraft.bridge.to_controller(turn / 100), aircraft.bridge.to_stations(turn / 100)
    assert not aircraft.agent.commander.is_engaged


def autopilot_seeds(_):
    from onboard.protocol.framing import Encoder, Parser

    fields = {
        "HEARTBEAT": {"type": 2, "autopilot": 12, "mavlink_version": 3},
        "ESTIMATOR_STATUS": {"flags": 0xFF},
        "ATTITUDE_QUATERNION": {"q1": 1.0, "yawspeed": 0.1},
        "LOCAL_POSITION_NED": {"x": 1.0, "y": 2.0, "z": -1.0},
        "HIGHRES_IMU": {"xacc": 0.1, "yacc": 0.1, "zacc": -9.8, "xgyro": 0.01, "zgyro": 0.01},
        "OPTICAL_FLOW_RAD": {"integration_time_us": 40000, "integrated_x": 0.01, "quality": 99},
        "DISTANCE_SENSOR": {"max_distance": 400, "current_distance": 50, "orientation": 25},
        "PARAM_VALUE": {"param_id": "EKF2_EV_CTRL", "param_type": 6, "param_count": 1},
        "SYS_STATUS": {"voltage_battery": 12000, "battery_remaining": 90},
    }
    frames = [Encoder(1, 1).encode(name, **values) for name, values in fields.items()]
    messages = Parser().feed(b"".join(frames))
    return [b"\n".join(bytes([MESSAGES.index(m.name) + 24]) + m.payload for m in messages)]


TARGETS = {
    "autopilot": Target(autopilot, autopilot_seeds, 80),
    "hokuyo": Target(hokuyo, hokuyo_seeds),
    "ig500": Target(ig500, ig500_seeds),
    "agarwal": Target(agarwal, lambda _: [b"\x08" + FRAME * 4], 60),
    "aeroquad": Target(aeroquad, aeroquad_seeds, 60),
}
