"""Reads a file's column of times, for `events`.

What a single value leaves open, such as the order of day and month, the others decide.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream.files.batches import FileError, Notes
from sketchstream.files.clock_changes import LocalClock, Readings, offset_called
from sketchstream.files.tally import rows as counted
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.columns import UNREADABLE, parse_times
from sketchstream_topologies.times.instants import EARLIEST, LATEST
from sketchstream_topologies.times.lengths import DAY, SECOND
from sketchstream_topologies.times.written import DAY_FIRST, MONTH_FIRST, ORDERS, Written, parse_written

_ZEROS = str.maketrans("123456789", "0" * 9)
_ELSEWHERE = timezone(timedelta(hours=1))
# No date in digits alone has one of these lengths.
_EPOCH_LENGTHS = {9, 10, 13, 16}
_SHORT_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d")
# A spreadsheet's count of days, in the years 1982 to 2091. As an epoch number it would be on the first day of 1970.
_SERIAL = re.compile(r"[3-6][0-9]{4}([.,][0-9]+)?")
_SERIAL_OF_EPOCH = 25_569


@dataclass(frozen=True, slots=True)
class Parsed:
    """A batch's times as a topic's would be read, but in UTC, and by row those that only people write."""

    values: Sequence[Any]
    times: Ints
    written: dict[int, Written]


class TimeColumn:
    """The reader of one file's times. Each batch goes through `parse`, `settle` and then `read`."""

    def __init__(self, zone: tzinfo, pattern: str | None, notes: Notes, *, in_table: bool, are_ends: bool) -> None:
        self._zone, self._pattern, self._notes = zone, pattern, notes
        self._clock = LocalClock(zone, are_ends=are_ends)
        self._order: str | None = None
        self._ambiguity = ""
        self._serial: bool | None = None if in_table and not pattern else False

    def parse(self, values: Sequence[Any]) -> Parsed:
        if self._serial is None and any(values):
            self._look_at_digits([value for value in values if isinstance(value, str) and value[:1].isdigit()])
        if self._pattern:
            return Parsed(values, parse_times(values, UTC, self._pattern), {})
        times = parse_times(_as_epochs(values))
        rows = range(len(values)) if self._serial else (times == UNREADABLE).nonzero()[0].tolist()
        texts = {row: values[row] for row in rows if isinstance(values[row], str) and values[row]}
        known = {text: self._written(text) for text in set(texts.values())}
        return Parsed(values, times, {row: known[text] for row, text in texts.items() if known[text].walls})

    def settle(self, parsed: Parsed, lines: Sequence[int]) -> bool:
        """Whether all that has been seen can now be read."""
        if self._order:
            return True
        votes = Counter(order for each in parsed.written.values() if len(each.walls) == 1 for order in each.walls)
        for row, each in parsed.written.items() if not self._ambiguity else ():
            if len(set(each.walls.values())) > 1 or (len(votes) > 1 and len(each.walls) == 1):
                self._ambiguity = f"{quoted(parsed.values[row])} on line {lines[row]:,}"
                break
        # A stray row of the other order does not outweigh the file, but a real mixture decides nothing.
        for order, other in (ORDERS, ORDERS[::-1]):
            if votes[order] > 10 * votes[other]:
                self._order = order
                self._notes["order"] = f"dates were read with the {order} first, as those past the 12th show"
        return bool(self._order) or not self._ambiguity

    def require_settled(self) -> None:
        if self._ambiguity and not self._order:
            raise FileError(
                f"the file's rows do not show whether the day or the month comes first, as in {self._ambiguity}. "
                "Say which with --time-format, such as '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'."
            )

    def read(self, parsed: Parsed, readings: Readings | None) -> Ints:
        """Each row's instant, or ABSENT, or UNREADABLE."""
        times = parsed.times.copy()
        is_local = np.zeros(len(times), bool) if self._zone is UTC else self._have_no_offset(parsed)
        for row, each in parsed.written.items():
            wall, offset = each.walls.get(self._order or DAY_FIRST, UNREADABLE), each.offset
            usable = EARLIEST + DAY <= wall < LATEST - DAY
            if usable and each.zone:
                offset = offset_called(each.zone, wall, self._zone)
                usable = offset is not None
            times[row] = wall - (offset or 0) if usable else UNREADABLE
            is_local[row] = usable and offset is None and self._zone is not UTC
            if each.short_year:
                self._notes["year"] = "the last part of a date was read as a two-digit year; --time-format changes that"
        times = self._clock.instants(times, is_local, readings)
        times[(times > UNREADABLE) & ((times < EARLIEST) | (times >= LATEST))] = UNREADABLE
        if sum(self._clock.repeated):
            earlier, later = self._clock.repeated
            self._notes["repeated"] = (
                f"the clocks went back, and {counted(earlier + later)} fell in the hour that came twice; "
                f"by their order, {earlier:,} went to the first and {later:,} to the second"
            )
        return times

    def why_unreadable(self, parsed: Parsed, row: int) -> str:
        written, problem = parsed.written.get(row), "not a time that can be read"
        if written and written.zone:
            problem = f"and {written.zone} is not a name of {self._zone} then; give the right --timezone"
        elif written and self._order and self._order not in written.walls:
            problem = f"while the other rows have the {self._order} first"
        elif self._zone is not UTC and (written or parsed.times[row] != UNREADABLE):
            problem = f"a time that {self._zone} never had; check --timezone"
        elif self._pattern:
            problem = f"not a time in the format {self._pattern}"
        return f"ts is {quoted(parsed.values[row])}, {problem}"

    def _look_at_digits(self, texts: list[str]) -> None:
        self._serial = bool(texts) and all(map(_SERIAL.fullmatch, texts))
        if self._serial:
            self._notes["serial"] = f"times such as {texts[0]} were read as a spreadsheet's count of days"
        # Few epoch numbers look like a date, so many that all do are no accident.
        if len({text[:10] for text in texts}) >= 20 and all(map(_SHORT_DATE.fullmatch, texts)):
            raise FileError(
                f"times such as {texts[0]} look like dates, and could be epoch milliseconds. "
                "If they are dates, give --time-format, such as %y%m%d%H%M%S."
            )

    def _written(self, text: str) -> Written:
        if self._serial and _SERIAL.fullmatch(text):
            days = float(text.replace(",", ".")) - _SERIAL_OF_EPOCH
            return Written(dict.fromkeys((DAY_FIRST, MONTH_FIRST), round(days * DAY / SECOND) * SECOND))
        return parse_written(text)

    def _have_no_offset(self, parsed: Parsed) -> Mask:
        """A time has no offset if the zone changes its reading. Texts that differ only in digits share the answer."""
        is_local = np.zeros(len(parsed.times), bool)
        rows = (parsed.times > UNREADABLE).nonzero()[0].tolist()
        shapes = [str(parsed.values[row]).translate(_ZEROS) for row in rows]
        examples = dict(zip(shapes, rows, strict=True))
        moved = parse_times([parsed.values[row] for row in examples.values()], _ELSEWHERE, self._pattern)
        answers = dict(zip(examples, (moved != parsed.times[list(examples.values())]).tolist(), strict=True))
        is_local[rows] = list(map(answers.__getitem__, shapes))
        return is_local


def _as_epochs(values: Sequence[Any]) -> Sequence[Any]:
    """A table's epoch numbers are text, which is read far faster as numbers."""
    if (
        isinstance(values, list)
        and values
        and isinstance(values[0], str)
        and values[0].isdigit()
        and set(map(type, values)) == {str}
    ):
        digits = "".join(values)
        if digits.isascii() and digits.isdigit() and set(map(len, values)) <= _EPOCH_LENGTHS:
            return list(map(int, values))
    return values
