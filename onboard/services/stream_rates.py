"""Lets a station ask for a message once, or at another rate."""

import math

from onboard.agent.core import Agent
from onboard.agent.endpoint import Command
from onboard.control.commander import Refused
from onboard.protocol.dialect import LAYOUTS, mav


def take_stream_rates(agent: Agent) -> None:
    downlink = agent.endpoint.downlink

    def offered(command: Command) -> str:
        layout = LAYOUTS.get(command.whole(1))
        if layout is None or downlink.rate_hz(layout.name) is None:
            raise NotImplementedError
        return layout.name

    def send_once(name: str) -> None:
        if not downlink.send_now(name):
            raise NotImplementedError

    def set_interval(command: Command) -> None:
        name, interval_us = offered(command), command.param(2)
        if name == "HEARTBEAT" or math.isnan(interval_us):
            raise Refused(f"that rate of {name} cannot be set")
        downlink.set_rate(name, None if interval_us == 0 else max(1e6 / interval_us, 0.0))

    def get_interval(command: Command) -> None:
        rate_hz = downlink.rate_hz(offered(command))
        interval_us = min(round(1e6 / rate_hz), 2**31 - 1) if rate_hz else -1
        fields = {"message_id": command.whole(1), "interval_us": interval_us}
        downlink.send("MESSAGE_INTERVAL", fields)

    on_command = agent.endpoint.on_command
    on_command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, set_interval)
    on_command(mav.MAV_CMD_GET_MESSAGE_INTERVAL, get_interval)
    on_command(mav.MAV_CMD_REQUEST_MESSAGE, lambda command: send_once(offered(command)))
    on_command(mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES, lambda _: send_once("AUTOPILOT_VERSION"))
