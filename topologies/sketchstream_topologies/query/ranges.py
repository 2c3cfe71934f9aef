"""Turns a request's `window`, `from`, `until`, `every` and `span` into ranges of time, for planning."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from itertools import islice

from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.request import Scope
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING, Grid, midnight
from sketchstream_topologies.times.instants import EARLIEST, from_datetime, parse_instant, to_datetime
from sketchstream_topologies.times.lengths import DAY, format_length, parse_length
from sketchstream_topologies.validation import ValidationError, at

MAX_POINTS = 10_000
_CALENDAR = {"minute": "1m", "hour": "1h", "day": "1d"}


def asked_range(scope: Scope, snapshot: Snapshot) -> tuple[int, int]:
    """[start, end) as asked, which starts at BEGINNING for all time."""
    zone = snapshot.topology.zone
    until = snapshot.default_until if scope.until is None else scope.until
    with at("until"):
        end = snapshot.now if until == "now" else snapshot.latest if until == "latest" else parse_instant(until, zone)
    if scope.start is not None:
        if scope.window is not None:
            raise ValidationError("window", "give this or `from`, not both")
        with at("from"):
            start = parse_instant(scope.start, zone)
            if start >= end and until not in ("now", "latest"):
                raise ValueError("this must be before `until`")
        return start, max(end, start + 1)
    if scope.window in (None, "all"):
        return BEGINNING, end
    with at("window"):
        return earlier(end, parse_length(scope.window or ""), zone), end


def earlier(instant: int, length: int, zone: tzinfo) -> int:
    """The instant that lies `length` before another.

    Whole days before a local midnight lead to a local midnight. Any other length is time that has passed.
    """
    if zone is not UTC and length % DAY == 0 and Grid(DAY, zone).floor(instant) == instant:
        return shifted(instant, length, zone)
    return max(instant - length, EARLIEST - DAY)


def shifted(instant: int, length: int, zone: tzinfo) -> int:
    """The instant that lies `length` before another, for a comparison.

    The same local time, for a length of whole days: 18:00 is compared with 18:00 across a change of the clocks.
    """
    if length % DAY:
        return instant - length
    return from_datetime(to_datetime(instant, zone) - timedelta(milliseconds=length))


@dataclass(frozen=True, slots=True)
class Period:
    """A length of time, or a calendar `week` or `month`. Periods keep to the local clock and calendar."""

    name: str
    length: int
    zone: tzinfo

    @classmethod
    def parse(cls, text: str, grid: Grid) -> "Period":
        if text in ("week", "month"):
            return cls(text, (7 if text == "week" else 31) * DAY, grid.zone)
        try:
            length = parse_length(_CALENDAR.get(text, text))
        except ValueError as error:
            raise ValueError(f"{error}, or day, week or month") from None
        if length % grid.length:
            raise ValueError(f"this is kept in panes of {format_length(grid.length)}; use a multiple of that")
        return cls("", length, grid.zone)

    def floor(self, instant: int, grid: Grid) -> int:
        day = to_datetime(instant, self.zone).date()
        if self.name:
            return midnight(day - timedelta(day.weekday()) if self.name == "week" else day.replace(day=1), self.zone)
        if DAY % self.length == 0 or self.length % DAY == 0:
            return Grid(min(self.length, DAY), self.zone).floor(instant)
        return grid.floor(instant)

    def after(self, start: int) -> int:
        if DAY % self.length == 0:
            return Grid(self.length, self.zone).end(start)
        if self.length % DAY:
            return start + self.length
        day = to_datetime(start, self.zone).date() + timedelta(self.length // DAY)
        return midnight(day.replace(day=1) if self.name == "month" else day, self.zone)

    def before(self, end: int) -> int:
        if self.name != "month":
            return earlier(end, self.length, self.zone)
        moment = to_datetime(end, self.zone)
        last = date(moment.year, moment.month, 1) - timedelta(1)
        return from_datetime(moment.replace(year=last.year, month=last.month, day=min(moment.day, last.day)))


def points(start: int, end: int, every: Period, span: Period | None, grid: Grid) -> list[tuple[int, int]]:
    """A range for each period, cut off at `start` and `end`. With `span`, that much before each period's end."""

    def periods() -> Iterator[tuple[int, int]]:
        begins = every.floor(start, grid)
        while begins < end:
            ends = every.after(begins)
            yield max(begins, start), min(ends, end)
            begins = ends

    found = list(islice(periods(), MAX_POINTS + 1))
    if len(found) > MAX_POINTS:
        raise RequestError(
            "too_large", f"a series has at most {MAX_POINTS:,} points; raise `every` or shorten the range"
        )
    return [(span.before(ends), ends) for _, ends in found] if span else found
