"""What both programs do with a failure, and how they print."""

import json
import math
import os
import re
import subprocess
import sys

import pytest

from onboard.cli import main
from onboard.common.cli import CommandParser, report_failures
from onboard.common.errors import MavdeckError
from onboard.common.terminal import strict_json


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (MavdeckError("no \x1b[2Jfile\n'a'"), 1, "p: no  [2Jfile 'a'"),
        (OSError(28, "No space left on device"), 1, "p: No space left on device"),
        (KeyboardInterrupt(), 130, "p: interrupted"),
        (KeyError("k"), 1, "p: a fault in Mavdeck, KeyError('k'); the details are in "),
    ],
)
def test_a_failure_is_one_plain_line(capsys, mavdeck_home, error, status, line):
    def fail():
        raise error

    assert report_failures("p", fail) == status
    (printed,) = capsys.readouterr().err.splitlines()
    assert printed.startswith(line)
    if isinstance(error, KeyError):
        assert "in fail" in (mavdeck_home / "last-fault.txt").read_text()


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="no device that is always full")
def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [sys.executable, "-m", "onboard", "--version"]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert run.returncode == 1
    assert re.fullmatch(r"mavdeck-agent: .*No space left on device\n", run.stderr)


def test_the_version_is_the_projects(capsys):
    assert main(["--version"]) == 0
    assert re.fullmatch(r"mavdeck-agent \d+\.\d+\.\d+\n", capsys.readouterr().out)


def test_json_holds_no_nan():
    assert json.loads(strict_json({"a": (math.nan, -math.inf, 1.5)})) == {"a": [None, None, 1.5]}


def test_negative_numbers_in_any_spelling_are_values_where_a_command_asks():
    parser = CommandParser()
    sub = parser.add_subparsers().add_parser("set", negative_values=True)
    sub.add_argument("values", nargs="*")
    sub.add_argument("--by")
    args = parser.parse_args(["set", "-0,5", "-1e-3", "-.5", "7", "--by", "-2,5"])
    assert (args.values, args.by) == (["-0,5", "-1e-3", "-.5", "7"], "-2,5")
