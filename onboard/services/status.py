"""Tells stations what the vehicle is, its mode and its health."""

from onboard.agent.core import Agent
from onboard.agent.role import Identity
from onboard.control.commander import Mode
from onboard.notices import Severity
from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Fields
from onboard.protocol.modes import AGENT_MODES
from onboard.samples import BatterySample
from onboard.services.missions import Missions

_UNKNOWN_MV = 0xFFFF
_IMU = mav.MAV_SYS_STATUS_SENSOR_3D_GYRO | mav.MAV_SYS_STATUS_SENSOR_3D_ACCEL
_HEIGHT = mav.MAV_SYS_STATUS_SENSOR_Z_ALTITUDE_CONTROL
_POSITION = mav.MAV_SYS_STATUS_SENSOR_XY_POSITION_CONTROL
_CAPABILITIES = (
    mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2
    | mav.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
    | mav.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
    | mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
    | mav.MAV_PROTOCOL_CAPABILITY_FLIGHT_TERMINATION
    | mav.MAV_PROTOCOL_CAPABILITY_MISSION_INT
)
_LANDED_STATES = {
    Mode.STANDBY: mav.MAV_LANDED_STATE_ON_GROUND,
    Mode.RIG: mav.MAV_LANDED_STATE_ON_GROUND,
    Mode.TAKEOFF: mav.MAV_LANDED_STATE_TAKEOFF,
    Mode.LAND: mav.MAV_LANDED_STATE_LANDING,
}


class StatusReports:
    """The heartbeat, and the messages of health and battery."""

    def __init__(self, agent: Agent, identity: Identity, missions: Missions) -> None:
        self._agent = agent
        self._identity = identity
        self._missions = missions
        self._announced: Fields = {}
        downlink = agent.endpoint.downlink
        downlink.provide("HEARTBEAT", self._heartbeat)
        downlink.provide("SYS_STATUS", self._system_status)
        downlink.provide("BATTERY_STATUS", self._battery_status)
        downlink.provide("EXTENDED_SYS_STATE", self._landed_state)
        downlink.provide("AUTOPILOT_VERSION", lambda: {"capabilities": _CAPABILITIES})
        agent.tickers.append(self._announce_changes)
        agent.endpoint.on_command(mav.MAV_CMD_RUN_PREARM_CHECKS, lambda _: self._run_checks())

    def _run_checks(self) -> None:
        """In ArduPilot's manner, which other stations know too."""
        commander = self._agent.commander
        if not commander.armed and (problem := commander.arming_problem()):
            self._agent.endpoint.say(Severity.WARNING, f"PreArm: {problem}")

    def _announce_changes(self) -> None:
        """A change of mode does not wait for the next heartbeat."""
        heartbeat = self._heartbeat()
        if heartbeat != self._announced:
            self._announced = heartbeat
            self._agent.endpoint.downlink.send("HEARTBEAT", heartbeat)

    def _heartbeat(self) -> Fields:
        agent, commander = self._agent, self._agent.commander
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_STABILIZE_ENABLED
        flags |= mav.MAV_MODE_FLAG_SAFETY_ARMED * commander.armed
        flags |= mav.MAV_MODE_FLAG_AUTO_ENABLED * agent.plan.is_running
        flags |= mav.MAV_MODE_FLAG_GUIDED_ENABLED * commander.has_router
        if not commander.armed:
            status = (
                mav.MAV_STATE_STANDBY if agent.state.has_attitude else mav.MAV_STATE_CALIBRATING
            )
        else:
            status = mav.MAV_STATE_CRITICAL if agent.failsafes.active else mav.MAV_STATE_ACTIVE
        return {
            "type": self._identity.vehicle_type,
            "autopilot": self._identity.autopilot,
            "base_mode": flags,
            "custom_mode": AGENT_MODES[
                "MISSION" if self._missions.is_active else commander.mode.name
            ],
            "system_status": status,
            "mavlink_version": 3,
        }

    def _system_status(self) -> Fields:
        state, commander = self._agent.state, self._agent.commander
        present = _IMU | mav.MAV_SYS_STATUS_PREARM_CHECK
        present |= 0 if commander.on_rig else _HEIGHT | _POSITION
        healthy = _IMU * state.has_attitude | _HEIGHT * state.has_height
        healthy |= _POSITION * state.has_position
        can_arm = commander.armed or commander.arming_problem() is None
        healthy |= mav.MAV_SYS_STATUS_PREARM_CHECK * can_arm
        millivolts, centiamps, percent = self._battery()
        return {
            "onboard_control_sensors_present": present,
            "onboard_control_sensors_enabled": present,
            "onboard_control_sensors_health": healthy & present,
            "voltage_battery": millivolts,
            "current_battery": centiamps,
            "battery_remaining": percent,
        }

    def _battery(self) -> tuple[int, int, int]:
        battery = self._agent.latest(BatterySample)
        if battery is None:
            return _UNKNOWN_MV, -1, -1
        return (
            _whole(battery.voltage_v * 1000, _UNKNOWN_MV - 1, _UNKNOWN_MV),
            _whole(battery.current_a * 100, 0x7FFF, -1),
            _whole(battery.remaining_fraction * 100, 100, -1),
        )

    def _battery_status(self) -> Fields | None:
        millivolts, centiamps, percent = self._battery()
        if millivolts == _UNKNOWN_MV:
            return None
        return {
            "temperature": 0x7FFF,
            "voltages": [millivolts] + [_UNKNOWN_MV] * 9,
            "current_battery": centiamps,
            "current_consumed": -1,
            "energy_consumed": -1,
            "battery_remaining": percent,
        }

    def _landed_state(self) -> Fields:
        mode = self._agent.commander.mode
        return {"landed_state": _LANDED_STATES.get(mode, mav.MAV_LANDED_STATE_IN_AIR)}


def _whole(value: float, highest: int, unknown: int) -> int:
    return round(min(value, highest)) if value >= 0 else unknown
