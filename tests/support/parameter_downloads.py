"""A timed download of 1,000 parameters at 57,600 baud, from each kind of vehicle."""

from tests.support.autopilots import ArduCopter, Px4, float32, many_parameters
from tests.support.bench import Bench, SimulatedAgent

COUNT, LOSS = 1000, 0.2
LOSSLESS_S = COUNT * 37 / 5760
LIMIT_S = LOSSLESS_S / (1 - LOSS)


def without_ftp(copter):
    copter.has_ftp = False
    return copter


VEHICLES = {
    "no FTP": lambda seed: without_ftp(ArduCopter(many_parameters(COUNT, seed))),
    "ArduCopter": lambda seed: ArduCopter(many_parameters(COUNT, seed)),
    "PX4": lambda seed: Px4(many_parameters(COUNT, seed)),
    "agent": lambda seed: SimulatedAgent(seed=seed, parameter_count=COUNT),
}


def download_s(name, seed, **loss):
    emulator = VEHICLES[name](seed)
    bench = Bench(emulator, seed=seed, step_s=0.005, **loss)
    vehicle = bench.connect()
    seconds = bench.until(lambda: vehicle.parameters.complete)
    received = {
        key: value if isinstance(value, int) else float32(value)
        for key, value in vehicle.flight.parameters.items()
    }
    assert received == emulator.parameters
    return seconds
