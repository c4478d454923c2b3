"""Writing one parameter, and telling from the vehicle's reports what came of it.

A report does not say what it answers: an old value may be a refusal, or may have been on its way
already. So only the wanted value settles a write at once, and another must come back repeatedly.
"""

from enum import Enum
from typing import Protocol

from gcs.live.request import Request, RequestState
from gcs.live.service import VehicleView
from onboard.common.errors import MavdeckError
from onboard.protocol.parameter_values import decode_value, encode_value

_EVERY_S, _AFTER_REPORT_S = 0.4, 0.15
_MAX_TRIES = 15
_MAX_READS_OF_UNLISTED = 5
_READ_BACK_FROM_TRY = 5
_REPORTS_TO_BELIEVE = 3
_OVERTAKEN_S = 1.5


class Refusal(Enum):
    INVALID = "invalid"  # never sent: no such name, or a value that its type cannot hold
    KEPT = "kept"  # the vehicle kept its value
    CLAMPED = "clamped"  # the vehicle took another value, which is `reported`


class Write(Request):
    def __init__(self, name: str, value: float) -> None:
        super().__init__(f"{name} = {value}")
        self.name = name
        self.value = value
        self.reported: float | None = None
        self.refusal: Refusal | None = None

    def refuse(self, refusal: Refusal, detail: str) -> None:
        self.refusal = refusal
        self.finish(RequestState.REFUSED, detail)


class Listing(Protocol):
    """What is known of the names that the vehicle has."""

    @property
    def complete(self) -> bool: ...

    def describe_unknown(self, name: str) -> str: ...


class Writer:
    """Carries one write through. `overtakes` says that an earlier one may still be on its way."""

    def __init__(
        self, vehicle: VehicleView, listing: Listing, write: Write, overtakes: bool
    ) -> None:
        self.write = write
        self.sets = 0
        self.overtakes = overtakes
        self._vehicle = vehicle
        self._listing = listing
        self._reads = 0
        self._first_s = self._next_s = 0.0
        self._before: float | None = None
        self._wanted: float | None = None
        self._other_reports: dict[int, float] = {}  # at most one for each try

    def tick(self, now_s: float, param_type: int | None) -> None:
        if now_s < self._next_s:
            return
        self._next_s = now_s + _EVERY_S
        if param_type is None:
            self._find_type()
        elif self.sets >= _MAX_TRIES:
            self.write.finish(RequestState.UNANSWERED, "the vehicle did not report the new value")
        else:
            try:
                self._set(now_s, param_type)
            except MavdeckError as error:
                self.write.refuse(Refusal.INVALID, str(error))

    def hear(self, now_s: float, value: float) -> None:
        write = self.write
        if not self.sets:
            self._next_s = now_s
            return
        write.reported = value
        if self.overtakes and now_s - self._first_s < _OVERTAKEN_S and self._wanted == self._before:
            return  # it may be from before the overtaken write
        if value == self._wanted:
            write.finish(RequestState.CONFIRMED)
            return
        self._other_reports[self.sets] = value
        self._next_s = min(self._next_s, now_s + _AFTER_REPORT_S)
        if list(map(repr, self._other_reports.values())).count(repr(value)) >= _REPORTS_TO_BELIEVE:
            reason = self._vehicle.complaint_since(self._first_s, about=write.name)
            said = f": {reason}" if reason else ""
            if repr(value) == repr(self._before):
                write.refuse(Refusal.KEPT, f"the vehicle kept {value}{said}")
            else:
                write.refuse(Refusal.CLAMPED, f"the vehicle took {value} instead{said}")

    def _find_type(self) -> None:
        parameters = self._listing
        if parameters.complete and self._reads >= _MAX_READS_OF_UNLISTED:
            self.write.refuse(Refusal.INVALID, parameters.describe_unknown(self.write.name))
        elif self._reads >= _MAX_TRIES:
            detail = f"the vehicle did not answer a read of {self.write.name}"
            self.write.finish(RequestState.UNANSWERED, detail)
        else:
            self._reads += 1
            self._read()

    def _set(self, now_s: float, param_type: int) -> None:
        name, bytewise = self.write.name, self._vehicle.bytewise
        raw = encode_value(self.write.value, param_type, bytewise)
        self._wanted = decode_value(raw, param_type, bytewise)
        if not self.sets:
            self._first_s, self._before = now_s, self._vehicle.flight.parameters.get(name)
        self.sets += 1
        self._vehicle.send("PARAM_SET", param_id=name, param_value=raw, param_type=param_type)
        if self.sets >= _READ_BACK_FROM_TRY:
            self._read()  # some vehicles answer a write with silence

    def _read(self) -> None:
        self._vehicle.send("PARAM_REQUEST_READ", param_id=self.write.name, param_index=-1)
