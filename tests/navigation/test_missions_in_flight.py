"""Missions, the fence and a pilot's sticks, from the station to the simulated airframe."""

import math

import pytest

from gcs.firmware import AGENT
from gcs.firmware.generic import on_globe
from gcs.live import RequestState as State
from gcs.live.manual import ManualControlClient, Sticks
from gcs.live.missions import MissionClient
from gcs.live.origin import OriginService
from gcs.missions.mission import Mission
from gcs.telemetry.state import status
from gcs.views.navigation import mission_progress
from onboard.control.commander import Mode
from onboard.control.guidance import Guidance
from onboard.control.setpoint import Setpoint
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions as wire
from onboard.protocol.missions import Item, local_item
from onboard.services.parameter_storage import ParameterStorage
from tests.support.flying import Rehearsal

TAKEOFF = local_item(wire.TAKEOFF, math.nan, math.nan, 0.8)
FENCE = Box(1.0, 3.5, 1.0, 3.0, 1.6)


def waypoint(north_m, east_m):
    return local_item(wire.WAYPOINT, north_m, east_m, 0.8)


def fly_sticks(flight, sticks, seconds):
    """Returns the positions on the way."""
    control, path = flight.vehicle.service(ManualControlClient), []
    for _ in range(round(seconds * 10)):
        control.move(sticks)
        flight.run(0.1)
        path.append(flight.truth.position_world_m)
    return path


def speed_mps(flight):
    return math.hypot(*flight.truth.velocity_world_mps)


def test_a_mission_with_a_jump_a_pause_and_a_return_over_a_lossy_radio():
    flight, origin = Rehearsal("radio.loss=0.15"), Origin(-35.36, 149.16, 580.0)
    service = flight.vehicle.service(MissionClient)
    flight.do(flight.vehicle.service(OriginService).set(origin))
    there = on_globe(waypoint(2.7, 2.7), origin)
    jump = Item(wire.JUMP, params=(1.0, 1.0, 0.0, 0.0))
    flight.do(service.upload(Mission((TAKEOFF, waypoint(2.7, 2), there, jump, Item(wire.RETURN)))))
    flight.arm()
    flight.do(service.start())
    aboard, visits = flight.simulation.services.missions, []

    def follow(until):
        while not until():
            flight.step()
            assert flight.simulation.t_s < 80
            if not visits or visits[-1][0] != aboard.current:
                visits.append((aboard.current, flight.truth.position_world_m))

    follow(lambda: aboard.current == 2)
    assert status(flight.vehicle.flight, math.inf).mode == "MISSION"
    flight.do(flight.vehicle.hold())
    follow(
        lambda: (
            "paused, item 3" in mission_progress(flight.vehicle.flight, flight.simulation.t_s).words
        )
    )
    flight.do(service.resume())
    follow(lambda: "Mission complete" in flight.notices)
    assert [index for index, _ in visits] == [0, 1, 2, 3, 1, 2, 3, 4, 0]
    assert math.dist(visits[3][1], (2.7, 2.7, -0.8)) < 0.15
    assert math.dist(flight.truth.position_world_m[:2], (2, 2)) < 0.2 and not flight.commander.armed


def test_the_agent_names_what_it_cannot_fly_and_keeps_its_old_mission(monkeypatch):
    flight = Rehearsal()
    service = flight.vehicle.service(MissionClient)
    flight.do(service.upload(Mission((waypoint(3, 2),))))
    monkeypatch.setattr("gcs.missions.mission.problems", lambda *_: [])  # as from another station
    for item, cause in (
        (Item(2000), "item 2 (IMAGE_START_CAPTURE): the agent has no such command"),
        (local_item(wire.WAYPOINT, 3, 2, 30), "item 2 (WAYPOINT): height must be"),
        (Item(wire.WAYPOINT, wire.RELATIVE, x=47.0, y=8.0, z=1.0), "the origin must be set"),
    ):
        assert flight.settle(request := service.upload(Mission((TAKEOFF, item)))) is State.REFUSED
        assert cause in request.detail
    flight.do(download := service.download())
    assert [item.place(None) for item in download.mission.items] == [pytest.approx((3, 2, 0.8))]
    flight.arm()
    assert flight.settle(start := service.start()) is State.REFUSED
    assert "take off first" in start.detail


def test_the_fence_holds_against_goals_sticks_and_stages_and_survives_a_restart(tmp_path):
    flight = Rehearsal("NAV_SPEED=1.5", storage=ParameterStorage(tmp_path / "p.json"))
    service = flight.vehicle.service(MissionClient)
    flight.do(service.upload_fence(Mission(fence=FENCE)))
    assert AGENT.fence(ParameterStorage(tmp_path / "p.json").values) == FENCE
    flight.hover()
    assert AGENT.fence(flight.vehicle.flight.parameters) == FENCE
    assert flight.settle(goal := flight.vehicle.go_to(5.0, 2.0, -1.0)) is State.REFUSED
    assert "fence" in goal.detail
    away = service.upload_fence(Mission(fence=Box(5, 7, 5, 7, 2)))
    assert flight.settle(away) is State.REFUSED and "outside that fence" in away.detail

    path = fly_sticks(flight, Sticks(1, 1, 1, 0), 5)
    assert all(map(FENCE.contains, path)) and path[-1] == pytest.approx(
        (3.35, 2.85, -1.45), abs=0.1
    )
    fly_sticks(flight, None, 0.5)

    flight.commander.has_guide = True
    flight.commander.start_auto()
    while flight.commander.mode is Mode.AUTO:  # a stage that bypasses the reference
        north_m = flight.truth.position_world_m[0]
        setpoint = Setpoint((north_m, 2.85, -1.2), (-1.0, 0.0, 0.0))
        flight.commander.guide(Guidance(flight.agent.now_s, setpoint=setpoint))
        flight.step()
    assert all(map(FENCE.contains, fly_sticks(flight, None, 3)))
    assert "At the fence: holding" in flight.notices


def test_outside_the_fence_it_holds_may_only_come_in_and_will_not_arm():
    flight = Rehearsal().hover()
    flight.simulation.services.parameters.write({"FENCE_SOUTH": 2.6, "FENCE_ENABLE": 1})
    assert fly_sticks(flight, Sticks(-1), 2)[-1][0] == pytest.approx(2.0, abs=0.15)
    assert "Outside the fence: holding" in flight.notices
    assert "outside the fence" in flight.commander.arming_problem()
    fly_sticks(flight, None, 0.3)
    assert fly_sticks(flight, Sticks(1), 2.5)[-1][0] > 2.6
    assert not flight.agent.failsafes.active


def test_sticks_that_stop_with_the_link_blame_the_link():
    flight = Rehearsal().hover()
    control = flight.vehicle.service(ManualControlClient)
    fly_sticks(flight, Sticks(), 0.5)
    flight.is_cut = True
    fly_sticks(flight, Sticks(), 4.0)
    flight.run(0.5)
    assert control.problem == "the link to the vehicle is lost"


def test_sticks_override_a_mission_at_once_and_letting_go_or_silence_holds():
    flight = Rehearsal().hover(0.8)
    service, control = (
        flight.vehicle.service(MissionClient),
        flight.vehicle.service(ManualControlClient),
    )
    flight.do(service.upload(Mission((waypoint(6, 2),))))
    flight.do(service.start())
    flight.run(1.0)
    control.move(Sticks(right=1.0))
    assert flight.until(lambda: flight.commander.mode is Mode.MANUAL) < 0.1
    goal = flight.vehicle.go_to(2.0, 2.0, -1.0)
    assert fly_sticks(flight, Sticks(right=1.0, up=-1.0), 2.5)[-1][1] > 2.7
    assert "a pilot has the controls" in goal.detail and control.has_control
    assert -flight.truth.position_world_m[2] > 0.3  # the stick cannot fly it into the floor
    control.move(None)
    assert flight.until(lambda: flight.commander.mode is Mode.HOLD) < 0.1
    flight.run(2.0)
    assert speed_mps(flight) < 0.15 and not flight.agent.plan.is_running

    fly_sticks(flight, Sticks(1.0), 0.5)
    assert flight.until(lambda: flight.commander.mode is Mode.HOLD) < 0.6  # the window froze
    fly_sticks(flight, Sticks(1.0), 0.3)
    assert flight.commander.mode is Mode.HOLD and "stopped responding" in control.problem
    fly_sticks(flight, None, 0.3)
    fly_sticks(flight, Sticks(1.0), 0.5)
    flight.is_cut = True
    fly_sticks(flight, Sticks(1.0), 0.5)
    assert flight.commander.mode is Mode.HOLD


def test_neither_a_held_button_nor_a_program_takes_the_vehicle_back():
    flight = Rehearsal().hover(1.5)

    def stream(buttons, seconds, program=False):
        for _ in range(round(seconds * 10)):
            flight.vehicle.send("MANUAL_CONTROL", x=300, z=500, buttons=buttons)
            if program:
                fields = {"coordinate_frame": 1, "type_mask": 3527, "vy": 0.3}
                flight.vehicle.send("SET_POSITION_TARGET_LOCAL_NED", **fields)
            flight.run(0.1)
        return flight.commander.mode, flight.commander.is_piloted

    assert stream(0, 0.4, program=True) == (Mode.MANUAL, False)  # sticks without the dead-man
    assert stream(1, 0.4, program=True) == (Mode.MANUAL, True)
    assert stream(0, 0.4, program=True) == (Mode.HOLD, False)
    stream(1, 0.3)
    flight.vehicle.land()
    assert stream(1, 0.6) == stream(0, 0.2) == (Mode.LAND, False)
    assert stream(1, 0.3) == (Mode.MANUAL, True)  # a new press


def test_guidance_that_is_not_a_number_is_dropped():
    flight = Rehearsal().hover(0.5)
    flight.commander.has_guide = True
    flight.commander.start_auto()
    flight.commander.guide(Guidance(flight.agent.now_s, (math.nan, 0.0, 0.0)))
    flight.run(0.5)
    flight.do(flight.vehicle.land())
    flight.until(lambda: not flight.commander.armed)
    assert flight.simulation.contact is None
