"""The ways in which files and streams get damaged, as hypothesis strategies."""

import re

from hypothesis import strategies as st

_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_ODD_VALUES = [
    *(b"", b"0", b"-1", b"1,5", b"nan", b"inf", b"1e999", b"1e-320", b"1e30", b"4294967296"),
    *(b"9" * 5000, b'"x"', b"[]", b"{}", b"[[1]]", b"true", b"null", "²".encode()),
]
_ODD_BYTES = [b"\xff" * 8, b"\xff\xff\xff\x7f", b"\x00\x00\xc0\x7f", b"\x00\x00\x80\x7f", b"\x80"]


def _edit(data, kind, place, length, noise):
    at = place % (len(data) + 1)
    if kind == "cut":
        return data[:at]
    if kind == "zero":
        return data[:at] + bytes(len(data[at : at + length])) + data[at + length :]
    if kind == "drop":
        return data[:at] + data[at + length :]
    if kind == "repeat":
        return data[: at + length] + data[at:]
    if kind == "insert":
        return data[:at] + noise + data[at:]
    if kind == "overwrite":
        return data[:at] + noise + data[at + len(noise) :]
    if kind == "extreme":
        extreme = _ODD_BYTES[length % len(_ODD_BYTES)]
        return data[:at] + extreme + data[at + len(extreme) :]
    if kind == "line":
        lines = data.split(b"\n")
        del lines[place % len(lines)]
        return b"\n".join(lines)
    numbers = list(_NUMBER.finditer(data))
    if not numbers:
        return data
    number = numbers[place % len(numbers)]
    return data[: number.start()] + _ODD_VALUES[length % len(_ODD_VALUES)] + data[number.end() :]


_KINDS = ["cut", "zero", "drop", "repeat", "insert", "overwrite", "extreme", "line", "number"]


@st.composite
def damaged(draw, seeds):
    """One of the seeds with up to four faults in it."""
    data = seeds[draw(st.integers(0, len(seeds) - 1))]
    # Hypothesis favours small numbers, which would leave all but the first bytes whole.
    chance = draw(st.randoms(use_true_random=True))
    for _ in range(draw(st.integers(1, 4))):
        noise = chance.randbytes(chance.randint(1, 8))
        length = chance.choice([1, 2, 4, chance.randint(1, 64), chance.randint(1, 600)])
        data = _edit(data, chance.choice(_KINDS), chance.getrandbits(32), length, noise)
    return data
