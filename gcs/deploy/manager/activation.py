"""Starting a release on trial, and what the running agent says of itself."""

import time
from collections.abc import Callable
from typing import Any

from .channel import StationChannel
from .layout import UNSIGNED, Failure, InstallLayout, last_words, read_json
from .services import Supervisor, Systemd, choose_service

_FRESH_S = 3.0
_DOUBT_S = 3.0  # for which an agent may yet tell whether it is armed
_START_PATIENCE_S = 120.0
_STEADY_S = 1.5  # that it must run, and beat, to count as alive
_POLL_S = 0.03


def agent_status(layout: InstallLayout) -> dict[str, Any]:
    """Empty unless the agent that runs now has written it."""
    status, pid = read_json(layout.data / "status.json"), layout.agent.holder().get("pid")
    return status if pid and status.get("pid") == pid else {}


def require_disarmed(layout: InstallLayout, force: bool) -> None:
    """`force` overrules a doubt, but never a vehicle that is known to be armed."""
    give_up_s = time.monotonic() + _DOUBT_S
    while status := agent_status(layout):
        is_fresh = abs(time.time() - status.get("unix_s", 0.0)) < _FRESH_S
        if is_fresh and status.get("armed"):
            raise Failure("the vehicle is armed")
        if is_fresh and status.get("armed") is False:
            return
        if time.monotonic() > give_up_s:
            doubt = "its flight controller is silent" if is_fresh else "its agent hangs"
            break
        time.sleep(_POLL_S)
    else:
        if layout.agent.holder() == UNSIGNED:
            doubt = "its agent cannot write to the disk"
        elif read_json(layout.data / "status.json").get("armed"):
            doubt = "it was when its agent ended"
        else:
            return
    if not force:
        raise Failure(f"the vehicle may be armed: {doubt}. If you see that it is not, use --force")


def start(
    layout: InstallLayout, service: Supervisor | Systemd, release: str, check: Callable[[], None]
) -> None:
    """Returns once the agent has been sending heartbeats for a while."""
    service.restart()
    ended_pid = layout.agent.last_holder().get("pid")
    if layout.agent.holder().get("pid") == ended_pid:  # the new one is here already
        ended_pid = None
    give_up_s = time.monotonic() + _START_PATIENCE_S
    pid, first = None, None
    while time.monotonic() < give_up_s:
        check()
        last = layout.agent.last_holder()
        if pid is None and last.get("release") == release and last.get("pid") != ended_pid:
            pid = last["pid"]
        if pid and layout.agent.holder().get("pid") != pid:
            raise Failure(f"the agent ended: {last_words(layout.log)}")
        status = agent_status(layout) if pid else {}
        if status.get("state") == "failed":
            raise Failure(f"the agent failed: {status.get('problem')}")
        if status.get("state") == "running":
            first = first or status
            is_steady = status["uptime_s"] - first["uptime_s"] >= _STEADY_S
            if is_steady and status["heartbeats"] > first["heartbeats"]:
                return
        time.sleep(_POLL_S)
    raise Failure(f"the agent sent no heartbeat within {_START_PATIENCE_S:.0f} s")


def activate(
    layout: InstallLayout, channel: StationChannel, release: str, run: bool, force: bool
) -> None:
    """`current` changes last. Until then any restart, or a power cut, brings the old release."""
    channel.require_consent()
    service = choose_service(layout)
    was_on = service.is_on()
    require_disarmed(layout, force)
    if not run:
        layout.switch(release)
        return
    channel.send(step=f"Starting {release} under {service.name}, and waiting for its heartbeat")
    layout.trial.take(_FRESH_S)
    try:
        layout.trial.sign(release=release)
        start(layout, service, release, channel.check)
        channel.require_consent()
        layout.switch(release)
    except (Failure, OSError) as error:
        layout.trial.release()
        raise Failure(f"{error}; {_retreat(layout, service, was_on)}") from error
    finally:
        layout.trial.release()


def _retreat(layout: InstallLayout, service: Supervisor | Systemd, was_on: bool) -> str:
    active = layout.active()
    if agent_status(layout).get("armed"):
        return f"it is left running, since the vehicle is armed; {active} stays active"
    try:
        if active and was_on:
            start(layout, service, active, lambda: None)
            return f"rolled back to {active}, which runs again"
        service.stop(for_good=active is None)
    except Failure as error:
        return f"rolled back to {active}, but {error}"
    return f"{active} stays active" if active else "no release is active"
