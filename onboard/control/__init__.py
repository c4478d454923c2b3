"""The PID cascade, the mixer, flight modes and failsafes."""
