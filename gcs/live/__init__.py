"""The station on a live link. `Station` is its logic, and `Connection` runs that on a thread."""

from gcs.live.connection import Connection
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.station import Station
from gcs.live.uplink import Priority
from gcs.live.vehicle import Vehicle

__all__ = ["Connection", "Priority", "Request", "RequestState", "Service", "Station", "Vehicle"]
