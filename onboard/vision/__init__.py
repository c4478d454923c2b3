"""Features, optical flow and stereo."""

from onboard.vision.stereo import sparse_stereo

__all__ = ["sparse_stereo"]
