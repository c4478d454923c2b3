"""Sets of plots that answer the usual questions, whichever format the flight came in."""

import re

from gcs.telemetry.flight import Flight
from gcs.views.named_values import load_plots

# A view's plots; a plot's patterns, of which the first that matches any series gives its curves.
_VIEWS = {
    "Attitude against its setpoint": [
        [
            rf"ATT\.(Des)?{name}",
            rf"vehicle_attitude\.{name.lower()}|vehicle_attitude_setpoint\.{name.lower()}_body",
            rf"ATTITUDE\.{name.lower()}|NAV_CONTROLLER_OUTPUT\.nav_{name.lower()}",
        ]
        for name in ("Roll", "Pitch", "Yaw")
    ],
    "Velocity": [
        [
            r"LOCAL_POSITION_NED\.v[xyz]",
            r"GLOBAL_POSITION_INT\.v[xyz]",
            r"[XNE]KF1\.V[NED]",
            r"vehicle_local_position\.v[xyz]",
        ]
    ],
    "Gyro and accelerometer": [
        [r"ATTITUDE\.\w+speed", r"IMU\.Gyr[XYZ]", r"sensor_combined\.gyro_rad\[\d\]"],
        [
            *(rf"{table}_IMU\.[xyz]acc" for table in ("HIGHRES", "SCALED", "RAW")),
            r"IMU\.Acc[XYZ]",
            r"sensor_combined\.accelerometer_m_s2\[\d\]",
        ],
    ],
    "Vibration": [
        [r"VIBRATION\.vibration_[xyz]|VIBE\.Vibe[XYZ]|vehicle_imu_status\.accel_vibration_metric"],
        [r"VIBRATION\.clipping_\d|VIBE\.Clip\d?|vehicle_imu_status\.accel_clipping\[\d\]"],
    ],
    "Motors and sticks": [
        [
            r"SERVO_OUTPUT_RAW\.servo[1-4]_raw|RCOU\.Ch?[1-4]|MOT\.Mot[1-4]",
            r"actuator_motors\.control\[[0-3]\]",
            r"actuator_outputs\.output\[[0-3]\]",
        ],
        [
            r"RC_CHANNELS\.chan[1-4]_raw|RCIN\.C[1-4]",
            r"RC_CHANNELS_RAW\.chan[1-4]_raw",
            r"manual_control_setpoint\.(roll|pitch|yaw|throttle|[xyzr])",
        ],
    ],
    "Battery": [
        [r"SYS_STATUS\.voltage_battery|(BAT|CURR)\.Volt|battery_status\.voltage_v"],
        [r"SYS_STATUS\.current_battery|(BAT|CURR)\.Curr|battery_status\.current_a"],
    ],
    "Radio": [
        [rf"RADIO_STATUS(@\d+)?\.({fields})|RAD\.(?i:{fields})|radio_status\.({fields})"]
        for fields in ("rssi|remrssi|remote_rssi|noise|remnoise|remote_noise", "txbuf")
    ],
}


def views(flight: Flight) -> dict[str, list[list[str]]]:
    """Each view's groups of series; none where the flight has nothing for it."""
    names = flight.store.names()

    def plot(patterns: list[str]) -> list[str]:
        matches = (list(filter(re.compile(pattern).fullmatch, names)) for pattern in patterns)
        return next(filter(None, matches), [])

    found = {title: list(filter(None, map(plot, plots))) for title, plots in _VIEWS.items()}
    return found | {"The agent's computer": list(filter(None, load_plots(flight.store).values()))}
