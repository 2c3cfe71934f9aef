"""Parses a column of times at once, for the decoder and for files.

Each shortcut here gives exactly what `parse_instant` would.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from itertools import compress, repeat
from operator import is_
from typing import Any

import numpy as np

from sketchcore.arrays import Array, Bytes, Ints, Mask, lengths_of_runs, run_starts
from sketchcore.labels import Labels
from sketchcore.spans import at_every_byte
from sketchstream_topologies.parsed import Form, ParsedColumn
from sketchstream_topologies.times.instants import DATES_IN_DIGITS, EARLIEST, EPOCH_UNITS, LATEST, parse_instant
from sketchstream_topologies.times.lengths import DAY, HOUR, MINUTE, SECOND

ABSENT = np.iinfo(np.int64).min
UNREADABLE = ABSENT + 1

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_LONGEST_ISO = 35
_FEW = 48


def parse_times(values: Sequence[Any], zone: tzinfo = UTC, pattern: str | None = None) -> Ints:
    """Each value's time, or ABSENT, or UNREADABLE."""
    if isinstance(values, ParsedColumn):
        if values.form is Form.ANY:
            return parse_times(values.others, zone, pattern)[values.codes]
        if values.form is Form.TIME and zone is UTC and not pattern:
            return values.with_others(values.plain, parse_times(values.others))
        values = list(values)
    times = np.full(len(values), UNREADABLE, np.int64)
    if pattern is None and len(values) >= _FEW:
        try:
            _read_iso(Labels.of_texts(values), zone, times)
        except (TypeError, UnicodeError):
            _read_by_type(values, zone, times)
        times[(times < EARLIEST) | (times >= LATEST)] = UNREADABLE
    rest = (times == UNREADABLE).nonzero()[0]
    known: dict[str, int] = {}
    found = []
    for row in rest.tolist():
        value = values[row]
        if not isinstance(value, str):
            found.append(_read_one(value, zone, pattern))
        elif value in known:
            found.append(known[value])
        else:
            found.append(known.setdefault(value, _read_one(value, zone, pattern)))
    times[rest] = found
    return times


def _read_one(value: object, zone: tzinfo, pattern: str | None) -> int:
    if value is None or (isinstance(value, str) and not value.strip()):
        return ABSENT
    try:
        return parse_instant(value, zone, pattern)
    except ValueError:
        return UNREADABLE


def _read_by_type(values: Sequence[Any], zone: tzinfo, times: Ints) -> None:
    """Reads the values of each type together, so that one broken record costs the others nothing."""
    kinds = list(map(type, values))
    present = set(kinds)
    for kind in present & {str, int, float}:
        chosen = None if len(present) == 1 else list(map(is_, kinds, repeat(kind)))
        rows = slice(None) if chosen is None else np.frombuffer(bytes(chosen), bool)
        its, read = values if chosen is None else list(compress(values, chosen)), times[rows]
        with suppress(OverflowError, UnicodeError):
            if kind is str:
                _read_iso(Labels.of_texts(its), zone, read)
            else:
                _read_epochs(np.array(its, np.int64 if kind is int else np.float64), read)
            times[rows] = read


def _read_epochs(numbers: Array, times: Ints) -> None:
    are_whole = numbers.dtype == np.int64
    # Microseconds and nanoseconds are beyond what a double holds exactly, so only whole ones are read here.
    for size, nanoseconds in reversed(EPOCH_UNITS if are_whole else EPOCH_UNITS[:2]):
        rows = np.abs(numbers.astype(np.float64)) < size
        if not are_whole:
            times[rows] = np.floor(numbers[rows] * (nanoseconds / 1000) + 0.5).astype(np.int64) // 1000
        elif nanoseconds > 10**6:
            times[rows] = numbers[rows] * (nanoseconds // 10**6)
        else:
            times[rows] = numbers[rows] // (10**6 // nanoseconds)
    least, most = numbers.min(), numbers.max()
    for low, high in DATES_IN_DIGITS:
        if not (most < low or least >= high):
            times[(numbers >= low) & (numbers < high)] = UNREADABLE


def _read_iso(texts: Labels, zone: tzinfo, times: Ints) -> None:
    for length in (np.bincount(texts.lengths[texts.lengths <= _LONGEST_ISO]) >= _FEW // 2).nonzero()[0].tolist():
        rows = (texts.lengths == length).nonzero()[0]
        # Any one of them may be the broken one.
        shape = next(filter(None, map(_ISO.fullmatch, texts[rows[:: len(rows) // 4]])), None)
        if shape and (shape[2] or zone is UTC):
            letters = at_every_byte(texts.data, length)[texts.starts[rows]].view(np.uint8).reshape(-1, length)
            times[rows] = _read_like(shape, letters)


def _read_like(shape: re.Match[str], letters: Bytes) -> Ints:
    """Reads the rows that have digits and punctuation in the same places as the matched text."""
    # Neighbours mostly share their first 16 letters, which name the minute.
    words = letters[:, :16].view(np.uint64)
    starts = run_starts(words[:, 0], words[:, 1])
    head, rest = _Digits(shape[0][:16], letters[starts, :16]), _Digits(shape[0][16:], letters[:, 16:])

    months = (head.number(0, 4) - 1970) * 12 + head.number(5, 2, 1, 12) - 1
    days = _first_days(months) + head.number(8, 2, 1) - 1
    minutes = days * DAY + head.number(11, 2, 0, 23) * HOUR + head.number(14, 2, 0, 59) * MINUTE
    repeats = lengths_of_runs(starts, len(letters))
    read = np.repeat(minutes, repeats) + rest.number(1, 2, 0, 59) * SECOND
    if shape[1]:
        width = min(3, len(shape[1]) - 1)
        read += rest.number(4, width) * 10 ** (3 - width)
    if shape[2] not in (None, "Z"):
        sign = shape.start(2) - 16
        offset = rest.number(sign + 1, 2, 0, 23) * HOUR + rest.number(sign + 4, 2, 0, 59) * MINUTE
        read += offset if shape[2][0] == "-" else -offset
    return np.where(np.repeat(head.good & (days < _first_days(months + 1)), repeats) & rest.good, read, UNREADABLE)


def _first_days(months: Ints) -> Ints:
    """The first day of each month. Both are counted from 1970."""
    first = int(months.min())
    days: Ints = np.arange(first, months.max() + 1).astype("M8[M]").astype("M8[D]").view(np.int64)
    return days[months - first]


class _Digits:
    """Texts of one length as a matrix, from which numbers are read by position.

    The rows are `good` that look like the example, and whose numbers have all been in range.
    """

    def __init__(self, example: str, letters: Bytes) -> None:
        is_digit = np.array([letter.isdigit() for letter in example])
        least = np.where(is_digit, ord("0"), list(example.encode())).astype(np.uint8)
        self._digits = letters.T.copy()
        self._digits -= least[:, None]
        self.good: Mask = np.asarray((self._digits <= (9 * is_digit).astype(np.uint8)[:, None]).all(axis=0))

    def number(self, start: int, width: int, low: int = 0, high: int = 9999) -> Ints:
        value = self._digits[start].astype(np.uint16)
        for place in range(start + 1, start + width):
            value = value * 10 + self._digits[place]
        self.good &= (value >= low) & (value <= high)
        return np.array(value, np.int64)
