"""A DataFlash text log, `NAME, value, value`, turned into packed payloads like a binary one's."""

from collections.abc import Iterator

import numpy as np

from gcs.logs.dataflash_format import TEXT_TYPES, DataFlashScan, Format, parse_format
from gcs.logs.mapping import release, scratch
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import (
    MAX_GROUPS,
    accept,
    count_groups,
    group_of,
    new_scan,
    new_slots,
    require_few,
    scan_batches,
)
from onboard.common.errors import MavdeckError
from onboard.common.kernels import borrowed, kernel
from onboard.geometry.arrays import Array

_MAX_LINE_BYTES = 4096
_MAX_FIELDS = 64
_MAX_GROWTH = 32  # of a text as it is packed; real logs stay under 3
_BATCH_LINES = 2**17
_LF, _CR, _SPACE, _COMMA, _DOT, _MINUS, _PLUS, _ZERO, _NINE = b"\n\r ,.-+09"
_E, _N, _I, _Q, _OPEN, _CLOSE, _QUOTE = b'eniq[]"'
_LOWER = 0x20
_ARRAY_LENGTH = 32
# What a field holds. A positive number is the width of a text.
_END, _INTEGER, _REAL, _ARRAY = 0, -1, -2, -3
_KINDS = {
    code: {"i": _INTEGER, "f": _REAL, "V": _ARRAY}.get(kind.kind, kind.itemsize)
    for code, kind in ((code, np.dtype(name)) for code, name in TEXT_TYPES.items())
}
_POWERS = np.array([float(f"1e{power}") for power in range(309)])


@kernel()
def _find_lines(
    text: Array, scan: Array, stop: int, out: Array, slots: Array, keys: Array, mark: int
) -> int:
    """Each line's group is its first word, and its payload the rest."""
    slots, keys = borrowed(slots), borrowed(keys)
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
            if _SPACE < text[start] < 0x80 and text[start] != _QUOTE:  # nor a byte-order mark
                key = key << 8 | text[start]
            start += 1
        if key == 0 and text[end - 1] in (mark, _QUOTE):
            continue  # a spreadsheet's empty row
        start = min(start + 1, end)
        state.good_end = start
        accept(state, out[count], start, end + 1, start, end - start)
        out[count].group = group_of(state, slots, keys, key)
        count += 1
    return count


@kernel()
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


@kernel()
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


@kernel()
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
    text, packed, powers = borrowed(text), borrowed(packed), borrowed(powers)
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
            is_quoted = not is_spaced and at < end and text[at] == _QUOTE
            start = at = at + is_quoted
            is_open = is_quoted
            while is_open and at < end:
                is_open = text[at] != _QUOTE or (at + 1 < end and text[at + 1] == _QUOTE)
                at += 1 + (is_open and text[at] == _QUOTE)
            takes_rest = kind > 0 and fields[field] == _END and not is_quoted
            # Where a space follows every separator, a comma without one is a decimal mark.
            while is_good and at < end:
                is_mark = text[at] == mark and not takes_rest
                if is_mark and (not is_spaced or at + 1 == end or text[at + 1] == _SPACE):
                    break
                at += 1
            stop, at = at, at + 1
            # A spreadsheet fills short lines with separators.
            while stop > start and (text[stop - 1] <= _SPACE or text[stop - 1] == mark):
                stop -= 1
            stop -= is_quoted and stop > start and text[stop - 1] == _QUOTE
            if kind > 0:
                for i in range(kind):
                    packed[write + i] = text[start + i] if start + i < stop else 0
                write += kind
                at = end if fields[field] == _END else at
            elif kind != _ARRAY and is_good:
                is_good, reals[write // 8], whole = _number(text, start, stop, powers)
                if kind == _INTEGER:
                    # A fraction here is a grouped number, or a value from another column.
                    is_good &= reals[write // 8] % 1 == 0
                    integers[write // 8] = whole
                write += 8
        while at < end and (text[at] <= _SPACE or text[at] in (mark, _QUOTE)):
            at += 1
        if is_good and (at >= end or field == 0):
            line.offset, line.length, offset = offset, write - offset, write
        else:
            line.offset, line.length, line.group = offset, 0, len(kinds) - 1
    return offset


def _definitions(text: Array, lines: Array, mark: str) -> Iterator[tuple[int, Format]]:
    """From FMT lines, each with its place."""
    known: dict[bytes, Format | None] = {}  # joined logs repeat them
    for offset, _, length, _ in lines.tolist():
        if (line := text[offset : offset + length].tobytes()) not in known:
            words = (line.decode(errors="replace").replace('"', "") + mark * 3).split(mark)
            _, _, name, codes, *labels = map(str.strip, words)
            is_sound = len(codes) < _MAX_FIELDS and name != "FMT"
            known[line] = parse_format(name, codes, ",".join(labels), True) if is_sound else None
        if form := known[line]:
            yield offset, form


def _formats(text: Array, lines: Array, names: list[str], mark: str) -> list[Format | None]:
    """By group. Where a name is defined anew, as in joined logs, its later lines change group."""
    groups = {name: group for group, name in enumerate(names)}
    formats = [parse_format(name, "", "", True) if name == "FMT" else None for name in names]
    current: dict[str, Format] = {}
    anew: dict[Format, int] = {}
    changes: list[tuple[int, int, int]] = [(-1, 0, 0)]  # the name's group, from where, the new one
    for offset, form in _definitions(text, lines[lines["group"] == groups.get("FMT", -1)], mark):
        if (group := groups.get(form.name)) is None:
            continue
        if formats[group] is None:
            formats[group] = form
        elif form != current[form.name]:
            changes.append((group, offset, anew.setdefault(form, len(names) + len(anew))))
        current[form.name] = form
    if anew:
        require_few(len(names) + len(anew))
        old, offsets, new = np.array(sorted(changes)).T
        for first in range(0, len(lines), _BATCH_LINES):
            batch = lines[first : first + _BATCH_LINES]
            places = batch["group"].astype(np.int64) * len(text) + batch["offset"]
            last = (old * len(text) + offsets).searchsorted(places) - 1
            batch["group"] = np.where(old[last] == batch["group"], new[last], batch["group"])
    return [*formats, *anew]


def scan(text: Array, start: int, mark_at: int, progress: ProgressReporter) -> DataFlashScan:
    """`start` is where the first FMT line begins, and `mark_at` its first separator."""
    mark, is_spaced = int(text[mark_at]), bool(text[mark_at + 1] == _SPACE)
    state, slots, keys = new_scan(), new_slots(), np.empty(MAX_GROUPS, np.int64)
    lines = scan_batches(_find_lines, text, state, progress.part(0.0, 0.3), slots, keys, mark)
    words = keys[: state["groups"].item()].astype(">i8").view("S8").tolist()
    names = [word.lstrip(b"\0").decode() for word in words]
    formats = [*_formats(text, lines, names, chr(mark)), None]
    banner = 0
    while (
        banner < len(lines)
        and lines["offset"][banner] <= start
        and not formats[lines["group"][banner]]
    ):
        banner += 1
    lines = lines[banner:]

    kinds = np.full((len(formats), _MAX_FIELDS), _END, np.int16)
    for group, form in enumerate(formats):
        if form:
            kinds[group, : len(form.codes)] = [_KINDS[code] for code in form.codes]
    sizes = np.array([form.stored.itemsize if form else 0 for form in formats])
    size = int(count_groups(lines, len(sizes)) @ sizes)
    if size > _MAX_GROWTH * len(text) + 2**20:
        raise MavdeckError("the log's lines are far too short for what its FMT lines define")
    packed, offset = scratch(size + 8), 0
    for first in range(0, len(lines), _BATCH_LINES):
        batch = lines[first : first + _BATCH_LINES]
        release(text, int(batch["offset"][0]))
        offset = _pack(text, batch, kinds, packed, offset, mark, is_spaced, _POWERS)
        progress(0.3 + 0.7 * (first + len(batch)) / len(lines))
    packed.setflags(write=False)

    is_damaged = state["refused"].item() or state["lost_bytes"].item()
    warning = "The log is cut short or damaged: lines that may be incomplete are skipped."
    return DataFlashScan(packed, lines, formats, [warning] if is_damaged else [])
