"""Tijmons et al., "Obstacle Avoidance Strategy using Onboard Stereo Vision on a Flapping Wing MAV".

design.py fits the droplet, detection.py looks into it, machine.py decides, steering.py and
vertical.py fly. baselines.py has the two methods with which the paper compares it.
"""
