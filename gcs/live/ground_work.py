"""What is done to a disarmed vehicle: changing its settings, rebooting it, testing a motor."""

from collections.abc import Callable, Generator, Mapping
from pathlib import Path

from gcs.firmware.steps import OrderStep, is_armed, long_step
from gcs.live.origin import OriginService
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.services.readiness import Assessment, Readiness
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM, Priority
from gcs.live.vehicle import Vehicle
from gcs.missions.mission import SOME_ORIGIN
from gcs.parameters.backups import write_backup
from gcs.parameters.differences import differences
from gcs.parameters.files import read_parameters
from gcs.telemetry.flight import INFO, WARNING, EventKind
from gcs.telemetry.order_words import NO_ANSWER, result_words
from onboard.common.errors import MavdeckError
from onboard.protocol.advice import Setting
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

MAX_THROTTLE_PCT, SPIN_S = 30.0, 2.0

Steps = Generator[None, None, str | None]  # it yields until the next tick, and may end in a remark

_FRESH_S = 3.0
_SAVED_S = 3.0  # PX4 stores parameters at most every 2 s
_TRIES, _ANSWER_S = 5, 1.0
_LEAST_UPTIME_MS, _RUNS_ON_MS = 10_000, 3000  # a younger clock would not be seen to go back
_BOOT_S, _ORIGIN_S = 60.0, 30.0
_OUTPUTS, _RISE = "SERVO_OUTPUT_RAW", 15  # in its units, which are mostly µs


class _Unanswered(MavdeckError):
    """It may or may not have been carried out."""


class Work(Request):
    """A request of many steps."""

    doing = ""
    backup: Path | None = None


class GroundWork(Service):
    """One piece of work at a time. Any thread may call the public methods."""

    messages = frozenset(("COMMAND_ACK", _OUTPUTS))
    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.work: Work | None = None  # the last that was begun
        self._steps: Steps | None = None
        self._results: dict[int, int] = {}  # the last answer to each command
        self._outputs: dict[str, int] = {}
        self._reboots = 0
        self._last_word: OrderStep | None = None  # to send however the work ends

    @property
    def is_busy(self) -> bool:
        return self._steps is not None

    @property
    def objection(self) -> str | None:
        """Why no work can begin."""
        if self.work and self.is_busy:
            return f"{self.work.label} is under way"
        return self._danger()

    def apply(self, shown: Assessment, backup: Path | None = None) -> Work:
        """Does what was shown, and no more. The old values go to a new backup, or into that one."""

        def plan(work: Work) -> Steps:
            values = self._parameters()
            if stale := [
                each.name for each in shown.changes if values.get(each.name) != each.value
            ]:
                raise MavdeckError(f"{stale[0]} has changed since it was shown")
            if old := {each.name: each.value for each in shown.changes}:
                work.backup = write_backup(self.vehicle.flight, old, backup)
            new = {each.name: each.advised for each in shown.changes}
            return self._change(work, new, shown.needs_reboot, shown.needs_origin)

        return self._begin("Apply the advice", plan)

    def differences_from(self, backup: Path) -> dict[str, float]:
        """What `restore` would write, in the opposite order to `apply`."""
        stored, values = read_parameters(backup, self.vehicle.component), self._parameters()
        rows = self._rows()
        hidden = {name for name, row in rows.items() if row.behind}
        if foreign := [name for name in stored if name not in values and name not in hidden]:
            raise MavdeckError(f"{backup.name} is another vehicle's: this has no {foreign[0]}")
        changed = {d.name for d in differences(stored, values) if None not in d}
        order = dict.fromkeys((*reversed(rows), *stored))
        return {name: stored[name] for name in order if name in changed}

    def needs_reboot(self, values: Mapping[str, float]) -> bool:
        """One that the advice does not know may."""
        rows = self._rows()
        return any(name not in rows or rows[name].reboots for name in values)

    def restore(self, values: Mapping[str, float]) -> Work:
        """Those of `differences_from`."""
        return self._begin(
            "Restore the backup",
            lambda work: self._change(work, values, self.needs_reboot(values), False),
        )

    def reboot(self) -> Work:
        """Confirmed when the autopilot's clock has started again."""
        if not (flight := self.vehicle.flight).firmware.can_reboot:
            work = Work("Reboot")
            self._tell(work, RequestState.REFUSED, f"{flight.label} has no autopilot to reboot")
            return work
        return self._begin("Reboot", self._reboot)

    def test_motor(self, motor: int, throttle_pct: float) -> Work:
        """Confirmed when one of the autopilot's outputs has risen, and fallen again."""

        def plan(work: Work) -> Steps:
            flight = self.vehicle.flight
            count = flight.firmware.motor_count(flight.parameters)
            if not 0 < throttle_pct <= MAX_THROTTLE_PCT:
                raise MavdeckError(
                    f"the throttle must be above 0, and {MAX_THROTTLE_PCT:g} % or less"
                )
            spin = flight.firmware.motor_test(motor, throttle_pct / 100, SPIN_S)
            if not 1 <= motor <= count:
                raise MavdeckError(f"its motors are 1 to {count}")
            return self._spin(work, spin, flight.firmware.motor_test(motor, 0.0, 0.0))

        return self._begin(f"Test motor {motor} at {throttle_pct:g} %", plan)

    def stop_motor(self) -> None:
        with self.vehicle.lock:
            if self._last_word:
                self._finish(RequestState.SUPERSEDED, "it was stopped")

    def on_message(self, now_s: float, message: Message) -> None:
        if message.component != self.vehicle.component or not self.is_busy:
            return
        if message.name == _OUTPUTS:
            port = f" of port {message['port'] + 1}" if message["port"] else ""
            self._outputs |= {
                f"{n}{port}": message.fields.get(f"servo{n}_raw", 0) for n in range(1, 17)
            }
        elif message.is_for(STATION_SYSTEM, STATION_COMPONENT):
            self._results[message["command"]] = message["result"]
            if message["command"] == mav.MAV_CMD_COMPONENT_ARM_DISARM:
                self.stop_motor()  # Stop motors does not end a test by itself

    def tick(self, now_s: float) -> None:
        try:
            if self._steps:
                next(self._steps)
        except StopIteration as end:
            self._finish(RequestState.CONFIRMED, end.value or "")
        except _Unanswered as error:
            self._finish(RequestState.UNANSWERED, str(error))
        except MavdeckError as error:
            self._finish(RequestState.REFUSED, str(error))

    def on_reboot(self, now_s: float) -> None:
        self._reboots += 1

    def on_close(self, now_s: float) -> None:
        if self.is_busy:
            self._finish(RequestState.UNANSWERED, "the connection was closed")

    def _danger(self) -> str | None:
        vehicle = self.vehicle
        heartbeat = vehicle.latest("HEARTBEAT", _FRESH_S)
        if vehicle.closed or heartbeat is None:
            return "the link to the vehicle is lost"
        if is_armed(heartbeat) or vehicle.commands.armed:
            return "the vehicle is armed"
        return vehicle.ambiguity

    def _require_safe(self) -> None:
        if danger := self._danger():
            raise MavdeckError(danger)

    def _parameters(self) -> dict[str, float]:
        if not self.vehicle.parameters.complete:
            raise MavdeckError("the parameters have not all arrived")
        return self.vehicle.flight.parameters.copy()

    def _rows(self) -> dict[str, Setting]:
        rows = self.vehicle.service(Readiness).settings()
        return {name: row for row in rows for name in row.names}

    def _begin(self, label: str, plan: Callable[[Work], Steps]) -> Work:
        work = Work(label)
        with self.vehicle.lock:
            try:
                if objection := self.objection:
                    raise MavdeckError(objection)
                self._steps, self.work = plan(work), work
            except MavdeckError as error:
                self._tell(work, RequestState.REFUSED, str(error))
        return work

    def _finish(self, state: RequestState, detail: str) -> None:
        if self._last_word and state is not RequestState.CONFIRMED:
            self._send(self._last_word)
        self._steps = self._last_word = None
        self.vehicle.streams.release("motor test")
        if self.work:
            self._tell(self.work, state, detail)

    def _tell(self, work: Work, state: RequestState, detail: str) -> None:
        has_failed = state in (RequestState.REFUSED, RequestState.UNANSWERED)
        text = work.describe(state, detail)
        self.vehicle.note(EventKind.COMMAND, text, WARNING if has_failed else INFO)
        work.finish(state, detail)

    def _send(self, step: OrderStep) -> None:
        self.vehicle.send(step.name, Priority.COMMAND, **step.fields)

    def _wait(self, seconds: float, until: Callable[[], object] = bool) -> Steps:
        end_s = self.vehicle.now_s + seconds
        while self.vehicle.now_s < end_s and not until():
            yield
        return None

    def _start_motor(self, step: OrderStep, is_shown: Callable[[], object]) -> Steps:
        """Until it is accepted or shows. Not by `Commands`, for which an acceptance would do."""
        command, began_s = step.fields["command"], self.vehicle.now_s
        self._results.pop(command, None)
        for _ in range(_TRIES):
            self._send(step)
            yield from self._wait(_ANSWER_S, lambda: command in self._results or is_shown())
            if (result := self._results.get(command)) not in (None, mav.MAV_RESULT_ACCEPTED):
                yield from self._wait(_ANSWER_S / 2)
                reason = self.vehicle.complaint_since(began_s, "Motor Test")
                raise MavdeckError(reason or result_words(result or 0))
            if result is not None or is_shown() or self._danger():
                break
        return None

    def _change(
        self, work: Work, values: Mapping[str, float], reboots: bool, origin: bool
    ) -> Steps:
        """One by one, since their order matters."""
        done = 0
        try:
            for name, value in values.items():
                self._require_safe()
                work.doing = f"Writing {name}, {done + 1} of {len(values)}"
                write = self.vehicle.parameters.set(name, value)
                while write.pending:
                    yield
                if write.state is not RequestState.CONFIRMED:
                    is_refused = write.state is RequestState.REFUSED
                    raise (MavdeckError if is_refused else _Unanswered)(f"{name}: {write.detail}")
                done += 1
            if reboots:
                yield from self._wait(_SAVED_S)
                yield from self._reboot(work)
                yield from self._check_kept(work, values)
            if origin:
                yield from self._set_origin(work)
        except MavdeckError as error:
            changed = f"{done} of {len(values)} are changed, but " if done else ""
            raise type(error)(f"{changed}{error}") from error
        return ", ".join(
            [f"{done} changed"] * bool(done) + ["rebooted"] * reboots + ["origin set"] * origin
        )

    def _reboot(self, work: Work) -> Steps:
        """It is sent again only once the clock has run on, or a copy would reboot it twice."""
        vehicle, before, work.doing = self.vehicle, self._reboots, "Rebooting"
        command = mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN
        self._results.pop(command, None)
        due_ms, copies = _LEAST_UPTIME_MS, 0
        for _ in range(round(_BOOT_S / _ANSWER_S)):
            if self._reboots > before:
                yield from self._wait(_FRESH_S, lambda: vehicle.latest("HEARTBEAT"))
                return None
            if result := self._results.get(command):
                raise MavdeckError(
                    f"it will not reboot ({result_words(result)}): switch it off and on"
                )
            clock = vehicle.latest("ATTITUDE", _ANSWER_S * 1.5)
            if clock and clock["time_boot_ms"] > due_ms:
                if copies == _TRIES:
                    break
                self._require_safe()
                self._send(long_step(command, 1))
                due_ms, copies = clock["time_boot_ms"] + _RUNS_ON_MS, copies + 1
            self._send(long_step(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_ATTITUDE))
            yield from self._wait(_ANSWER_S, lambda: self._reboots > before)
        raise _Unanswered("it has not rebooted" if vehicle.alive else "it has not come back")

    def _check_kept(self, work: Work, values: Mapping[str, float]) -> Steps:
        vehicle, work.doing = self.vehicle, "Reading the parameters again"
        while not vehicle.parameters.complete:
            seen = vehicle.parameters.progress
            yield from self._wait(_BOOT_S, lambda: vehicle.parameters.progress != seen)  # noqa: B023
            if vehicle.parameters.progress == seen:
                raise _Unanswered("it has rebooted, but sends no parameters")
        lost = [d.name for d in differences(values, vehicle.flight.parameters) if None not in d]
        if lost:
            raise MavdeckError(f"the reboot has undone {', '.join(lost)}")
        return None

    def _set_origin(self, work: Work) -> Steps:
        """An estimator that is still starting takes none."""
        origins, work.doing = self.vehicle.service(OriginService), "Setting an origin"
        end_s, detail = self.vehicle.now_s + _ORIGIN_S, NO_ANSWER
        while self.vehicle.now_s < end_s:
            self._require_safe()
            if origins.origin:
                return None
            request = origins.set(SOME_ORIGIN)
            while request.pending:
                yield
            if request.state is RequestState.REFUSED:
                raise MavdeckError(f"the origin: {request.detail}")
            detail = request.detail
        raise _Unanswered(detail)

    def _spin(self, work: Work, spin: OrderStep, stop: OrderStep) -> Steps:
        vehicle, work.doing, self._outputs = self.vehicle, work.label, {}
        vehicle.streams.request("motor test", {_OUTPUTS: 10.0})
        yield from self._wait(_FRESH_S, lambda: self._outputs)
        if not (idle := self._outputs.copy()):
            raise MavdeckError("the vehicle does not report its outputs")

        def running() -> list[str]:
            """Those that were off may all rise to their least value, so the highest counts."""
            risen = {n: v for n, v in self._outputs.items() if v > idle.get(n, v) + _RISE}
            return [n for n, v in risen.items() if v == max(risen.values())]

        self._require_safe()
        self._last_word = stop
        yield from self._start_motor(spin, running)
        yield from self._wait(SPIN_S, lambda: len(running()) == 1)
        if len(ran := running()) != 1:
            is_accepted = spin.fields["command"] in self._results
            raise _Unanswered("it was accepted, but no output rose" if is_accepted else NO_ANSWER)
        value = self._outputs[ran[0]]

        def has_stopped() -> bool:
            return self._outputs[ran[0]] < value - _RISE and not self._danger()

        yield from self._wait(SPIN_S + _FRESH_S, has_stopped)
        if not has_stopped():
            raise _Unanswered(f"output {ran[0]} has not been seen to stop")
        return f"output {ran[0]} rose to {value}, and has stopped"
