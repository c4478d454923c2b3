from types import SimpleNamespace

import pytest

from gcs.logs.playback import Playback
from tests.logs import samples


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=500.0)


@pytest.fixture
def playback(clock, tmp_path):
    """Ten seconds, with a sample every tenth."""
    return Playback(samples.opened(tmp_path, samples.dataflash(101).content), lambda: clock.now_s)


def test_time_follows_the_clock_only_while_playing(playback, clock):
    clock.now_s += 1
    assert (playback.now_s(), playback.playing) == (0, False)
    playback.play()
    clock.now_s += 1
    playback.set_speed(4)
    clock.now_s += 1
    assert playback.now_s() == 5
    playback.seek(2)
    clock.now_s += 0.5
    playback.pause()
    clock.now_s += 9
    assert playback.now_s() == 4


def test_it_stops_at_the_end_and_plays_again_from_the_start(playback, clock):
    playback.play()
    clock.now_s += 99
    assert (playback.now_s(), playback.playing) == (10, False)
    playback.seek(3)
    assert not playback.playing
    playback.seek(99)
    playback.play()
    assert (playback.now_s(), playback.playing) == (0, True)


def test_speed_is_bounded(playback):
    for asked, given in ((0, 0.1), (1e9, 50), (float("nan"), 50)):
        playback.set_speed(asked)
        assert playback.speed == given


def test_steps_go_from_sample_to_sample_and_pause(playback):
    playback.seek(0.15)
    playback.play()
    visited = []
    for direction in (1, 1, -1, -1, -1, -1):
        playback.step(direction)
        visited.append(playback.now_s())
    assert visited == [0.2, 0.3, 0.2, 0.1, 0, 0]
    assert not playback.playing
