"""The changes of gains that were asked for here, merged with those that the vehicle reported."""

from typing import NamedTuple

from gcs.live import RequestState
from gcs.tuning.editor import GainEditor

_ANSWERED_WITHIN_S = 8.0


class Record(NamedTuple):
    t_s: float
    name: str
    old: float
    new: float
    state: RequestState
    why: str


def gain_history(editor: GainEditor) -> list[Record]:
    records = [
        Record(entry.t_s, *step[:3], write.state, ": ".join(filter(None, (why, write.detail))))
        for entry in editor.history
        for why in (entry.change.why,)
        for step, write in zip(entry.change.steps, entry.writes, strict=True)
    ]
    asked: dict[tuple[str, float], list[float]] = {}
    for record in records:
        asked.setdefault((record.name, record.new), []).append(record.t_s)
    for change in list(editor.flight.parameter_changes):
        times_s = asked.get((change.name, change.new), ())
        is_ours = any(0 <= change.t_s - t_s < _ANSWERED_WITHIN_S for t_s in times_s)
        if change.name in editor.profile.gains and not is_ours:
            records.append(Record(*change, RequestState.CONFIRMED, "Reported by the vehicle"))
    return sorted(records, key=lambda record: record.t_s)
