"""Features, optical flow and stereo."""
