"""Visual SLAM and odometry."""
