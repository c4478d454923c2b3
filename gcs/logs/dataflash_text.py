"""A DataFlash text log, `NAME, value, value`, turned into packed payloads like a binary one's."""

import math

import numpy as np

from gcs.logs.compiling import compiled
from gcs.logs.dataflash_format import TEXT_TYPES, Format, Scanned, parse_format
from gcs.logs.progress import Progress
from gcs.logs.records import (
    MAX_GROUPS,
    accept,
    count_groups,
    group_of,
    new_scan,
    new_slots,
    scan_batches,
)
from onboard.geometry.arrays import Array

_MAX_LINE_BYTES = 4096
_MAX_FIELDS = 64
_BATCH_LINES = 2**18
_LF, _CR, _SPACE, _COMMA, _DOT, _MINUS, _PLUS, _ZERO, _NINE = b"\n\r ,.-+09"
_E, _N, _I, _Q, _OPEN, _CLOSE = b"eniq[]"
_LOWER = 0x20
_ARRAY_LENGTH = 32
# What a field holds. A positive number is the width of a text.
_END, _INTEGER, _REAL, _ARRAY = 0, -1, -2, -3
_KINDS = {
    code: {"i": _INTEGER, "f": _REAL, "V": _ARRAY}.get(kind.kind, kind.itemsize)
    for code, kind in ((code, np.dtype(name)) for code, name in TEXT_TYPES.items())
}
_POWERS = np.array([float(f"1e{power}") for power in range(309)])


@compiled
def _find_lines(
    text: Array, scan: Array, stop: int, out: Array, slots: Array, keys: Array, mark: int
) -> int:
    """Each line's group is its first word, and its payload the rest."""
    state, count = scan[0], 0
    while state.at < stop and count < len(out):
        start = end = state.at
        while end < len(text) and (text[end] > _CR or text[end] not in (_LF, _CR, 0)):
            end += 1
        state.at = end + 1
        while start < end and text[start] <= _SPACE:
            start += 1
        if start == end:
            state.lost_bytes += end < len(text) and text[end] == 0
            continue
        if end == len(text) or text[end] == 0 or end - start > _MAX_LINE_BYTES:
            state.refused += 1  # its last number may have lost digits
            continue
        key = 0
        while start < end and text[start] != mark:
            key = key << 8 | text[start] if text[start] > _SPACE else key
            start += 1
        start = min(start + 1, end)
        state.good_end = start
        accept(state, out[count], start, end + 1, start, end - start)
        out[count].group = group_of(state, slots, keys, key)
        count += 1
    return count


@compiled
def _number(text: Array, at: int, end: int, powers: Array) -> tuple[bool, float, int]:
    """Whether the span is a number; its value; and that as an integer, with no digit lost."""
    sign = -1 if at < end and text[at] == _MINUS else 1
    at += at < end and text[at] in (_MINUS, _PLUS)
    if at + 3 <= end and text[at] | _LOWER in (_N, _Q, _I):  # NaN, qnan, Infinity
        return True, sign * np.inf if text[at] | _LOWER == _I else np.nan, 0
    digits = mantissa = power = 0
    in_fraction = False
    while at < end and text[at] | _LOWER != _E:
        if _ZERO <= text[at] <= _NINE:
            digits += 1
            if mantissa < 9 * 10**17:
                mantissa = mantissa * 10 + (text[at] - _ZERO)
                power -= in_fraction
            else:
                power += not in_fraction
        elif text[at] in (_DOT, _COMMA) and not in_fraction:
            in_fraction = True
        else:
            return False, 0.0, 0
        at += 1
    if at < end:
        exponent, is_negative = 0, at + 1 < end and text[at + 1] == _MINUS
        for i in range(at + 1 + (at + 1 < end and text[at + 1] in (_MINUS, _PLUS)), end):
            if not _ZERO <= text[i] <= _NINE:
                return False, 0.0, 0
            exponent = min(exponent * 10 + (text[i] - _ZERO), 9999)
        power += -exponent if is_negative else exponent
    scale = powers[min(abs(power), len(powers) - 1)]
    value = sign * (mantissa / scale if power < 0 else mantissa * scale)
    return digits > 0, value, sign * mantissa if power == 0 else int(max(min(value, 9e18), -9e18))


@compiled
def _array(text: Array, at: int, end: int, out: Array, word: int, powers: Array) -> int:
    """Reads `[1 2 3]`, with or without commas. Gives where it ends, or -1."""
    for i in range(_ARRAY_LENGTH):
        while at < end and text[at] in (_SPACE, _COMMA, _OPEN):
            at += 1
        start = at
        while at < end and text[at] not in (_SPACE, _COMMA, _CLOSE):
            at += 1
        is_number, _, out[word + i] = _number(text, start, at, powers)
        if not is_number:
            return -1
    return min(at + 1, end)


@compiled
def _pack(
    text: Array,
    lines: Array,
    kinds: Array,
    packed: Array,
    offset: int,
    mark: int,
    is_spaced: bool,
    powers: Array,
) -> int:
    """Parses lines into `packed` from `offset` on. Those that fail go to the last group."""
    integers, reals = packed.view(np.int64), packed.view(np.float64)
    for line in lines:
        at, end = line.offset, line.offset + line.length
        fields, write = kinds[line.group], offset
        is_good, field = True, 0
        while is_good and fields[field] != _END:
            kind, field = fields[field], field + 1
            while at < end and text[at] == _SPACE:
                at += 1
            is_good = at <= end
            if kind == _ARRAY:
                at = _array(text, at, end, integers, write // 8, powers)
                is_good &= at >= 0
                write += 8 * _ARRAY_LENGTH
            start = at
            # Where a space follows every separator, a comma without one is a decimal mark.
            while is_good and at < end:
                is_mark = text[at] == mark and not (kind > 0 and fields[field] == _END)
                if is_mark and (not is_spaced or at + 1 == end or text[at + 1] == _SPACE):
                    break
                at += 1
            stop, at = at, at + 1
            while stop > start and text[stop - 1] <= _SPACE:
                stop -= 1
            if kind > 0:
                for i in range(kind):
                    packed[write + i] = text[start + i] if start + i < stop else 0
                write += kind
            elif kind != _ARRAY and is_good:
                is_good, reals[write // 8], whole = _number(text, start, stop, powers)
                if kind == _INTEGER:
                    is_good &= math.isfinite(reals[write // 8])
                    integers[write // 8] = whole
                write += 8
        while at < end and (text[at] <= _SPACE or text[at] == mark):
            at += 1
        if is_good and (at >= end or field == 0):
            line.offset, line.length, offset = offset, write - offset, write
        else:
            line.length, line.group = 0, len(kinds) - 1
    return offset


def _formats(text: Array, lines: Array, names: list[str], mark: str) -> list[Format | None]:
    """By group. The first FMT of a name counts."""
    by_name = {"FMT": parse_format("FMT", "", "", is_text=True)}
    definitions = lines[lines["group"] == names.index("FMT")] if "FMT" in names else lines[:0]
    for offset, _, length, _ in definitions.tolist():
        line = text[offset : offset + length].tobytes().decode(errors="replace")
        _, _, name, codes, *labels = (word.strip() for word in (line + mark * 3).split(mark))
        if by_name.get(name) is None and len(codes) < _MAX_FIELDS:
            by_name[name] = parse_format(name, codes, ",".join(labels), is_text=True)
    return [by_name.get(name) for name in names]


def scan(text: Array, start: int, progress: Progress) -> Scanned:
    """`start` is where the first FMT line begins. What stands before it is a banner."""
    mark, is_spaced = int(text[start + 3]), text[start + 4] == _SPACE
    state, slots, keys = new_scan(start), new_slots(), np.empty(MAX_GROUPS, np.int64)

    def fill(stop: int, out: Array) -> int:
        return _find_lines(text, state, stop, out, slots, keys, mark)

    lines = scan_batches(state, len(text), fill, progress.part(0.0, 0.3))
    words = keys[: state["groups"][0]].astype(">i8").view("S8").tolist()
    names = [word.lstrip(b"\0").decode(errors="replace") for word in words]
    formats = [*_formats(text, lines, names, chr(mark)), None]

    kinds = np.full((len(formats), _MAX_FIELDS), _END, np.int16)
    for group, form in enumerate(formats):
        if form:
            kinds[group, : len(form.codes)] = [_KINDS[code] for code in form.codes]
    sizes = np.array([form.stored.itemsize if form else 0 for form in formats])
    packed = np.empty(count_groups(lines, len(sizes)) @ sizes + 8, np.uint8)
    offset = 0
    for first in range(0, len(lines), _BATCH_LINES):
        batch = lines[first : first + _BATCH_LINES]
        offset = _pack(text, batch, kinds, packed, offset, mark, bool(is_spaced), _POWERS)
        progress(0.3 + 0.7 * (first + len(batch)) / len(lines))
    packed.setflags(write=False)

    warnings = []
    if state["refused"][0] or state["lost_bytes"][0] or not text[:start].all():
        warnings.append(
            "The log is cut short or damaged: lines that may be incomplete are skipped."
        )
    return Scanned(packed, lines, formats, warnings)
