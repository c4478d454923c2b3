"""Whole tunnel frames out of the store, so that maps and images work live and in playback."""

import numpy as np

from gcs.telemetry.store import Store
from gcs.telemetry.table_names import table_name
from onboard.protocol.tunnel import Frame, Joiner


def tunnel_frames(
    store: Store, payload_type: int, from_s: float = -np.inf, to_s: float = np.inf
) -> list[Frame]:
    """The frames that lie wholly in the span, from whichever component sent them."""
    name = table_name("TUNNEL", int(payload_type))
    frames: list[Frame] = []
    for table in store.tables():
        if table.name.partition("@")[0] != name:
            continue
        joiner = Joiner()
        t, data = table.rows(from_s, to_s)
        chunks = zip(t.tolist(), data["payload"], data["payload_length"].tolist(), strict=True)
        for t_s, payload, length in chunks:
            if frame := joiner.add(t_s, payload_type, payload[:length].tobytes()):
                frames.append(frame)
    return sorted(frames)
