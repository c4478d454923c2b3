"""Cut, zeroed and scrambled logs give what is intact; other files give one clear error."""

import gc
import random
import re
import shutil
import threading
import tracemalloc
from itertools import accumulate

import numba
import numpy as np
import psutil
import pytest

from gcs.logs import Cancelled, load
from gcs.logs.progress import moving_while_compiling
from onboard.common.errors import MavdeckError
from tests.logs import samples
from tests.logs.samples import BUILDERS, opened, use

each_format = pytest.mark.parametrize("build", BUILDERS)


@each_format
def test_a_whole_log_has_no_warning(build, tmp_path):
    sample = build()
    log = opened(tmp_path, sample.content)
    t, values, _ = log.series(sample.series)
    assert values.tolist() == list(range(1, 13))
    np.testing.assert_allclose(t, np.arange(12) / 10, atol=1e-5)
    assert (log.warnings, log.duration_s) == ([], pytest.approx(1.1, abs=1e-5))
    assert not values.flags.writeable


@each_format
def test_a_cut_at_any_byte_keeps_every_whole_record(build, tmp_path):
    sample = build()
    head = len(b"".join(sample.head))
    ends = list(accumulate(map(len, sample.rows), initial=head))
    for size in range(len(sample.content)):
        try:
            log = opened(tmp_path, sample.content[:size])
        except MavdeckError:
            assert size < len(sample.head[0])
            continue
        whole = sum(end <= size for end in ends[1:])
        assert log.counts.get(sample.count_name, 0) == whole
        if whole:
            assert log.series(sample.series).values.tolist() == list(range(1, whole + 1))
            assert bool(log.warnings) == (size not in ends)


@each_format
@pytest.mark.parametrize("length", [64, 512])
def test_a_zeroed_block_costs_only_the_records_that_it_touches(build, length, tmp_path):
    sample = build(100)
    edges = list(accumulate(map(len, sample.rows), initial=len(b"".join(sample.head))))
    for start in range(edges[5], edges[8]):
        content = bytearray(sample.content)
        content[start : start + length] = bytes(length)
        log = opened(tmp_path, content)
        t, values, _ = log.series(sample.series)
        intact = {i + 1 for i in range(100) if edges[i + 1] <= start or edges[i] >= start + length}
        assert intact <= set(values.tolist()) <= set(range(1, 101))
        assert len(values) <= len(intact) + 2
        assert log.warnings
        assert t[-1] == pytest.approx(9.9, abs=1e-4)


@each_format
def test_inserted_noise_costs_nothing(build, tmp_path):
    sample, noise = build(), random.Random(1).randbytes(999) + b"\n"
    log = opened(tmp_path, b"".join([*sample.head, *sample.rows[:5], noise, *sample.rows[5:]]))
    assert log.series(sample.series).values.tolist() == list(range(1, 13))
    assert log.warnings


@each_format
def test_a_clock_that_starts_again_runs_on(build, tmp_path):
    sample = build(100)
    log = opened(tmp_path, sample.content + b"".join(sample.rows))
    np.testing.assert_allclose(
        log.series(sample.series).t[100:], 9.9 + np.arange(100) / 10, 0, 1e-4
    )
    assert ["clock jumps once" in warning for warning in log.warnings] == [True]


def scrambled(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice((1, 4, 40))):
        at, length = rng.randrange(len(content) + 1), rng.choice((1, 1, 3, 70))
        source = rng.randrange(len(content) + 1)
        content[at : at + rng.choice((0, length, length))] = rng.choice(
            (b"", bytes(length), rng.randbytes(length), content[source : source + length])
        )
    return content


def survivors(folder, content, rounds):
    count = 0
    for seed in range(rounds):
        try:
            log = opened(folder, scrambled(content, random.Random(seed)))
        except MavdeckError as error:
            assert "\n" not in str(error)
        else:
            use(log)
            count += 1
    return count


@pytest.mark.parametrize(
    "name",
    [
        "tlog/copter45_sitl_flight_v2.tlog",
        "dataflash/copter45_sitl_flight.BIN",
        "dataflash/copter30_text_flight.log",
        "ulog/px4_appended.ulg",
    ],
)
def test_scrambled_real_logs_open(name, shared_data, tmp_path):
    assert survivors(tmp_path, shared_data(f"flight/{name}").read_bytes()[:120_000], 30) == 30


@pytest.mark.parametrize("start", [0, 1000, 20_480, 200_000])
@pytest.mark.parametrize(
    "name",
    [
        "tlog/copter45_sitl_flight_v2.tlog",
        "dataflash/copter33_flight.bin",
        "dataflash/copter45_sitl_flight.BIN",
        "ulog/px4_appended.ulg",
    ],
)
def test_a_zeroed_block_in_a_real_log_is_accounted_for(name, start, shared_data, tmp_path):
    whole = load(shared_data(f"flight/{name}"))
    content = bytearray(whole.path.read_bytes())
    content[start : start + 4096] = bytes(4096)
    log = opened(tmp_path, content)
    use(log)
    words = " ".join(log.warnings)
    undefined = re.search(r"definition is lost: about ([\d,]+)", words)
    missing = sum(whole.counts.values()) - sum(log.counts.values())
    assert 0 <= missing - (int(undefined[1].replace(",", "")) if undefined else 0) < 4096 / 25
    assert all(count <= whole.counts[name] for name, count in log.counts.items())
    assert log.duration_s == pytest.approx(whole.duration_s, rel=0.03)
    assert "damaged" in words and "clock" not in words


def test_a_format_that_lost_its_last_labels_still_defines_its_records(tmp_path):
    sample = samples.dataflash()
    head = sample.head[0].replace(b"Roll", bytes(4))
    log = opened(tmp_path, b"".join([head, bytes(99), *sample.rows]))
    assert log.series("ATT.field1").values.tolist() == list(range(1, 13))


def test_a_topic_that_lost_its_definition_keeps_its_times(tmp_path):
    sample = samples.ulog()
    sample.head[2] = bytes(len(sample.head[2]))
    log = opened(tmp_path, sample.content)
    assert (log.counts, log.names()) == ({"pose/0": 12}, ["pose.timestamp"])
    assert "keep only their times: pose" in log.warnings[-1]


@pytest.mark.parametrize("name", ["ü b.BIN", "a.ulg.txt", "a.TLOG", "a.gz"])
@each_format
def test_the_name_does_not_matter(build, name, tmp_path):
    (tmp_path / name).write_bytes((sample := build()).content)
    assert load(str(tmp_path / name)).counts[sample.count_name] == 12


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_is_named_as_one(kind, tmp_path):
    (tmp_path / "a.tlog").write_bytes(samples.tlog().content)
    with pytest.raises(MavdeckError, match="unpack it first"):
        load(shutil.make_archive(tmp_path / "logs", kind, tmp_path, "a.tlog"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,roll\n0,1\n" * 50, "not a flight log"),
        (bytes(5000), "not a flight log"),
        (random.Random(0).randbytes(2**21), "not a flight log"),
        (b"\x89MCAP0\r\n" + samples.tlog().content, "--replay"),
        (b"".join(samples.dataflash(200).rows), "lost the FMT records"),
        (b"".join(samples.dataflash_text().rows), "lost the FMT records"),
    ],
    ids=["empty", "csv", "zeros", "noise", "mcap", "binary rows", "text rows"],
)
def test_other_files_are_refused(content, cause, tmp_path):
    with pytest.raises(MavdeckError, match=cause):
        opened(tmp_path, content)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(MavdeckError, match="is a folder"):
        load(tmp_path)
    with pytest.raises(MavdeckError, match="cannot read"):
        load(tmp_path / "absent.tlog")


@each_format
def test_progress_rises_to_one_and_cancel_stops(build, tmp_path):
    fractions, cancel = [], threading.Event()
    opened(tmp_path, build().content, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    with pytest.raises(Cancelled):
        load(tmp_path / "log", lambda fraction: fraction > 0 and cancel.set(), cancel)


def test_progress_moves_while_compiling():
    fractions = []
    with moving_while_compiling(fractions.append) as report:
        assert numba.njit(lambda x: x + 1)(1) == 2
        report(0.0)
        report(1.0)
    assert 0 < fractions[0] == fractions[1] < fractions[2] == 1


@pytest.mark.parametrize("build", [samples.dataflash, samples.dataflash_text])
def test_a_log_whose_memory_is_given_back_on_the_way_is_whole(build, tmp_path, monkeypatch):
    monkeypatch.setattr("gcs.logs.records._BATCH_RECORDS", 500)
    monkeypatch.setattr("gcs.logs.dataflash_text._BATCH_LINES", 700)
    sample = build(10_000)
    sample.rows.insert(9000, b"junk\n")
    values = opened(tmp_path, sample.content).series(sample.series).values
    assert values.tolist() == list(range(1, 10_001))


@each_format
def test_opening_again_and_again_leaks_nothing(build, tmp_path):
    content = build(3000).content
    log = opened(tmp_path, content)
    use(log)
    assert not [file for file in psutil.Process().open_files() if file.path == str(log.path)]
    tracemalloc.start()
    for _ in range(20):
        use(load(log.path))
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < len(content)
