"""The limits of TOML, JSON, YAML and XML, and the words for a mistake in them."""

import pytest

from onboard.common.errors import MavdeckError
from onboard.common.syntax.json import parse_json
from onboard.common.syntax.toml import parse_toml, parse_value
from onboard.common.syntax.xml import parse_xml
from onboard.common.syntax.yaml import parse_yaml


@pytest.mark.parametrize("depth", [40, 100_000])
@pytest.mark.parametrize(
    ("parse", "head", "opening", "closing", "tail"),
    [
        (parse_toml, "a = ", "[", "]", ""),
        (parse_toml, "", '"a".', "", "b = 1"),
        (parse_json, "", "[", "]", ""),
        (parse_yaml, "", "[", "]", ""),
        (parse_xml, "", "<a>", "</a>", ""),
    ],
)
def test_deep_nesting_is_refused(parse, head, opening, closing, tail, depth):
    assert parse(head + opening * 20 + closing * 20 + tail) is not None
    with pytest.raises(MavdeckError, match=r"nested over 32 deep|nesting depth"):
        parse(head + opening * depth + closing * depth + tail)


@pytest.mark.parametrize(
    ("parse", "text", "words"),
    [
        (parse_toml, "a = 1\nb = 4,5", "line 2: .* `b = 4,5`; write decimals with a point"),
        (parse_toml, "# [\na = [\n2,5, 3]", "line 2: `2,5, 3` is ambiguous: .* such as 2.5"),
        (parse_toml, "a = True", "lower case"),
        (parse_toml, "a = “lab”", "straight quotes"),
        (parse_toml, 'a = "C:\\maps\\lab.yaml"', "paths with /"),
        (parse_toml, "a = .5", "both sides"),
        (parse_toml, "a = lab", "in quotes"),
        (parse_toml, "a = " + "9" * 5000, "too many digits"),
        (parse_json, '{"é": 1,\n"P": 0,9}', "line 2: .*write decimals with a point"),
        (parse_json, '{"P": NaN}', "line 1"),
        (parse_yaml, "# ééé\nd: [-0,28, 0.07, 0, 0]", "line 2: `-0,28, 0.07, 0, 0` is ambiguous"),
        (parse_yaml, '{"fx": 458,654, "fy": 457}', "write decimals with a point"),
        (parse_yaml, "fx: 1\nFX: 2", "line 2: a second value of 'fx'"),
        (parse_yaml, "a: &a [1]\nb: [*a, *a]", "aliases"),
        (parse_xml, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        (parse_xml, '<?xml version="1.0"?>\n<a>\n</b>', "line 3: mismatched tag"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_a_fix(parse, text, words):
    with pytest.raises(MavdeckError, match=words):
        parse(text)


def test_too_many_values_are_refused():
    with pytest.raises(MavdeckError, match="over 1,500,000 values"):
        parse_json("[" + "[]," * 800_000 + "1]")


def test_strings_and_comments_may_hold_anything():
    text = 'a\xa0= \'[2,5, 3]\'  # [2,5, 3]\nb = """\n\\"[2,5, 3]"""'
    assert parse_toml(text) == {"a": "[2,5, 3]", "b": '"[2,5, 3]'}


def test_a_value_on_the_command_line():
    typed = ["0,8", "True", "lab", "3", "[1, 2]", "'3'"]
    assert list(map(parse_value, typed)) == [0.8, True, "lab", 3, [1, 2], "3"]
    with pytest.raises(MavdeckError, match="ambiguous"):
        parse_value("1,000")
