"""The one mission that a window's table and map both edit."""

from weakref import WeakKeyDictionary

from gcs.live.missions import Missions
from gcs.missions.draft import Draft
from widgets.context import Context

_DRAFTS: WeakKeyDictionary[Context, Draft] = WeakKeyDictionary()


def draft_of(context: Context) -> Draft:
    """It outlives a change of vehicle, so that no work is lost; only its origin follows."""
    if context not in _DRAFTS:
        _DRAFTS[context] = Draft()
    draft, vehicle = _DRAFTS[context], context.vehicle
    is_needed = vehicle is not None and (draft.mission.items or draft.mission.fence)
    draft.origin = vehicle.service(Missions).recipient.origin if vehicle and is_needed else None
    return draft
