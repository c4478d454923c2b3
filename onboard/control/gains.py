"""The cascade's parameters. The defaults suit Agarwal's 2.3 kg quadrotor."""

from dataclasses import replace

from onboard.parameters import Parameter, Parameters

Gains = tuple[Parameter, Parameter, Parameter]


def _gains(
    prefix: str,
    loop: str,
    defaults: tuple[float, float, float],
    maxima: tuple[float, float, float],
    units: tuple[str, str, str],
) -> Gains:
    terms = ("proportional", "integral", "derivative")
    p, i, d = (
        Parameter(f"{prefix}_{term[0].upper()}", default, 0, maximum, unit, f"{loop}: {term} gain")
        for term, default, maximum, unit in zip(terms, defaults, maxima, units, strict=True)
    )
    return p, i, d


_RATE = (10.0, 20.0, 2.0), ("N·m·s/rad", "N·m/rad", "N·m·s²/rad")
_OUTER = (20.0, 20.0, 3.0), ("1/s", "1/s²", "1")

RATE_ROLL = _gains("RATE_ROLL", "Roll rate", (0.8, 0.6, 0.18), *_RATE)
RATE_PITCH = _gains("RATE_PITCH", "Pitch rate", (0.8, 0.6, 0.18), *_RATE)
RATE_YAW = _gains("RATE_YAW", "Yaw rate", (0.35, 0.2, 0.08), *_RATE)
ATT_ROLL = _gains("ATT_ROLL", "Roll angle", (6.0, 0.0, 0.0), *_OUTER)
ATT_PITCH = _gains("ATT_PITCH", "Pitch angle", (6.0, 0.0, 0.0), *_OUTER)
ATT_YAW = _gains("ATT_YAW", "Heading", (2.5, 0.0, 0.0), *_OUTER)
VEL_XY = _gains("VEL_XY", "Horizontal velocity", (3.0, 1.2, 0.35), *_OUTER)
VEL_Z = _gains("VEL_Z", "Climb rate", (4.5, 2.0, 0.9), *_OUTER)
POS_XY = _gains("POS_XY", "Horizontal position", (1.3, 0.0, 0.0), *_OUTER)
POS_Z = _gains("POS_Z", "Altitude", (1.4, 0.0, 0.0), *_OUTER)

GYRO_CUTOFF = Parameter("FLT_GYRO_HZ", 30, 5, 200, "Hz", "Gyro low-pass, second order")
RATE_D_CUTOFF = Parameter("FLT_RATE_D_HZ", 20, 2, 200, "Hz", "Low-pass on the rate loops' D term")
OUTER_D_CUTOFF = Parameter("FLT_OUTER_D_HZ", 4, 0.5, 50, "Hz", "Low-pass on the other D terms")
TILT_CUTOFF = Parameter("FLT_TILT_HZ", 6, 1, 50, "Hz", "Low-pass on the velocity loop's tilt")
MAX_TILT = Parameter("LIM_TILT", 25, 5, 45, "deg", "Greatest commanded tilt")
MAX_RATE = Parameter("LIM_RATE", 180, 20, 720, "deg/s", "Greatest commanded roll and pitch rate")
MAX_YAW_RATE = Parameter("LIM_YAW_RATE", 150, 10, 360, "deg/s", "Greatest commanded yaw rate")

ALL = (
    *RATE_ROLL, *RATE_PITCH, *RATE_YAW, *ATT_ROLL, *ATT_PITCH, *ATT_YAW,
    *VEL_XY, *VEL_Z, *POS_XY, *POS_Z,
    GYRO_CUTOFF, RATE_D_CUTOFF, OUTER_D_CUTOFF, TILT_CUTOFF,
    MAX_TILT, MAX_RATE, MAX_YAW_RATE,
)  # fmt: skip

# From about 7 times its default, this D fills the motors' range with noise and the vehicle sinks.
_MOST_TILT_D = 5.0


def declare(parameters: Parameters) -> None:
    """A rate gain is a torque, so its range shrinks with the airframe's own default.

    A 46 g vehicle's are a thousandth of the above. No range can promise a stable loop.
    """
    parameters.declare(ALL)
    for gains in (RATE_ROLL, RATE_PITCH, RATE_YAW):
        axis_share = parameters.default(gains[0].name) / gains[0].default or 1.0
        for gain in gains:
            own = parameters.default(gain.name)
            is_tilt_d = gain in (RATE_ROLL[2], RATE_PITCH[2])
            widest = _MOST_TILT_D * gain.default if is_tilt_d else gain.maximum
            maximum = float(f"{widest * (own / gain.default or axis_share):.2g}")
            parameters.declared[gain.name] = replace(gain, maximum=min(maximum, gain.maximum))
