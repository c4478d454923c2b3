"""The parameter protocol. Every parameter travels as a float, which all stations read alike."""

from onboard.agent.core import Agent
from onboard.agent.endpoint import Command
from onboard.common.errors import MavdeckError
from onboard.control.commander import Refused
from onboard.notices import Severity
from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Fields, Outgoing
from onboard.protocol.framing import Message
from onboard.protocol.parameter_values import decode_value, encode_value
from onboard.protocol.payloads import parameter_info
from onboard.protocol.streams import Priority
from onboard.protocol.tunnel import Frame, PayloadType
from onboard.services.parameter_storage import ParameterStorage

_RESET_TO_DEFAULTS = 2  # PREFLIGHT_STORAGE's first parameter
# Transfers go ahead of the vehicle's state, so in flight they are paced to leave it room.
_ARMED_LIST_PERIOD_S = 0.04
_DESCRIBE_PERIOD_S = 0.08


class ParameterService:
    """Lists, reads, writes, describes and stores the agent's parameters."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._parameters = agent.parameters
        self._storage: ParameterStorage | None = None
        self._storage_problem: str | None = None
        self._to_list: dict[str, None] = {}  # an ordered set
        self._to_answer: dict[str, None] = {}  # likewise; they go ahead of the listing
        self._to_describe: dict[str, None] = {}
        self._list_due_s = self._describe_due_s = 0.0
        endpoint = agent.endpoint
        endpoint.on_message("PARAM_REQUEST_LIST", lambda _: self.list_all())
        endpoint.on_message("PARAM_REQUEST_READ", self._read)
        endpoint.on_message("PARAM_SET", self._write)
        endpoint.on_command(mav.MAV_CMD_PREFLIGHT_STORAGE, self._storage_command)
        endpoint.on_frame(PayloadType.PARAMETER_INFO_REQUEST, self._ask_descriptions)
        endpoint.downlink.add_source(self._next_listed, Priority.TRANSFER)
        agent.tickers += [self._describe_next, self._save]
        agent.parameters.on_announce(self.list_all)

    def restore(self, storage: ParameterStorage) -> None:
        """Take the stored values, and store every later write. Call once all are declared."""
        self._storage = storage
        known = {n: v for n, v in storage.values.items() if n in self._parameters.declared}
        for name, value in list(known.items()):
            try:
                self._parameters.set(name, value)
            except MavdeckError as error:  # an agent that does not start cannot be put right
                del known[name]
                self._agent.notify(Severity.ERROR, f"Stored value {value:g} not used: {error}")
        if known:
            self._agent.notify(Severity.INFO, f"Stored parameters in use: {len(known)}")

    def list_all(self) -> None:
        self._to_list |= dict.fromkeys(self._parameters.declared)

    def write(self, values: dict[str, float]) -> None:
        """Set, store and announce several at once, or none if one of them is out of range."""
        checked = {n: self._parameters.named(n).checked(value) for n, value in values.items()}
        for name, value in checked.items():
            self._parameters.set(name, value)
            self._agent.endpoint.downlink.send("PARAM_VALUE", self._value(name))
        self._store(checked)

    def _value(self, name: str) -> Fields:
        values = self._parameters.values
        return {
            "param_id": name,
            "param_value": encode_value(values[name], mav.MAV_PARAM_TYPE_REAL32, True),
            "param_type": mav.MAV_PARAM_TYPE_REAL32,
            "param_count": len(values),
            "param_index": list(values).index(name),
        }

    def _next_listed(self) -> Outgoing | None:
        now_s = self._agent.now_s
        waiting = self._to_answer or self._to_list
        if not waiting or (self._agent.commander.armed and now_s < self._list_due_s):
            return None
        self._list_due_s = now_s + _ARMED_LIST_PERIOD_S
        name = next(iter(waiting))
        del waiting[name]
        return "PARAM_VALUE", self._value(name)

    def _read(self, message: Message) -> None:
        names, index = list(self._parameters.declared), message["param_index"]
        if 0 <= index < len(names):
            self._to_list.pop(names[index], None)
            self._to_answer[names[index]] = None
        elif index < 0 and message["param_id"] in names:
            self._agent.endpoint.downlink.send("PARAM_VALUE", self._value(message["param_id"]))

    def _write(self, message: Message) -> None:
        parameter = self._parameters.named(message["param_id"])
        value = decode_value(message["param_value"], message["param_type"], bytewise=True)
        try:
            if message["param_type"] != mav.MAV_PARAM_TYPE_REAL32:
                raise Refused(f"{parameter.name} must be sent as a float")
            is_change = value != self._parameters[parameter]
            if parameter.ground_only and is_change and self._agent.commander.armed:
                raise Refused(f"{parameter.name} cannot change while armed")
            self._parameters.set(parameter.name, value)
        except MavdeckError as error:
            self._agent.endpoint.say(Severity.WARNING, f"Refused: {error}")
        else:
            self._store({parameter.name: self._parameters[parameter]})
        self._agent.endpoint.downlink.send("PARAM_VALUE", self._value(parameter.name))

    def _storage_command(self, command: Command) -> None:
        if command.whole(1) != _RESET_TO_DEFAULTS:
            return  # every write is stored already
        if self._agent.commander.armed:
            raise Refused("parameters cannot be reset while armed")
        for name in self._parameters.declared:
            self._parameters.set(name, self._parameters.default(name))
        if self._storage is not None:
            self._storage.values.clear()
        self._store({})
        self.list_all()

    def _store(self, values: dict[str, float]) -> None:
        if self._storage is None:
            return
        declared = self._parameters.declared
        self._storage.values |= {n: value for n, value in values.items() if declared[n].is_stored}
        self._storage.note_change()
        self._save()

    def _save(self) -> None:
        agent, storage = self._agent, self._storage
        if storage is None:
            return
        # An SD card can stall for longer than control may.
        storage.keep_up(agent.now_s, may_wait=not agent.commander.armed)
        if (problem := storage.problem) != self._storage_problem:
            self._storage_problem = problem
            if problem:
                agent.notify(Severity.ERROR, f"Parameters not stored: {problem}")
            else:
                agent.notify(Severity.NOTICE, "Parameters stored")

    def _ask_descriptions(self, frame: Frame) -> None:
        names = parameter_info.decode_request(frame.data)
        self._to_describe |= dict.fromkeys(n for n in names if n in self._parameters.declared)

    def _describe_next(self) -> None:
        downlink, now_s = self._agent.endpoint.downlink, self._agent.now_s
        if not self._to_describe or downlink.frames_waiting(PayloadType.PARAMETER_INFO):
            return
        if now_s < self._describe_due_s:
            return
        self._describe_due_s = now_s + _DESCRIBE_PERIOD_S * (
            3 if self._agent.commander.armed else 1
        )
        p = self._parameters.named(next(iter(self._to_describe)))
        del self._to_describe[p.name]
        default = self._parameters.default(p.name)
        info = parameter_info.ParameterInfo(
            p.name, p.help, p.unit, p.minimum, p.maximum, default, dict(p.choices)
        )
        data = parameter_info.encode_info(info)
        downlink.send_frame(
            PayloadType.PARAMETER_INFO, parameter_info.VERSION, data, Priority.TRANSFER
        )
