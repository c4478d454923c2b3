"""The messages that a recording lacks, counted as the live station counts them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcs.live.loss import LossCounter
from gcs.logs.mapping import map_file
from gcs.logs.progress import ProgressReporter
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.protocol.framing import MAGIC_V2, RADIO_SOURCE

_V1_HEADER, _V2_HEADER = 6, 10
_V1_SEQUENCE, _V2_SEQUENCE = 2, 4
_BATCH = 2**16


class Loss(NamedTuple):
    t: Array  # of each message heard
    lost: Array  # just before it; negative where a late one turned up

    def percent(self, edges_s: Array) -> Array:
        """Between the edges; NaN where nothing was heard."""
        heard = np.histogram(self.t, edges_s)[0]
        lost = np.histogram(self.t, edges_s, weights=self.lost)[0].clip(0)
        return np.where(heard > 0, 100 * lost / np.maximum(heard + lost, 1), np.nan)


def read_loss(tlog: Path, system: int) -> Loss:
    """The store keeps no sequence numbers, so this reads the file again."""
    from gcs.logs import clock, tlog_scan  # numba is slow to load

    try:
        buffer = map_file(tlog)
    except OSError as error:
        raise MavdeckError(f"cannot read {tlog}: {error.strerror}") from error
    records, sources, _ = tlog_scan.scan(buffer, ProgressReporter())
    clock.settle(records)
    is_its_own = [
        sender == system and component != RADIO_SOURCE[1] for _, sender, component in sources
    ]
    records = records[np.array(is_its_own, bool)[records["group"]]]
    counter, content, totals = LossCounter(), buffer.data, np.empty(len(records))
    for first in range(0, len(records), _BATCH):
        batch = records[first : first + _BATCH].tolist()
        for row, (at, t_s, length, group) in enumerate(batch, first):
            is_v2 = content[at - _V2_HEADER] == MAGIC_V2 and content[at - _V2_HEADER + 1] == length
            sequence_at = at - (_V2_HEADER - _V2_SEQUENCE if is_v2 else _V1_HEADER - _V1_SEQUENCE)
            frame = bytes(content[sequence_at : at + length])
            counter.count(t_s, sources[group][2], frame[0], frame)
            totals[row] = counter.lost_in_all
    return Loss(records["time"].copy(), np.diff(totals, prepend=0))
