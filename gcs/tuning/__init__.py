"""Tuning: measure each loop's response, propose the next gains, and change them safely."""

from gcs.tuning.analysis import analyze
from gcs.tuning.profile_files import load_profile
from gcs.tuning.proposal import propose
from gcs.tuning.spectrum import gyro_spectrum
from gcs.tuning.tuner import Tuner, usual_excitation

__all__ = ["Tuner", "analyze", "gyro_spectrum", "load_profile", "propose", "usual_excitation"]
