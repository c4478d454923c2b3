"""Flight logs: `load(path)` reads a tlog, a DataFlash log or a ULog into columns."""

from gcs.logs.log import Log
from gcs.logs.opening import load
from gcs.logs.progress import Cancelled

__all__ = ["Cancelled", "Log", "load"]
