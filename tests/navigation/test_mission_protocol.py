"""The station's missions against emulated autopilots, and both ends against MAVSDK."""

import math
from dataclasses import replace

import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins import mission_raw, mission_raw_server

from gcs.live import Connection
from gcs.live import RequestState as State
from gcs.live.missions import MissionClient
from gcs.live.origin import OriginService
from gcs.missions.files import read_mission
from gcs.missions.mission import Mission
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions as wire
from onboard.protocol.links import open_link
from onboard.protocol.missions import Item, local_item
from tests.support.bench import Bench, Served, SimulatedAgent, wait_until
from tests.support.mission_autopilots import MissionCopter, MissionPx4

ORIGIN = Origin(60.0, 10.0, 400.0)
SQUARE = Mission(
    (
        local_item(wire.TAKEOFF, math.nan, math.nan, 1.0),
        local_item(wire.WAYPOINT, 3.0, 2.0, 1.5),
        local_item(wire.WAYPOINT, 3.0, -2.0, 1.5),
        Item(wire.JUMP, wire.RELATIVE, (1.0, 2.0, math.nan, 0.0)),
        Item(wire.RETURN),
    ),
    fence=Box(-1.0, 5.0, -3.0, 3.0, 2.5),
)


def connected(autopilot, **radio):
    bench = Bench(autopilot, automatic=False, step_s=0.02, **radio)
    vehicle = bench.connect()
    return bench, vehicle.service(MissionClient), vehicle.service(OriginService)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [MissionCopter, MissionPx4])
def test_a_local_mission_goes_up_and_comes_back_through_heavy_loss(kind, seed):
    bench, service, origins = connected(autopilot := kind(), frame_loss=0.25, seed=seed)
    assert bench.settle(origins.set(ORIGIN)) is State.CONFIRMED
    upload = service.upload(SQUARE)
    assert bench.settle(upload) is State.CONFIRMED, upload
    assert "its height is" in upload.detail

    home = int(kind is MissionCopter)
    stored = autopilot.lists[0]
    assert len(stored) == 5 + home and stored[3 + home]["param1"] == 1 + home
    assert (stored[1 + home]["x"], stored[1 + home]["y"]) == (600_000_270, 100_000_360)
    assert (stored[1 + home]["frame"], stored[1 + home]["z"]) == (3, 1.5)

    download = service.download()
    assert bench.settle(download) is State.CONFIRMED
    back = download.mission
    assert [item.command for item in back.items] == [item.command for item in SQUARE.items]
    assert back.items[3].params[:2] == (1, 2)
    assert back.items[2].place(ORIGIN) == pytest.approx((3.0, -2.0, 1.5), abs=0.01)
    assert back.fence == pytest.approx(SQUARE.fence, abs=0.01)


def test_local_items_need_an_origin_and_an_origin_that_stays_is_reported():
    bench, service, origins = connected(autopilot := MissionPx4())
    refused = service.upload(SQUARE)
    assert refused.state is State.REFUSED and "item 2 (WAYPOINT)" in refused.detail
    assert "origin" in refused.detail and not autopilot.lists[1]
    bench.settle(origins.set(ORIGIN))
    assert bench.settle(moved := origins.set(Origin(61, 10, 0))) is State.REFUSED
    assert "keeps its origin at 60, 10" in moved.detail


def test_the_item_that_an_autopilot_refuses_is_named(shared_data):
    bench, service, _ = connected(autopilot := MissionCopter())
    mission = read_mission(shared_data("flight/missions/mp_crlf.waypoints"))
    assert bench.settle(service.upload(mission)) is State.CONFIRMED
    assert autopilot.lists[0][7]["param1"] == 2  # the jump, as in the file
    autopilot.unknown_commands = (189,)
    assert bench.settle(refused := service.upload(mission)) is State.REFUSED
    assert refused.detail == "item 11 (DO_LAND_START): unsupported" and service.aboard is None


def test_silence_ends_a_transfer_and_a_fence_never_goes_to_mavlink_1():
    bench, service, origins = connected(autopilot := MissionCopter(version=1))
    bench.settle(origins.set(ORIGIN))
    assert "MAVLink 1" in service.upload(SQUARE).detail and not autopilot.lists[0]
    assert "not armed" in service.start().detail
    bench.up_is_cut = True
    first = service.upload(replace(SQUARE, fence=None))
    assert "under way" in service.download().detail
    assert bench.settle(first) is State.UNANSWERED


def test_the_station_uploads_to_and_downloads_from_mavsdks_server(tmp_path, shared_data):
    mission = read_mission(shared_data("flight/missions/qgc_survey.plan"))
    with (
        Connection("udpin::0", tmp_path, automatic=False) as station,
        Mavsdk(Configuration.create_with_component_type(ComponentType.AUTOPILOT)) as sdk,
    ):
        server, plans = mission_raw_server.MissionRawServer(sdk.server_component()), []
        server.subscribe_incoming_mission(lambda _, plan, __: plans.append(plan))
        sdk.add_any_connection(station.url.replace("udpin:", "udpout://"))
        service = station.wait_for_vehicle(30).service(MissionClient)
        assert service.upload(mission).wait(30) is State.CONFIRMED
        theirs = wait_until(lambda: plans)[0].mission_items
        assert [i.command for i in theirs] == [i.command for i in mission.items]
        assert (theirs[1].x, theirs[1].y, theirs[1].z) == (473_977_060, 85_463_397, 50)
        download = service.download()
        assert download.wait(60) is State.CONFIRMED
        assert download.mission.items[1].x == pytest.approx(mission.items[1].x, abs=1e-7)


def test_mavsdks_client_uploads_to_and_downloads_from_the_agent():
    def raw(seq, command, x, y, z, kind=0, first=0.0):
        current = int(seq == 0 and not kind)
        return mission_raw.MissionItem(seq, 1, command, current, 1, first, 0, 0, 0, x, y, z, kind)

    simulated, link = SimulatedAgent("mocap"), open_link("udpin::0")
    agent = simulated.simulation.agent
    with (
        Served(link, simulated),
        Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as sdk,
    ):
        sdk.add_any_connection(link.url.replace("udpin:", "udpout://"))
        client = mission_raw.MissionRaw(sdk.first_autopilot(60.0))
        client.upload_mission([raw(0, 22, 0, 0, -1.0), raw(1, 16, 30_000, 25_000, -1.25)])
        assert simulated.simulation.services.missions.items[1].place(None) == (3.0, 2.5, 1.25)
        assert [(i.command, i.x) for i in client.download_mission()] == [(22, 0), (16, 30_000)]
        corners = [(0, 0), (50_000, 0), (50_000, 40_000), (0, 40_000)]
        client.upload_geofence([raw(n, 5001, *at, -2.0, 1, 4.0) for n, at in enumerate(corners)])
        assert [agent.parameters.values[name] for name in wire.FENCE_SIDES] == [0, 5, 0, 4, 2]
        with pytest.raises(Exception, match="DENIED"):
            client.upload_mission([raw(0, 2000, 0, 0, 0.0)])
        assert len(simulated.simulation.services.missions.items) == 2
        wait_until(lambda: agent.commander.arming_problem() is None)
        agent.commander.arm()
        client.start_mission()
        assert simulated.simulation.services.missions.is_running
