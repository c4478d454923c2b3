"""Keyframe SLAM: tracking and mapping side by side, after Klein and Murray's PTAM."""
