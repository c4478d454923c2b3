"""Well-formed messages with any values in them, and a station and an agent that must bear them."""

import math
import struct
from contextlib import suppress
from functools import cache

import numpy as np

from gcs.live import Station
from gcs.live.manual import ManualControlClient, Sticks
from gcs.live.missions import MissionClient
from gcs.live.setup import SetupClient, latest_report
from gcs.missions.mission import Mission
from gcs.telemetry import state
from gcs.telemetry.slam_map import SlamMap
from gcs.telemetry.tunnel_frames import Newest
from gcs.views import flow, health, map_shapes, navigation, slam, stereo, truth
from gcs.views.display import reading
from gcs.views.drawings import Drawings
from gcs.views.estimators import EstimatorHistory
from onboard.common.errors import MavdeckError
from onboard.control.commander import Mode
from onboard.protocol import missions
from onboard.protocol.dialect import LAYOUTS, layout_named, mav
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.modes import AGENT_MODES
from onboard.protocol.payloads.flow import Clearances, FlowStatus
from onboard.protocol.tunnel import Splitter
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.payloads import DECODERS, sample

_FLOATS = [math.nan, math.inf, -math.inf, 3e38, -3e38, 1e-44, 0, -1, 1, 0.5, 2, 1e9, -9e6, 21196]
_TEXTS = [b"", b"\xff\xfe", b"<b>%s{0}\n", "ü".encode() * 200, b"_HASH_CHECK", b"A.b[1]@2"]


def message(name, /, **fields):
    layout = layout_named(name)
    return layout, layout.pack(fields)


def tunnelled(payload_type, data):
    return [message("TUNNEL", **chunk) for chunk in Splitter().split(payload_type, 1, data)]


def _command(command, *params):
    fields = {f"param{number}": value for number, value in enumerate(params, 1)}
    return message("COMMAND_LONG", command=command, **fields)


def _parameter(name, param_id, value, **fields):
    raw = struct.pack("<f", value)
    return message(name, param_id=param_id, param_value=raw, param_type=9, **fields)


def _items(kind, items):
    count = message("MISSION_COUNT", count=len(items), mission_type=kind)
    fields = (missions.item_fields(item) | {"mission_type": kind} for item in items)
    return [count, *(message("MISSION_ITEM_INT", seq=i, **f) for i, f in enumerate(fields))]


_MISSION = (
    missions.local_item(missions.TAKEOFF, 2, 2, 1),
    missions.Item(missions.SPEED, params=(1, 0.3, 0, 0)),
    missions.local_item(missions.WAYPOINT, 2.1, 2, 1),
    missions.Item(missions.JUMP, params=(2, 1, 0, 0)),
    missions.local_item(missions.LAND, 2, 2, 0),
)
_PLACE = {"latitude": 600_000_000, "longitude": 100_000_000, "altitude": 400_000}


def from_a_station():
    """Conversations, each a list of (layout, payload)."""
    fence = missions.fence_items(missions.Box(0, 6, 0, 6, 2.5))
    target = {"coordinate_frame": mav.MAV_FRAME_LOCAL_NED, "x": 2, "y": 2, "z": -1, "vx": 0.2}
    goal = {"command": mav.MAV_CMD_DO_REPOSITION, "frame": 1, "x": 20_000, "y": 20_000, "z": -1}
    start = [_command(mav.MAV_CMD_MISSION_START), message("MISSION_SET_CURRENT", seq=1)]
    return [
        [message("SET_GPS_GLOBAL_ORIGIN", **_PLACE), *_items(0, _MISSION), *start],
        [*_items(1, fence), message("MISSION_REQUEST_LIST"), message("MISSION_REQUEST_INT")],
        [message("MISSION_ITEM"), message("MISSION_ACK"), message("MISSION_CLEAR_ALL")],
        [
            message("COMMAND_INT", **goal),
            message("SET_POSITION_TARGET_LOCAL_NED", **target),
            message("SET_POSITION_TARGET_LOCAL_NED", type_mask=7, **target),
            message("SET_ATTITUDE_TARGET", q=(1, 0, 0, 0)),
            message("MANUAL_CONTROL", target=1, x=300, z=500, buttons=1),
            message("MANUAL_CONTROL", target=1),
        ],
        [
            _command(mav.MAV_CMD_DO_SET_MODE, 1, 2),
            _command(mav.MAV_CMD_USER_1, 3, 0, 0.2, 5, 0.5, 5, 1),
            _command(mav.MAV_CMD_USER_1, 1, 9, 0.1, 5, 0.5, 0, 2),
            _command(mav.MAV_CMD_USER_2, 1),
            _command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1),
            _command(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, 1),
            message("SET_MODE", custom_mode=AGENT_MODES["HOLD"]),
        ],
        [
            message("HEARTBEAT", type=6, custom_mode=0x4D80_0000),
            *(_command(command, 30, 1e5) for command in (510, 511, 512)),
            _command(mav.MAV_CMD_PREFLIGHT_STORAGE, 1),
            _parameter("PARAM_SET", "NAV_SPEED", 0.4),
            _parameter("PARAM_SET", "TUNE_TRACE", 1),
            message("PARAM_REQUEST_READ", param_index=3),
            message("FILE_TRANSFER_PROTOCOL"),
            *tunnelled(0xD400, sample(0xD400)),
        ],
    ]


@cache
def from_a_vehicle(autopilot):
    hello = [
        message("HEARTBEAT", type=2, autopilot=autopilot, base_mode=129, custom_mode=0x4D44_0002),
        message("ATTITUDE", time_boot_ms=5000),
        message("LOCAL_POSITION_NED", time_boot_ms=5000, z=-1),
    ]
    plain = "SYS_STATUS BATTERY_STATUS RADIO_STATUS MISSION_CURRENT ODOMETRY EXTENDED_SYS_STATE"
    plain += " VISION_SPEED_ESTIMATE POSITION_TARGET_LOCAL_NED LOCAL_POSITION_NED_COV VFR_HUD"
    conversations = [
        [*map(message, plain.split()), message("OBSTACLE_DISTANCE", increment=5, max_distance=99)],
        [
            message("GLOBAL_POSITION_INT", time_boot_ms=5000, lat=600_000_000, lon=1),
            message("GPS_GLOBAL_ORIGIN", **_PLACE),
            message("AUTOPILOT_VERSION", capabilities=16),
            message("COMMAND_ACK", command=192),
            message("STATUSTEXT", text="x" * 50, id=1),
            message("NAMED_VALUE_FLOAT", name="EXCITE_S", value=1),
            *(_parameter("PARAM_VALUE", "RATE_P", n, param_count=2) for n in (1, 2)),
            message("PARAM_ERROR", param_id="RATE_P", error=2),
        ],
        [
            *(_items(0, _MISSION) + _items(1, []) + _items(2, [])),
            *(message("MISSION_REQUEST_INT", seq=seq) for seq in range(6)),
            message("MISSION_ACK"),
        ],
        [chunk for kind in DECODERS for chunk in tunnelled(kind, sample(kind))],
    ]
    return [hello + conversation for conversation in conversations]


def made_wild(chance, layout, payload):
    """With up to three fields at values that nobody expects."""
    fields = layout.unpack(payload)
    for name in chance.sample(sorted(fields), min(chance.choice((0, 1, 1, 3)), len(fields))):
        kind, old = layout.dtype[name].base, fields[name]
        if isinstance(old, str):
            fields[name] = chance.choice(_TEXTS)
        elif isinstance(old, bytes):
            at = chance.randrange(min(len(old), 40))
            fields[name] = old[:at] + struct.pack("<f", chance.choice(_FLOATS)) + old[at + 4 :]
        else:
            top = 2 ** (8 * kind.itemsize - (kind.kind == "i")) - 1
            wild = _FLOATS if kind.kind == "f" else [0, 1, 2, 3, top, -top * (kind.kind == "i")]
            values = [chance.choice(wild) for _ in (old if isinstance(old, tuple) else [old])]
            fields[name] = values if isinstance(old, tuple) else values[0]
    return layout, layout.pack(fields)


def as_bytes(messages):
    """For a fuzzer: without the checksums that would stop all its changes."""
    parts = ((layout, payload.rstrip(b"\0")) for layout, payload in messages)
    return b"".join(struct.pack("<BH", len(data), layout.id) + data for layout, data in parts)


def from_bytes(data):
    layouts = list(LAYOUTS.values())
    while len(data) >= 3:
        size, number = struct.unpack_from("<BH", data)
        layout = LAYOUTS.get(number) or layouts[number % len(layouts)]
        yield layout, data[3 : 3 + size][: layout.size].ljust(layout.size, b"\0")
        data = data[3 + size :]


def hovering_agent(scenario="mocap"):
    simulation = Simulation(load_scenario(scenario, 0))
    commander = simulation.agent.commander
    while commander.arming_problem():
        simulation.step()
    commander.arm()
    commander.take_off(0.5)
    while commander.mode is Mode.TAKEOFF and simulation.t_s < 3:
        simulation.step()
    return simulation


def feed_agent(simulation, messages):
    agent, encoder = simulation.agent, Encoder(254, 190)
    for layout, payload in messages:
        agent.endpoint.receive(simulation.t_s, encoder.frame(layout, payload))
        for _ in range(4):
            simulation.step()
            assert all(0 <= share <= 1 + 1e-9 for share in agent.controller.targets.motors)
        for said in Parser().feed(b"".join(agent.endpoint.downlink.pump(simulation.t_s))):
            assert "failed on board" not in said.fields.get("text", ""), said
    assert all(map(math.isfinite, agent.parameters.values.values()))


def feed_station(messages):
    """Meanwhile an operator gives orders, and then looks at every view."""
    station, encoder = Station(lambda _: None), Encoder(1, 1)
    for step, (layout, payload) in enumerate(messages):
        station.step(step / 20, encoder.frame(layout, payload))
        for vehicle in station.vehicles():
            _operate(vehicle, step)
    for vehicle in station.vehicles():
        _look_at(vehicle.flight, station.now_s)
        station.close()
        assert not [e.text for e in vehicle.flight.events if e.text.startswith("Fault in the")]


def _operate(vehicle, step):
    vehicle.service(SetupClient).watch()
    if step % 4 == 0:
        vehicle.go_to(1, 1, -1)
    elif step % 4 == 1:
        vehicle.takeoff(1)
        vehicle.parameters.set("RATE_P", 1)
    elif step % 4 == 2:
        transfers = vehicle.service(MissionClient)
        transfers.download() if step < 10 else transfers.upload(Mission(_MISSION))
    else:
        vehicle.service(ManualControlClient).move(Sticks(0.5) if step % 8 == 3 else None)


def _look_at(flight, now_s):
    health.indicators(None, flight, now_s)
    health.alert(None, flight, now_s)
    for quantity in state.Quantity:
        state.history(flight, quantity)
    for table in flight.store.tables():
        for field in table.fields()[:12]:
            assert reading(flight.store, f"{table.name}.{field}", now_s)
    navigation.navigation_at(flight, now_s)
    navigation.scan_at(flight, now_s)
    navigation.mission_progress(flight, now_s)
    (room := truth.SimulatedRoom(flight)).update()
    room.outlines_m()
    flow.velocity_trace(flight, 0, now_s).error_rms_mps()
    flow.UnobservableSpans(flight).between(0, now_s)
    flow.recent_depth(flight, now_s)
    grid, slam_map = navigation.ReceivedGrid(flight), SlamMap(flight)
    camera, depth = slam.ReceivedCamera(flight), stereo.StereoFeed(flight)
    status, way = (Newest(flight, kind.TYPE, kind.decode) for kind in (FlowStatus, Clearances))
    for feed in (grid, slam_map, camera, depth, status, way):
        feed.update(now_s)
    slam_map.landmarks(), slam_map.keyframe_outlines_m(0.1), camera.state(now_s)
    depth.age_s(now_s), depth.rate_hz(now_s)
    if status.value:
        flow.Rose.of(status.value)
    if way.value:
        flow.clearance_text(way.value)
    if shown := depth.depth.value:
        shown.rgba(), shown.ticks(), shown.range_at_m(0.5, 0.5)
        shown.points_world_m(shown.ranges_m < 9)
    if report := depth.report.value:
        stereo.summarise(report), stereo.droplet_lines(flight, report, now_s, now_s)
        if shown:
            shown.inside(report.droplet)
    for _, shape in Drawings(flight).at(now_s):
        assert np.isfinite(map_shapes.broken_strip(shape.points_world_m)).all()
    (estimators := EstimatorHistory(flight)).update()
    if compared := estimators.latest(now_s):
        for name in compared.fixes:
            assert len(estimators.track_m(name, 0, now_s))
            assert len(estimators.errors_m(name, compared.reference, 0, now_s).t)
    for show in (grid.as_map, lambda: latest_report(flight, now_s)):
        with suppress(MavdeckError):
            show()
