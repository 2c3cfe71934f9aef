"""Finds the column of a sample that has the events' times, for `guessing`."""

import re
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from sketchcore.arrays import Ints
from sketchstream.errors import SketchstreamError
from sketchstream.infer.columns import Column, Sample
from sketchstream_topologies.definition.fields import names_an_end
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.columns import UNREADABLE, parse_times
from sketchstream_topologies.times.written import parse_written

# The best first. A producer's own clock beats that of whatever passed the event on.
_NAMES = ("ts", "timestamp", "eventtime", "derivedtstamp", "collectortstamp", "datetime", "time", "timeiso8601")
_TIMELY = {"ts", "time", "timestamp", "tstamp", "date", "datetime", "at", "day", "when", "msec", "epoch"}
_STARTS = {"start", "started", "begin", "beginning", "from"}
_DAYS = [
    f"{a}{mark}{b}{mark}{year}" for a, b in (("%d", "%m"), ("%m", "%d")) for mark in "/.-" for year in ("%Y", "%y")
]
_DAYS += ["%d-%b-%y", "%d %b %y"]
_CLOCKS = (
    "%H:%M:%S",
    "%H:%M",
    "%H:%M:%S.%f",
    "%I:%M:%S %p",
    "%I:%M %p",
    "%H.%M",
    "%H.%M.%S",
    "%H:%M:%S %z",
    "%H:%M %z",
)
_PATTERNS = [*_DAYS, *(f"{day}{gap}{clock}" for day in _DAYS for gap in (" ", ", ", "T") for clock in _CLOCKS)]
# The years 1982 to 2039, in which a bare number may be a time.
_RECENT = range(4 * 10**11, 22 * 10**11)
_LOOKED_AT = 200


@dataclass(frozen=True, slots=True)
class TimeGuess:
    """The column that seems to hold the events' times, and their strptime pattern if they need one."""

    column: Column
    pattern: str | None
    # Set where the time of day has a column of its own, which only a file's `--field` can add.
    clock: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.column, *filter(None, [self.clock])]

    @property
    def source(self) -> str:
        return " + ".join(column.source for column in self.columns)

    @property
    def values(self) -> list[Any]:
        if self.clock:
            return [f"{day} {clock}" for day, clock in zip(self.column.values, self.clock.values, strict=True)]
        return self.column.values

    def instants(self) -> Ints:
        """Each row's time, or UNREADABLE, roughly: good enough to tell how far apart a meter's readings are."""
        values = self.values
        times = parse_times(values, pattern=self.pattern)
        for row in (times <= UNREADABLE).nonzero()[0].tolist():
            times[row] = next(iter(parse_written(str(values[row])).walls.values()), UNREADABLE)
        return times


def is_time(column: Column, pattern: str | None = None) -> bool:
    texts = column.texts[:_LOOKED_AT]
    times = parse_times(texts, UTC, pattern).tolist()
    if pattern:
        return sum(time > UNREADABLE for time in times) > len(texts) / 2
    if column.is_number or column.mostly(r"\d+$"):
        is_named = not (_TIMELY | _STARTS | {"end"}).isdisjoint(column.words) or "".join(column.words) in _NAMES
        is_epoch = sum(time in _RECENT for time in times) > len(texts) / 2
        is_serial = column.in_table_file and column.mostly(r"[3-6]\d{4}([.,]\d+)?$")
        return (is_epoch and (is_named or column.name.isdigit())) or (is_serial and is_named)
    readable = (time > UNREADABLE or bool(parse_written(text).walls) for text, time in zip(texts, times, strict=True))
    return sum(readable) > len(texts) / 2


def guess_time(sample: Sample, pattern: str | None) -> TimeGuess | None:
    def rank(column: Column) -> tuple[bool, int, bool, bool, bool]:
        name = "".join(column.words)
        return (
            len(column.texts) < len(column.values) / 2,
            _NAMES.index(name) if name in _NAMES else len(_NAMES),
            _STARTS.isdisjoint(column.words),
            column.distinct == 1,
            _TIMELY.isdisjoint(column.words),
        )

    column = min((column for column in sample.columns if is_time(column, pattern)), key=rank, default=None)
    if column is None:
        if pattern:
            raise SketchstreamError(f"No column has times in the format {quoted(pattern)}. Check --time-format.")
        return None
    clocks = [other for other in sample.columns if other.mostly(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$")]
    clocks = sorted(clocks, key=lambda other: names_an_end([other.name]))
    clock = None if column.is_number or column.mostly(".*:") else next(iter(clocks), None)
    time = TimeGuess(column, pattern, clock)
    return time if pattern else replace(time, pattern=_pattern_of(time, is_file=sample.is_file))


def _pattern_of(time: TimeGuess, *, is_file: bool) -> str | None:
    """The strptime pattern of times whose form leaves the date open, or None.

    A topic has no later rows to decide how a date is written, so its topology must say. A file's says it if the
    sample shows it, for the next file may not.
    """
    values = time.values if is_file else time.column.texts
    texts = list(dict.fromkeys(text.strip() for text in values if isinstance(text, str) and parse_written(text).walls))
    if not texts or (parse_times(texts) > UNREADABLE).mean() > 0.5:
        return None
    likely = [pattern for pattern in _PATTERNS if _has_marks_of(pattern, texts[0])]
    counts = {pattern: int((parse_times(texts, UTC, pattern) > UNREADABLE).sum()) for pattern in likely}
    best = [pattern for pattern, count in counts.items() if count and count == max(counts.values())]
    if is_file:
        return best[0] if len(best) == 1 and counts[best[0]] == len(texts) else None
    if len(best) != 1:
        raise SketchstreamError(
            f"The sample does not show how to read times such as {quoted(texts[0])}. "
            "Say so with --time-format, such as '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'."
        )
    return best[0]


def _has_marks_of(pattern: str, text: str) -> bool:
    """Whether the text has the pattern's punctuation. Trying every pattern on every text would take long."""
    shape = "(?:[0-9]+|[A-Za-z]{2,3}|[-+][0-9:]+|Z)".join(map(re.escape, re.split("%.", pattern)))
    return bool(re.fullmatch(shape, " ".join(text.split())))
