"""The agent on a real vehicle: wall clock, processes, ports and watchdog."""
