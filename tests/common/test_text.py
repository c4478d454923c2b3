import os

import pytest

from onboard.common.errors import MavdeckError
from onboard.common.files import decode_text, read_text, write_atomically
from onboard.common.numbers import parse_number, refuse_decimal_commas
from onboard.common.paths import find_file


@pytest.mark.parametrize(
    ("text", "value"), [("0,31", 0.31), (" .5", 0.5), ("−1e-3", -0.001), ("0,125", 0.125)]
)
def test_either_decimal_mark(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["1,000", "1.000,5", "1 000", "1_0", "nan", "1e999", "", "٣"])
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(MavdeckError):
        parse_number(text)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(f"# 45° tilt{line_end}A,1".encode(encoding))
    assert read_text(tmp_path / "f") == "# 45° tilt\nA,1"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "f", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(MavdeckError, match="No space left"):
        write_atomically(tmp_path / "f", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_stray_byte_spoils_no_other_letter_and_xml_may_name_its_code_page():
    assert decode_text("Müller ".encode() + "45°".encode("cp1252")) == "Müller 45°"
    xml = '<?xml version="1.0" encoding="windows-1251"?><a>Крен</a>'
    assert decode_text(xml.encode("cp1251")) == xml


@pytest.mark.parametrize("numbers", ["6,0, 6,0", "-26,5, -11", "1,5;2", "-0,28, 0.07", "1,2,0,07"])
def test_a_list_that_may_hold_decimal_commas_is_refused(numbers):
    with pytest.raises(MavdeckError, match="write decimals with a point"):
        refuse_decimal_commas(numbers)


@pytest.mark.parametrize(
    "numbers", ["752,480", "1,0,0, 0,1,0", "0.12, 0,0", "0.5,0.07, 3,4", "-0.0,1e-05", "1, 2,"]
)
def test_other_spacing_in_a_list_is_taken(numbers):
    refuse_decimal_commas(numbers)


def test_writing_follows_a_link_and_keeps_the_files_mode(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o600)
    (tmp_path / "link").symlink_to(real)
    write_atomically(tmp_path / "link", "new")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, "words")
    assert os.read(reader, 9) == b"words" and pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [(".", "it is a folder"), ("f/g", "f is not a folder")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, cause):
    (tmp_path / "f").touch()
    with pytest.raises(MavdeckError, match=cause):
        write_atomically(tmp_path / name, "")


def test_a_file_is_found_as_windows_would_find_it(tmp_path):
    write_atomically(tmp_path / "Maps" / "lab.PGM", "")
    assert find_file(tmp_path, "maps\\Lab.pgm").samefile(tmp_path / "Maps" / "lab.PGM")
    assert [find_file(tmp_path, name) for name in ("maps", "x" * 5000, "\0")] == [None] * 3
