"""Parameter files, their differences, and the metadata that describes parameters."""

from gcs.parameters.differences import differences
from gcs.parameters.files import read_parameters, write_parameters
from gcs.parameters.metadata import read_metadata

__all__ = ["differences", "read_metadata", "read_parameters", "write_parameters"]
