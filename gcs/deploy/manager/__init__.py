"""Runs on the vehicle, and needs only the standard library. The station sends it, never imports it.

It answers the station (`requests`), and as `manager.pyz` it starts the agent (`launcher`).
"""
