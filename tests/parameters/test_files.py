import json
import lzma

import pytest
from pymavlink.mavparm import MAVParmDict

from gcs.parameters import differences, read_metadata, read_parameters, write_parameters
from main import main
from onboard.common.errors import MavdeckError

NAMES = (
    "mp_copter45_full_crlf.param",
    "pid_inline_comments.param",
    "mp_iris_note_header.param",
    "autotest_tabs_spaces.parm",
    "qgc_px4_17.params",
    "qgc_copter36.params",
)


def read(tmp_path, text, **options):
    (tmp_path / "a.param").write_text(text, encoding="utf-8")
    return read_parameters(tmp_path / "a.param", **options)


@pytest.mark.parametrize("name", NAMES)
def test_real_files_read_however_they_are_saved(shared_data, tmp_path, capsys, name):
    path = shared_data(f"flight/params/{name}")
    expected = json.loads(shared_data("flight/expected.json").read_text())[f"params/{name}"]
    assert main(["params", "show", str(path), "--json"]) == 0
    values = json.loads(capsys.readouterr().out)
    assert len(values) == expected["parameters"] and expected["samples"].items() <= values.items()
    text = path.read_text()
    for data in (
        text.encode("utf-8-sig"),
        text.replace("\n", "\r\n").encode("utf-16"),
        text.lower().encode("utf-16-be"),
    ):
        (tmp_path / name).write_bytes(data)
        assert read_parameters(tmp_path / name) == values
    for ending in (".param", ".parm", ".params"):
        write_parameters(tmp_path / f"out{ending}", values)
        assert read_parameters(tmp_path / f"out{ending}") == values


def test_each_style_is_written_as_its_station_does(tmp_path):
    values = {"B": 2147483647, "A": 1e-7, "BROKEN": float("nan")}
    for ending, last_lines in (
        (".param", ["A,0.0000001", "B,2147483647"]),
        (".params", ["7\t1\tA\t0.0000001\t9", "7\t1\tB\t2147483647\t5"]),
        (".parm", ["A                0.0000001", "B                2147483647"]),
    ):
        path = tmp_path / f"a{ending}"
        assert write_parameters(path, values, types={"B": 5}, address=(7, 1)) == ["BROKEN"]
        assert path.read_text().splitlines()[-2:] == last_lines
    assert (theirs := MAVParmDict()).load(str(path)) and theirs == {"A": 1e-7, "B": 2147483647}


@pytest.mark.parametrize("line", ["A 0,31", "a;0,31", 'A,"0,31"', "A = .31 # x,y", "A,0.31,,"])
def test_a_decimal_comma_is_taken_where_it_is_plain(tmp_path, line):
    assert read(tmp_path, f"Name,Value\n{line}\n") == {"A": 0.31}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("A,0,31", "ambiguous"),
        ("A 1,000", "ambiguous"),
        ("A,nan", "not a number"),
        ("A,1 2", "not a number"),
        ("A", "not a name"),
        ("SEVENTEEN_LETTERS,1", "up to 16"),
        ("b,2", "another value on line 2"),
    ],
)
def test_a_bad_line_is_named_by_its_number(tmp_path, line, cause):
    with pytest.raises(MavdeckError, match=f"line 3: .*{cause}"):
        read(tmp_path, f"# note\nB,1\n{line}\n")


def test_another_components_rows_are_not_the_autopilots(tmp_path):
    text = "1\t154\tGAIN\t5\t6\n1\t154\tTILT\t1\t6\n1\t1\tGAIN\t2.5\t9\n"
    assert read(tmp_path, text) == {"GAIN": 2.5, "TILT": 1}
    assert read(tmp_path, text, component=1) == {"GAIN": 2.5}


def test_differences_are_those_that_a_vehicle_could_hold(tmp_path, capsys):
    first = {"A": 0.1, "B": 16777217, "C": 1.0, "d": 2}
    second = {"A": 0.10000000149011612, "B": 16777216, "D": 2.0, "E": 3}
    assert differences(first, second) == [
        ("B", 16777217, 16777216),
        ("C", 1.0, None),
        ("E", None, 3),
    ]
    paths = [str(tmp_path / name) for name in ("a.param", "b.params")]
    for path, values in zip(paths, (first, second), strict=True):
        write_parameters(path, values)
    assert main(["params", "diff", *paths]) == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()] == [
        ["B", "16777217", "16777216"],
        ["C", "1.0", "-"],
        ["E", "-", "3"],
    ]


def test_both_autopilots_metadata(shared_data, tmp_path, capsys):
    path = shared_data("flight/params/meta_copter46_apm.pdef.xml")
    copter = read_metadata(path)
    assert len(copter) == 4420 and copter["ATC_RAT_RLL_P"].maximum == 0.5
    assert copter["FS_THR_VALUE"].unit == "PWM" and copter["FS_THR_ENABLE"].choices[0] == "Disabled"
    path = shared_data("flight/params/meta_px4_parameters.json")
    (tmp_path / "p.json.xz").write_bytes(lzma.compress(path.read_bytes(), preset=0))
    px4 = read_metadata(tmp_path / "p.json.xz")
    assert len(px4) == 1318 and px4["MC_ROLLRATE_P"].default == 0.15
    file = str(shared_data("flight/params/qgc_px4_17.params"))
    assert main(["params", "show", file, "--only", "mc_roll_p", "--metadata", str(path)]) == 0
    assert "(0 to 12)  Roll P gain" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    ["", "[1]", '{"parameters": [3]}', "<a>", "<a/>", '<!DOCTYPE a [<!ENTITY b "c">]><a/>',
     '{"version": 99, "parameters": []}'],
)  # fmt: skip
def test_other_files_are_no_metadata(tmp_path, text):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(MavdeckError, match=r"a\.xml"):
        read_metadata(tmp_path / "a.xml")


@pytest.mark.parametrize(
    "text", ["sep=,\nName,Value\nA_P,0.5", '"A_P,0.5"', "1;1;A_P;0,5;9", '1,1,"A_P","0,5",9']
)
def test_files_that_have_been_through_a_spreadsheet(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    assert read_parameters(tmp_path / "f.csv") == {"A_P": 0.5}
