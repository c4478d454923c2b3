"""Arm, take off, change mode, go to, land and stop. Each takes over from a running plan."""

import math
from collections.abc import Callable

from onboard.agent.core import Agent
from onboard.agent.endpoint import Command
from onboard.agent.role import MotorOrders
from onboard.control.commander import Refused
from onboard.control.guidance import Goal
from onboard.notices import Severity
from onboard.protocol.dialect import mav
from onboard.protocol.modes import AGENT_MODE_MARK, AGENT_MODES, FORCE
from onboard.services.missions import Missions

# MAVSDK sends PX4's automatic modes to any autopilot that it does not know.
_PX4_MODES = {(4, 2): "TAKEOFF", (4, 3): "HOLD", (4, 4): "MISSION", (4, 6): "LAND"}
_LOCAL_UNIT_M = 1e-4  # of COMMAND_INT's x and y


class OwnMotors:
    """For an agent that drives the motors itself."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def arm(self) -> None:
        self._agent.commander.arm()

    def disarm(self) -> None:
        self._agent.commander.disarm()

    def land(self) -> None:
        self._agent.commander.land()

    def emergency_stop(self) -> None:
        if self._agent.commander.armed:
            self._agent.notify(Severity.CRITICAL, "Emergency stop")
        self._agent.commander.stop_motors()


class FlightCommands:
    """Turns commands and changes of mode into calls of the commander."""

    def __init__(self, agent: Agent, motors: MotorOrders, missions: Missions) -> None:
        self._agent = agent
        self._motors = motors
        self._missions = missions
        self._commander = commander = agent.commander
        self._mode_entries: dict[str, Callable[[], None]] = {
            "TAKEOFF": commander.take_off,
            "HOLD": commander.hold,
            "LAND": motors.land,
            "AUTO": commander.start_auto,
        }
        handlers: dict[int, Callable[[Command], None]] = {
            mav.MAV_CMD_COMPONENT_ARM_DISARM: self._arm_or_disarm,
            mav.MAV_CMD_DO_FLIGHTTERMINATION: self._terminate,
            mav.MAV_CMD_NAV_TAKEOFF: self._take_off,
            mav.MAV_CMD_NAV_LAND: lambda _: self._take_over(motors.land),
            mav.MAV_CMD_NAV_LOITER_UNLIM: lambda _: self._take_over(commander.hold),
            mav.MAV_CMD_DO_REPOSITION: self._reposition,
            mav.MAV_CMD_DO_SET_MODE: self._take_mode_command,
        }
        for command_id, handler in handlers.items():
            agent.endpoint.on_command(command_id, handler)
        agent.endpoint.on_message(
            "SET_MODE", lambda message: self._set_mode(message["custom_mode"])
        )

    def _take_over(self, request: Callable[[], None]) -> None:
        """A refused request changes nothing, so the plan ends only after it is accepted."""
        request()
        self._agent.interrupt()

    def _arm_or_disarm(self, command: Command) -> None:
        if command.param(1) == 1:
            self._motors.arm()
        elif command.param(1) != 0:
            raise Refused("arm takes 1 and disarm takes 0")
        elif command.param(2) == FORCE:
            self._take_over(self._motors.emergency_stop)
        else:
            self._take_over(self._motors.disarm)

    def _terminate(self, command: Command) -> None:
        if command.param(1) > 0.5:
            self._take_over(self._motors.emergency_stop)

    def _take_off(self, command: Command) -> None:
        height_m = command.param(7)
        is_given = math.isfinite(height_m) and height_m != 0.0
        if command.frame == mav.MAV_FRAME_LOCAL_NED:
            height_m = -height_m
        self._take_over(lambda: self._commander.take_off(height_m if is_given else None))

    def _reposition(self, command: Command) -> None:
        if command.frame != mav.MAV_FRAME_LOCAL_NED:
            raise Refused("a goal must be a COMMAND_INT in LOCAL_NED")
        yaw_rad, north, east, down_m = command.params[3:]
        if math.isnan(down_m):
            down_m = self._commander.reference.position_world_m[2]
        position_m = (north * _LOCAL_UNIT_M, east * _LOCAL_UNIT_M, down_m)
        goal = Goal(position_m, yaw_rad if math.isfinite(yaw_rad) else None)
        self._take_over(lambda: self._commander.go_to(goal))

    def _take_mode_command(self, command: Command) -> None:
        main, sub = command.whole(2), command.whole(3)
        if sub and (main, sub) not in _PX4_MODES:
            raise Refused(f"mode {main}.{sub} cannot be chosen")
        self._set_mode(AGENT_MODES[_PX4_MODES[main, sub]] if sub else main)

    def _set_mode(self, number: int) -> None:
        name = next(
            (n for n, mode in AGENT_MODES.items() if mode == number | AGENT_MODE_MARK), None
        )
        if name == "RIG" and self._commander.on_rig:
            name = "TAKEOFF"
        if name == "MISSION":
            self._missions.resume()  # it is a plan itself, so it takes over itself
        elif name in self._mode_entries:
            self._take_over(self._mode_entries[name])
        else:
            raise Refused(f"mode {name or number} cannot be chosen")
