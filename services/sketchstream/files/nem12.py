"""Reads NEM12, the Australian market's file of interval meter data, as a table of readings for `formats`.

A 200 record names a meter's channel, and each 300 record after it has a day of that channel's values.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeGuard

from sketchstream.files.batches import Contents, Notes, TableBatch
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import Layout
from sketchstream.files.quoting import Splitter
from sketchstream.files.tables import Row, table_batch
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.values import as_number
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.instants import zone_named
from sketchstream_topologies.times.lengths import DAY, MINUTE, format_length

_LAYOUT = Layout(0, ["ts", "meter_id", "kwh", "nmi", "channel", "quality"])
# The market's time is ten hours ahead of UTC all year, as Queensland's is.
_ZONE = "Australia/Brisbane"
_RECORD = re.compile(r'^"?([1-59]00)"? *([,;\t|])', re.MULTILINE)
_KWH_IN = {"wh": 0.001, "kwh": 1, "mwh": 1000}
# By a channel's first letter: taken from the grid, net, and fed into it. The others are reactive, or check these.
_SIGNS = {"E": 1, "N": 1, "B": -1}
# A record becomes up to 288 rows.
_RECORDS_AT_ONCE = 200


@dataclass(frozen=True, slots=True)
class _Channel:
    """What a 200 record says. `factor` turns a value into net kWh, and is 0 for a channel that is not read."""

    nmi: str
    suffix: str
    unit: str
    factor: float
    length: int


def is_nem12(lines: list[str]) -> bool:
    """Portals leave out the 100 record, so a channel and its first day will do too."""
    text = "\n".join(lines[:10])
    return bool(re.search(r"(?im)^\W?100\W+NEM12\b|^\W?200\W.*wh\W+\d+\b.*\n\W?300\W+\d{8}\W", text))


def nem12(head: str, chunks: Iterable[str], interval: int | None, notes: Notes) -> Contents:
    """`chunks` begin with `head`. Finer values are added up to `interval`, or else to the coarsest in `head`."""
    separator = found[2] if (found := _RECORD.search(head)) else ","
    splitter = Splitter(separator, quotes=True)
    records = (row for first, lines in line_blocks(chunks) for row in splitter.rows(first, lines, last=True))
    if not interval:
        rows = Splitter(separator, quotes=True).rows(1, head.split("\n")[:-1], last=True)
        channels = (_channel_of(list(map(str.strip, cells))) for _, cells in rows if _is_record(cells, "200"))
        interval = max((channel.length for channel in channels if channel and channel.factor), default=None)
    batches = _Days(interval, notes).batches(_with_gaps(records))
    return Contents("nem12", _LAYOUT.names, batches, _LAYOUT.headings, zone=zone_named(_ZONE))


def _is_record(cells: list[str] | Rejection, kind: str) -> TypeGuard[list[str]]:
    return isinstance(cells, list) and "".join(cells[:1]).strip() == kind


def _channel_of(cells: list[str]) -> _Channel | None:
    cells = cells + [""] * 9
    suffix, unit, minutes = cells[4].upper() or "E1", cells[7], as_number(cells[8])
    if not (minutes >= 1 and minutes.is_integer() and DAY % (minutes * MINUTE) == 0):
        return None
    factor = _SIGNS.get(suffix[0], 0) * _KWH_IN.get(unit.lower(), 0)
    return _Channel(cells[1], suffix, unit, factor, int(minutes) * MINUTE)


def _with_gaps(records: Iterable[Row]) -> Iterator[Row]:
    """Empties the values of a day that the 400 records after it mark N, for no data. They are written as zeros."""
    day: tuple[int, list[str]] | None = None
    for line, cells in records:
        if day and _is_record(cells, "400"):
            first, last, quality = (cell.strip() for cell in [*cells, "", "", ""][1:4])
            for number, value in enumerate(day[1][2:], 1) if quality == "N" else ():
                if as_number(first) <= number <= as_number(last) and not value.strip()[:1].isalpha():
                    day[1][1 + number] = ""
        elif isinstance(cells, Rejection) or "".join(cells).strip():
            yield from [day] if day else ()
            if not (day := (line, cells) if _is_record(cells, "300") else None):
                yield line, cells
    yield from [day] if day else ()


class _Days:
    """A reader of one file's records in order."""

    def __init__(self, interval: int | None, notes: Notes) -> None:
        self._interval, self._notes = interval, notes
        self._channel: _Channel | None = None

    def batches(self, records: Iterable[Row]) -> Iterator[TableBatch]:
        rows: list[Row] = []
        kind = ""
        for count, (line, record) in enumerate(records, 1):
            if isinstance(record, Rejection):
                rows.append((line, record))
            elif any(cells := [cell.strip() for cell in record]):
                kind = cells[0]
                rows += [(line, row) for row in self._rows(cells)]
            if count % _RECORDS_AT_ONCE == 0:
                yield table_batch(rows, _LAYOUT)
                rows = []
        if kind != "900":
            self._notes["end"] = "the file does not end in a 900 record, so it may be cut short"
        yield table_batch(rows, _LAYOUT)

    def _rows(self, cells: list[str]) -> Iterable[list[str] | Rejection]:
        if cells[0] == "200":
            self._channel = _channel_of(cells)
            if self._channel:
                self._begin(self._channel)
        elif cells[0] == "300" and self._channel:
            return self._day(self._channel, cells) if self._channel.factor else []
        elif cells[0] == "300":
            return [Rejection("invalid_nem12", "the 200 record above this day is missing, or has no interval length")]
        elif cells[0] not in ("100", "400", "500", "900"):
            return [Rejection("invalid_nem12", f"{quoted(cells[0])} begins no record of NEM12")]
        return []

    def _begin(self, channel: _Channel) -> None:
        suffix = channel.suffix
        if not channel.factor:
            self._notes[f"channel {suffix[0]}"] = f"channel {quoted(suffix)} in {quoted(channel.unit)} was left out"
            return
        self._interval = self._interval or channel.length
        if suffix != "E1":
            self._notes["channels"] = (
                f"each channel but E1 is a meter of its own, such as {quoted(f'{channel.nmi} {suffix}')}, "
                "and the B channels are export"
            )

    def _day(self, channel: _Channel, cells: list[str]) -> Iterator[list[str] | Rejection]:
        count = DAY // channel.length
        values, quality = list(map(as_number, cells[2 : 2 + count])), "".join(cells[2 + count : 3 + count])
        try:
            day = datetime.fromisoformat(cells[1])
        except (ValueError, IndexError):
            day = None
        if not day or day.year > 9998 or len(values) < count or math.inf in values or not quality[:1].isalpha():
            yield Rejection("invalid_nem12", f"the record is not a date, {count} values and their quality")
            return
        if quality == "N":
            yield Rejection("missing_reading", "the day's quality is N, for no data")
            return
        assert self._interval
        short, long = format_length(channel.length), format_length(self._interval)
        parts, rest = divmod(self._interval, channel.length)
        if rest:
            fitting = format_length(math.lcm(self._interval, channel.length))
            yield Rejection("invalid_nem12", f"values for {short} do not add up to {long}; --set interval={fitting}")
            return
        if parts > 1:
            self._notes["added"] = (
                f"values for {short} were added up to {long}; --set interval={short} keeps them apart"
            )
        meter = channel.nmi if channel.suffix == "E1" else f"{channel.nmi} {channel.suffix}"
        for first in range(0, count, parts):
            start = day + timedelta(milliseconds=first * channel.length)
            kwh = "" if math.isnan(added := sum(values[first : first + parts])) else f"{added * channel.factor:.6f}"
            yield [start.isoformat(), meter, kwh, channel.nmi, channel.suffix, quality]
