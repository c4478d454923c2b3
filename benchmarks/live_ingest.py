"""What the live station costs without a window: idle, at 2,000 messages/s, and over hours."""

import random
import socket
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from gcs.live import Connection, Station
from gcs.live.recorder import TlogRecorder
from onboard.protocol.dialect import mav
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


def five_vehicles(hours=2):
    """In simulated time, with the recorder. Gives resident MB by half hour, and messages lost."""
    encoders, sizes_mb, sent, sent_bytes = [Encoder(n + 1, 1) for n in range(5)], [], 0, 0
    names = [name for name, rate_hz in RATES_HZ.items() for _ in range(rate_hz)]
    with tempfile.TemporaryDirectory() as folder:
        with closing(TlogRecorder(Path(folder), time.time())) as recorder:
            station = Station(
                lambda _: None, record=lambda t, f, out: out or recorder.add(t, f, out)
            )
            for second in range(3600 * hours):
                frames = [encoder.encode(name) for encoder in encoders for name in names]
                station.step(second, b"".join(frames))
                sent, sent_bytes = sent + len(frames), sent_bytes + sum(map(len, frames))
                if second % 1800 == 1799:
                    sizes_mb.append(psutil.Process().memory_info().rss / 2**20)
        unrecorded_bytes = sent_bytes + 8 * sent - recorder.path.stat().st_size
    stored = sum(table.count for v in station.vehicles() for table in v.flight.store.tables())
    return sizes_mb, sent, sent - stored, unrecorded_bytes


def ingest_us(count=50_000):
    """For a message: all that the station does with it, and pymavlink's parsing alone."""
    encoder, station, peer = Encoder(1, 1), Station(lambda _: None), mav.MAVLink(None)
    names = [name for name, rate_hz in RATES_HZ.items() for _ in range(rate_hz)]
    random.Random(0).shuffle(names)
    frames = [encoder.encode(names[n % len(names)]) for n in range(count)]
    reads = [b"".join(frames[at : at + 10]) for at in range(0, count, 10)]
    for take in (lambda n, data: station.step(n / 200, data), lambda _, d: peer.parse_buffer(d)):
        start_s = time.process_time()
        for number, data in enumerate(reads):
            take(number, data)
        yield 1e6 * (time.process_time() - start_s) / count


def main():
    for rate_hz in (1, 100, 2000):
        share, lost = over_udp(rate_hz)
        print(f"{rate_hz:5} messages/s: {share:6.1%} of a core, {lost} lost")
    print("a message: {:.1f} µs ingested, {:.1f} µs parsed by pymavlink".format(*ingest_us()))
    sizes_mb, sent, unstored, unrecorded_bytes = five_vehicles()
    print("five vehicles, resident MB after each half hour:", *(f"{mb:.0f}" for mb in sizes_mb))
    print(f"of {sent:,} messages, {unstored} not stored and {unrecorded_bytes} bytes not recorded")


if __name__ == "__main__":
    main()
