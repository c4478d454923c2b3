import pytest

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, write_atomically
from onboard.common.numbers import parse_number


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
