"""EKF SLAM with inverse-depth landmarks (Agarwal, chapter 3)."""
