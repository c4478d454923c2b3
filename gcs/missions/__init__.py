"""Missions as the station holds them: files, editing and checks."""
