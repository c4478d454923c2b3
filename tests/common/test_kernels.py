"""Kernels run whatever has happened to their cache."""

import errno
import os
import re
import runpy
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numba.core import event

from onboard.common.kernels import borrowed

ROOT = Path(__file__).resolve().parents[2]
SOURCE = """
from onboard.common.kernels import kernel

@kernel()
def step():
    return {step}

@kernel()
def count(counts, limit):
    counts[0] += step()
    if counts[0] > limit:
        raise ValueError("over the limit")
"""


@pytest.fixture
def declared(tmp_path):
    """Each call is like a new start of the program."""

    def declare(step=1):
        path, source = tmp_path / "counting.py", SOURCE.format(step=step)
        if not (path.exists() and path.read_text() == source):  # older numbas go by its time
            path.write_text(source)
        return runpy.run_path(str(path), run_name="counting")["count"]

    return declare


def counted(count):
    """The count, and whether it had to be compiled."""
    with event.install_recorder("numba:compile") as recorder:
        count(counts := np.zeros(1), 9)
    return counts[0], bool(recorder.buffer)


def refuse_writes(monkeypatch, ending=""):
    def replace(source, target, replace=os.replace):
        if str(target).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(declared, suffix, tmp_path):
    counted(declared())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    for damaged in (b"", path.read_bytes()[:30]):
        path.write_bytes(damaged)
        assert counted(declared()) == (1, True)
        assert counted(declared()) == (1, False)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_full_disk_costs_only_the_cache(declared, is_damaged, monkeypatch, tmp_path):
    if is_damaged:
        counted(declared())
        next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    refuse_writes(monkeypatch)
    assert counted(count := declared()) == (1, True)
    assert counted(count) == (1, False)


def test_a_disk_that_fills_while_saving_does_not_bring_older_code_back(declared, monkeypatch):
    counted(declared(step=1))
    refuse_writes(monkeypatch, ending=".nbc")
    assert [counted(declared(step=2)) for _ in range(2)] == [(2, True)] * 2


def test_with_no_writable_folder_a_kernel_is_compiled_each_time(declared, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", refuse)  # permissions would not stop root
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert [counted(declared()) for _ in range(2)] == [(1, True)] * 2
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_change_to_a_helper_in_another_file_is_noticed(tmp_path):
    (path := tmp_path / "counting.py").write_text(
        "from onboard.common.kernels import kernel\n@kernel()\ndef count(): return step()"
    )
    for step in (1, 2):
        (other := tmp_path / f"step{step}.py").write_text(SOURCE.format(step=step))
        imported = {"step": runpy.run_path(str(other), run_name="steps")["step"]}
        assert runpy.run_path(str(path), imported, "counting")["count"]() == step


@pytest.mark.parametrize("stride", [1, 2])
def test_a_borrowed_array_is_the_same_memory(stride):
    numbers = np.zeros(4)
    njit(lambda array: borrowed(array).fill(1.0))(numbers[::stride])
    assert numbers.tolist() == [1, 2 - stride] * 2


def test_a_kernel_that_raises_is_not_run_again(declared):
    count, counts = declared(), np.zeros(1)
    for calls in (1, 2):
        with pytest.raises(ValueError, match="over the limit"):
            count(counts, 0)
        assert counts[0] == calls


def test_no_private_name_of_numba_or_argparse_is_used():
    private = r"\b_nrt\b|numba\.core(?!\.event\b| import event\b)|argparse\._|\._negative_number"
    sources = (p for name in ("gcs", "onboard", "widgets") for p in (ROOT / name).rglob("*.py"))
    assert [p for p in sources if re.search(private, p.read_text(encoding="utf-8"))] == []
