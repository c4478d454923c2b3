"""What each newly heard vehicle is offered to. An `attach` gives it a service, if it suits."""

from collections.abc import Callable

from gcs.live.services import (
    agent_parameters,
    component_metadata,
    descriptions,
    event_recovery,
    readiness,
)
from gcs.live.vehicle import Vehicle

ATTACHERS: tuple[Callable[[Vehicle], None], ...] = (
    agent_parameters.attach,
    component_metadata.attach,
    descriptions.attach,
    event_recovery.attach,
    readiness.attach,
)
