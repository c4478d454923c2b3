"""The files that people bring: missions, parameters, calibrations, maps and TOML settings."""

import lzma
import math
from pathlib import Path

import numpy as np

from tests.fuzz.target import Target, from_file

ROOT = Path(__file__).parents[3]
PLAN = ROOT / "tests" / "navigation" / "samples" / "indoor.plan"

PARAMETERS = [
    b"#NOTE: a\nRATE_P,0.135\nCOUNT,7\nMASK,0x1F\n",
    b"RATE_P    0,5  # soft\nCOUNT 7 @READONLY\n",
    b"# Vehicle-Id\n1\t1\tRATE_P\t0.5\t9\n1\t191\tCOUNT\t-3\t6\n",
]
METADATA = [
    b'{"version": 1, "parameters": [{"name": "A", "min": 0, "max": 2.5, "shortDesc": "a", '
    b'"values": [{"value": 1, "description": "on"}], '
    b'"bitmask": [{"index": 0, "description": ""}]}]}',
    b'<paramfile><param name="Copter:A" humanName="a"><field name="Range">0 2.5</field>'
    b'<values><value code="1">on</value></values></param></paramfile>',
    b'<parameters><parameter name="A" default="1"><min>0</min></parameter></parameters>',
]
CALIBRATIONS = [
    b"%YAML:1.0\n---\nimage_width: 640\nimage_height: 480\ncamera_matrix: !!opencv-matrix\n"
    b"  data: [458.6, 0., 320.5, 0., 457.2, 240.5, 0., 0., 1.]\nD: [-0.28, 0.07, 0, 0]\n",
    b"rate_hz: 20\nresolution: [752, 480]\nintrinsics: [458.6, 457.2, 367.2, 248.3]\n"
    b"distortion_model: equidistant\ndistortion_coeffs: [0.1, 0, 0, 0]\ntimeshift_cam_imu: 0.01\n"
    b"T_cam_imu:\n- [0, 1, 0, 0.1]\n- [0, 0, 1, 0]\n- [1, 0, 0, 0]\n- [0, 0, 0, 1]\n",
    b"<s><width>64</width><height>48</height><K><data>50 0 32 0 50 24 0 0 1</data></K>"
    b"<D><data>0.1 0 0 0</data></D></s>",
    b'{"width": 320, "height": 240, "focal_length_x": 195, "focal_length_y": 195, '
    b'"principal_point_x": 162, "principal_point_y": 125, "radial_distortion_x": 9e-6}',
]
MAP = b"image: m.pgm\nresolution: 0.5\norigin: [-1.0, -2.0, 0.0]\nnegate: 0\nfree_thresh: 0.196\n"
IMAGE = b"P5\n# made\n6 4\n255\n" + bytes([0] * 6 + [254] * 12 + [205] * 6)


def samples(*names):
    return lambda _: [(ROOT / "tests" / "samples" / name).read_bytes() for name in names]


def mission(path):
    from gcs.missions import table
    from gcs.missions.draft import Draft
    from gcs.missions.files import read_mission, write_mission
    from gcs.missions.mission import Recipient, problems
    from onboard.protocol.modes import Autopilot

    (draft := Draft()).set(found := read_mission(path))
    assert all(len(table.entries(draft, row)) == 6 for row in table.rows(draft))
    for autopilot in Autopilot:
        problems(found, Recipient(autopilot, found.home, {}))
    for ending in (".waypoints", ".plan"):
        write_mission(path.with_suffix(ending), found)
        again = read_mission(path.with_suffix(ending))
        assert [item.command for item in again.items] == [item.command for item in found.items]


def mission_seeds(_):
    from gcs.missions import plan_file, waypoints_file

    compact = b"".join(PLAN.read_bytes().split())
    return [compact, waypoints_file.render(plan_file.parse(PLAN.read_text())).encode()]


def parameters(path):
    from gcs.parameters import differences, read_parameters, write_parameters

    values = read_parameters(path)
    for ending in (".parm", ".params"):
        assert not write_parameters(path.with_suffix(ending), values)
        assert not differences(read_parameters(path.with_suffix(ending)), values)


def metadata(path):
    import msgspec

    from gcs.parameters.metadata import describe, read_metadata
    from onboard.protocol.payloads.parameter_info import ParameterInfo

    for info in read_metadata(path).values():
        describe(info, 1.0)
        assert msgspec.json.decode(msgspec.json.encode(info), type=ParameterInfo) == info


def calibration(path):
    from onboard.calibration.camera_files import load_calibration

    camera = load_calibration(path).camera
    assert camera.project([0.0, 0.0, 1.0]).tolist() == [camera.cx, camera.cy]
    assert abs(camera.R_body_camera @ camera.R_body_camera.T).sum() < 3.001


def world(path):
    from onboard.sim.world import load_world

    room = load_world(path)
    start = (room.start.north, room.start.east, -1.0)
    assert math.isfinite(room.clearance_m(start, 0.2, t_s=3.0)) and room.ground_below(start) <= 0


def ros_map(data, folder):
    (folder / "m.pgm").write_bytes(IMAGE)
    from_file("m.yaml", world)(data, folder)


def map_image(data, folder):
    (folder / "m.yaml").write_bytes(MAP)
    from_file("m.pgm", lambda _: world(folder / "m.yaml"))(data, folder)


def image_seeds(_):
    import cv2

    grey = cv2.imdecode(np.frombuffer(IMAGE, np.uint8), cv2.IMREAD_GRAYSCALE)
    return [IMAGE, b"P2 2 2 15 0 15 15 15\n", cv2.imencode(".png", grey)[1].tobytes()]


def fly(name, *changes):
    from onboard.sim.scenario import load_scenario
    from onboard.sim.simulation import Simulation

    simulation = Simulation(load_scenario(name, changes=changes))
    simulation.start_plan()
    for _ in range(25):
        simulation.step()
    assert all(map(math.isfinite, simulation.summary()["final_position_m"]))


def vehicle(path):
    """Nothing is opened."""
    from onboard.runtime.configuration import load_configuration
    from onboard.runtime.onboard_vehicle import OnboardVehicle

    made = OnboardVehicle(load_configuration(path), path.parent / "data")
    for turn in range(3):
        made.step(turn / 100)
        made.bridge.to_controller(turn / 100)
    assert made.agent.commander.arming_problem()


def profile(path):
    from gcs.tuning.profile_files import read_profile

    found = read_profile(path)
    for binding in found.bindings:
        assert found.influences(binding) >= {gain.name for gain in binding.gains}
        assert all(gain.minimum < gain.maximum for gain in binding.gains)


def flow_calibration(path):
    from onboard.calibration.flow_file import load_flow_calibration
    from onboard.geometry.flow_mount import FlowMount

    correction, (mount,) = load_flow_calibration(path, [FlowMount(np.eye(3))])
    assert min(*correction.scale, mount.gain) > 0


def change(data, folder):
    from onboard.sim.scenario import load_scenario

    load_scenario("mocap", changes=[data.decode(errors="surrogateescape")])


def profile_seeds(folder):
    shipped = ROOT / "resources" / "profiles"
    names = ("aeroquad.toml", "px4-old.toml")
    return [*samples("profile_v1.toml")(folder), *((shipped / n).read_bytes() for n in names)]


TARGETS = {
    "mission": Target(from_file("m", mission), mission_seeds, 100),
    "parameters": Target(from_file("p", parameters), lambda _: PARAMETERS, 100),
    "metadata": Target(from_file("m", metadata), lambda _: METADATA),
    "packed_metadata": Target(
        from_file("m.xz", metadata), lambda _: [lzma.compress(METADATA[0], preset=0)], 30
    ),
    "calibration": Target(
        from_file("c", calibration), lambda f: CALIBRATIONS + samples("camera_v1.yaml")(f)
    ),
    "ros_map": Target(ros_map, lambda _: [MAP], 80),
    "map_image": Target(map_image, image_seeds, 80),
    "world": Target(from_file("w.toml", world), samples("world_v1.toml")),
    "scenario": Target(from_file("s.toml", lambda p: fly(str(p))), samples("scenario_v1.toml")),
    "airframe": Target(
        from_file("a.toml", lambda p: fly("mocap", f"airframe='{p}'")), samples("airframe_v1.toml")
    ),
    "change": Target(change, lambda _: [b"radio.loss=0,1", b"wind.draft_mps=[0.1, 0, 0]"], 80),
    "vehicle": Target(from_file("v.toml", vehicle), samples("vehicle_v1.toml")),
    "profile": Target(from_file("p.toml", profile), profile_seeds, 100),
    "flow_calibration": Target(
        from_file("f.toml", flow_calibration), samples("flow_calibration_v1.toml"), 80
    ),
}
