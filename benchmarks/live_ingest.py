"""What the live station costs without a window: idle, at 2,000 messages/s, and over hours."""

import socket
import tempfile
import time
from pathlib import Path

import psutil

from gcs.live import Connection, Station
from onboard.protocol.framing import Encoder

SECONDS = 5
RATES_HZ = {"ATTITUDE": 50, "LOCAL_POSITION_NED": 20, "ATTITUDE_TARGET": 20, "HEARTBEAT": 1}


def over_udp(rate_hz):
    """The share of a core that the link's thread takes, and the messages that it loses."""
    encoder, sent = Encoder(1, 1), 0
    with (
        tempfile.TemporaryDirectory() as folder,
        Connection("udpin::0", Path(folder)) as connection,
        socket.socket(type=socket.SOCK_DGRAM) as peer,
    ):
        peer.connect(("127.0.0.1", int(connection.url.rpartition(":")[2])))
        peer.send(encoder.encode("HEARTBEAT", type=2))
        store = connection.wait_for_vehicle(10).flight.store
        start_s, others_s = time.monotonic(), time.process_time() - time.thread_time()
        while (elapsed_s := time.monotonic() - start_s) < SECONDS:
            while sent < elapsed_s * rate_hz:
                sent += 1
                peer.send(encoder.encode("ATTITUDE", time_boot_ms=sent, yawspeed=0.1))
            time.sleep(0.001)
        time.sleep(0.5)
        cpu_s = time.process_time() - time.thread_time() - others_s
    return cpu_s / SECONDS, sent - store.table("ATTITUDE").count


def memory_by_half_hour_mb(vehicles=5, half_hours=4):
    """In simulated time."""
    station, encoders = Station(lambda _: None), [Encoder(n + 1, 1) for n in range(vehicles)]
    for second in range(1800 * half_hours):
        names = [name for name, rate_hz in RATES_HZ.items() for _ in range(rate_hz)]
        station.step(second, b"".join(e.encode(name) for e in encoders for name in names))
        if second % 1800 == 1799:
            yield psutil.Process().memory_info().rss / 2**20


def main():
    for rate_hz in (1, 2000):
        share, lost = over_udp(rate_hz)
        print(f"{rate_hz:5} messages/s: {share:6.1%} of a core, {lost} lost")
    sizes = ", ".join(f"{mb:.0f}" for mb in memory_by_half_hour_mb())
    print(f"five vehicles, resident MB after each half hour: {sizes}")


if __name__ == "__main__":
    main()
