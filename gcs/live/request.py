"""Something asked of a vehicle, and what came of it."""

import threading
from enum import Enum

from gcs.telemetry.order_words import outcome_text


class RequestState(Enum):
    PENDING = "pending"
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    UNANSWERED = "unanswered"  # it may or may not have been carried out
    SUPERSEDED = "superseded"  # by a later request; likewise


class Request:
    """Any thread may read it. It leaves PENDING once, and never changes again."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.state = RequestState.PENDING
        self.detail = ""
        self._done = threading.Event()

    @property
    def pending(self) -> bool:
        return self.state is RequestState.PENDING

    def wait(self, timeout_s: float | None = None) -> RequestState:
        self._done.wait(timeout_s)
        return self.state

    def finish(self, state: RequestState, detail: str = "") -> None:
        if self.pending:
            self.detail = detail
            self.state = state
            self._done.set()

    def describe(self, state: RequestState, detail: str) -> str:
        return outcome_text(self.label, state.value, detail)

    def __str__(self) -> str:
        return self.describe(self.state, self.detail)

    def __repr__(self) -> str:
        return f"<{self}>"
