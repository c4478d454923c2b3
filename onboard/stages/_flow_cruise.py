"""The range of cruising speeds, which both the region of interest and the cruise control use."""

from onboard.parameters import Parameter

FASTEST = Parameter("COR_SPEED", 2.44, 0.2, 5, "m/s", "Cruising speed in free space")
SLOWEST = Parameter("COR_MIN_SPEED", 0.61, 0.1, 2, "m/s", "Narrowness never brakes below this")
