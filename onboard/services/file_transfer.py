"""Turns MAVLink FTP away at once. Stations that try it first for parameters would wait for it."""

import struct

from onboard.agent.core import Agent
from onboard.protocol.framing import Message

# Sequence, session, opcode, data size, the request's opcode, two spare bytes, offset; then data.
_HEADER = struct.Struct("<HBBBB2xI")
_NAK, _UNKNOWN_COMMAND = 129, 7


def refuse_file_transfers(agent: Agent) -> None:
    def refuse(message: Message) -> None:
        seq, session, opcode, *_ = _HEADER.unpack_from(message["payload"])
        payload = _HEADER.pack((seq + 1) & 0xFFFF, session, _NAK, 1, opcode, 0)
        fields = {"target_system": message.system, "target_component": message.component}
        agent.endpoint.downlink.send(
            message.name, fields | {"payload": payload + bytes([_UNKNOWN_COMMAND])}
        )

    agent.endpoint.on_message("FILE_TRANSFER_PROTOCOL", refuse)
