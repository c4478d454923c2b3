"""Kernels run whatever has happened to their cache."""

import errno

import pytest

from onboard.common.kernels import kernel


def successor(x):
    return x + 1


@pytest.fixture(params=[False, True], ids=["any", "plain"])
def declared(request, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    return lambda: kernel(plain=request.param)(successor)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(declared, suffix, tmp_path):
    declared()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:30])
    assert declared()(1) == 2
    assert (again := declared())(1) == 2 and again.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(declared, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", fail)
    assert declared()(1) == 2
