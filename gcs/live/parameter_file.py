"""All of ArduPilot's parameters as one file over MAVLink FTP: a third of a listing's bytes."""

import struct

from gcs.live.commands import Commands
from gcs.live.ftp import FileRead, FtpClient
from gcs.live.request import RequestState
from gcs.live.service import VehicleView
from gcs.parameters.packed import PackedParameter, count_in, unpack_parameters
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_values import is_integer_type

_TRIES = 3


class ParameterFile:
    """One download. If it `has_failed`, they must be asked for in messages."""

    def __init__(self, vehicle: VehicleView, path: str) -> None:
        self.has_failed = False
        self.progressed_s = vehicle.now_s
        self._vehicle, self._path = vehicle, path
        self._read: FileRead | None = None
        self._tries = self._received_bytes = 0

    @property
    def progress(self) -> tuple[int, int]:
        """In parameters, as far as the bytes tell."""
        read = self._read
        if read is None or not read.size or not (total := count_in(read.blocks.get(0, b""))):
            return 0, 0
        return min(total * read.received_bytes // read.size, total - 1), total

    def cancel(self) -> None:
        if self._read:
            self._read.cancel()

    def tick(self, now_s: float) -> list[PackedParameter] | None:
        """The parameters, once they are all there."""
        read, version = self._read, self._vehicle.latest("AUTOPILOT_VERSION")
        if version and not version["capabilities"] & mav.MAV_PROTOCOL_CAPABILITY_FTP:
            self.has_failed = True
        elif read is None and self._vehicle.service(Commands).armed:
            self.has_failed = True  # it would quarter every stream, or stop them for seconds
        elif read is None:
            self._tries += 1
            self._read = self._vehicle.service(FtpClient).read(self._path)
        elif read.pending:
            if read.received_bytes != self._received_bytes:
                self._received_bytes, self.progressed_s = read.received_bytes, now_s
        else:
            try:
                return unpack_parameters(read.data)
            except MavdeckError:  # it was cut off, or the parameters changed under it
                has_begun = read.blocks and read.state is not RequestState.REFUSED
                self.has_failed, self._read = not has_begun or self._tries == _TRIES, None
        return None


def restate(
    vehicle: VehicleView, name: str, value: float, param_type: int, index: int, count: int
) -> None:
    """As a listing would report it, so that a later report is not taken for a change."""
    raw = struct.pack("<i" if vehicle.bytewise and is_integer_type(param_type) else "<f", value)
    fields = {"param_type": param_type, "param_index": index, "param_count": count}
    vehicle.restate("PARAM_VALUE", param_id=name, param_value=raw, **fields)
