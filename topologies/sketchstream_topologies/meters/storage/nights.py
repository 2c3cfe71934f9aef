"""Tells the two passes through a repeated hour apart, for readings that a topic gives `ReadingStore` in local time.

A meter's first value for a time goes to the first pass, and another value to the second. The same value again is taken
for a resend. Each interval for which that may be wrong is counted as a doubt, of which answers warn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchcore.encoding import pack, unpack
from sketchcore.keys import hash_keys
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.readings import FIRST_PASS, KWH, REGISTER
from sketchstream_topologies.rows import NO_STAMP, Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch, compressed
from sketchstream_topologies.state.manifest import Night
from sketchstream_topologies.times.grid import BEGINNING, Grid
from sketchstream_topologies.times.lengths import DAY
from sketchstream_topologies.times.repeated import second_passes

# A doubt may end when the other pass gets its reading, or be for good.
_CLEAR, _UNPAIRED, _UNSURE = range(3)
# A row for each meter and interval of the first pass. `times` and `values` have one for each pass.
_SEEN = np.dtype([("meter", "u8"), ("interval", "i8"), ("times", "i8", 2), ("values", "f8", 2), ("doubt", "i8")])
_Seen = np.ndarray[tuple[int, ...], np.dtype[np.void]]


@dataclass(slots=True)
class _Pair:
    """What a meter has sent for one local interval. A time is BEGINNING where a pass has nothing."""

    times: list[int]
    values: list[float]
    doubt: int

    def take(self, time: int, value: float, *, went_back: bool, surely_first: bool) -> int:
        """Returns the reading's pass."""
        has_first, has_second = (each != BEGINNING for each in self.times)
        known = list(zip(self.times, self.values, strict=True))
        if (time, value) in known:
            number = known.index((time, value))
        elif has_second and time > self.times[1]:
            number = 1
        elif not has_first:
            number = int(went_back and not has_second)
            # The first pass has come after the second, or else the two are the wrong way round.
            self.doubt = _UNSURE if has_second else self.doubt
        elif not has_second:
            number = int(went_back or time <= self.times[0])
        else:
            # It corrects one of the two.
            number, self.doubt = 1, _UNSURE
        self.times[number], self.values[number] = time, value
        if number and surely_first:
            # It is a correction, or else its record's timestamp is wrong.
            self.doubt = _UNSURE
        elif self.doubt != _UNSURE:
            self.doubt = _CLEAR if BEGINNING not in self.times or surely_first else _UNPAIRED
        return number


class Nights:
    """A partition's record of the readings in each repeated hour, by which `ReadingStore` finds their true times.

    `nights` is changed in place. `store` writes the blobs that go with it.
    """

    def __init__(self, topology: Topology, nights: dict[int, Night], blob_reader: BlobReader) -> None:
        assert topology.meters
        self._rules, self._zone, self._nights, self._blob_reader = (
            topology.meters,
            topology.time.zone,
            nights,
            blob_reader,
        )
        self._changed: dict[int, _Seen] = {}

    def resolved(self, rows: Rows) -> tuple[Rows, int]:
        """The rows at their true times, and how many more they are: a register that changes pass is sent again."""
        if FIRST_PASS not in rows.columns:
            return rows, 0
        columns = dict(rows.columns)
        del columns[FIRST_PASS]
        twice = (~np.isnan(rows.numbers(FIRST_PASS))).nonzero()[0]
        firsts, grid = rows.numbers(FIRST_PASS)[twice].astype(np.int64), self._rules.tier.grid
        seconds, days = second_passes(firsts, self._zone), Grid(DAY, self._zone).floors(firsts)
        stamps, register = rows.all_stamps[twice], rows.numbers(REGISTER)[twice]
        later = grid.floors(seconds - (np.isnan(register) & self._rules.at_end))
        rows = replace(rows, times=rows.times.copy(), columns=columns)
        values = np.where(np.isnan(register), rows.numbers(KWH)[twice], register)
        # A record that was written before the second pass cannot be of it.
        early = (stamps != NO_STAMP) & (stamps < seconds)
        meters = hash_keys(rows.keys(self._rules.id))[twice]
        facts = meters, rows.times[twice], firsts, values, ~np.isnan(register), early
        numbers, displaced = np.zeros(len(twice), np.int64), np.full(len(twice), np.nan)
        apart = later != rows.times[twice]
        for day in np.unique(days[apart]).tolist():
            chosen = apart & (days == day)
            span = int(rows.times[twice][chosen].min()), grid.end(int(later[chosen].max()))
            numbers[chosen], displaced[chosen] = zip(*self._passes(day, span, [f[chosen] for f in facts]), strict=True)
        rows.times[twice[numbers == 1]] = later[numbers == 1]
        if not (moved := ~np.isnan(displaced)).any():
            return rows, 0
        copies = rows[twice[moved]]
        copies = replace(copies, times=later[moved], columns={**copies.columns, REGISTER: displaced[moved]})
        order = np.argsort(np.append(np.arange(len(rows)), twice[moved]), kind="stable")
        return Rows.joined([rows, copies])[order], len(copies)

    def _passes(self, day: int, span: tuple[int, int], facts: list[np.ndarray]) -> list[tuple[int, float]]:
        """Each reading's pass, and the register value, or NaN, that it moves from the first pass to the second."""
        night = self._nights.get(day, Night(*span, 0, None))
        seen = (
            np.empty(0, _SEEN) if night.revision is None else self._blob_reader.load(_name(day, night.revision), _parse)
        )
        concerned = np.isin(seen["meter"], facts[0])
        meters: dict[int, dict[int, _Pair]] = {}
        for meter, interval, *state in zip(
            *(seen[concerned][name].tolist() for name in _SEEN.names or ()), strict=True
        ):
            meters.setdefault(meter, {})[interval] = _Pair(*state)
        room = self._rules.max_meters - len(np.unique(seen["meter"]))
        doubts, found = night.doubts - np.count_nonzero(seen[concerned]["doubt"]), []

        for meter, interval, time, value, runs, early in zip(*(column.tolist() for column in facts), strict=True):
            room -= meter not in meters
            if meter not in meters and room < 0:
                doubts += 1
                found.append((0, np.nan))
                continue
            pairs = meters.setdefault(meter, {})
            went_back = any(each.times[0] > time for each in pairs.values())
            pair = pairs.setdefault(interval, _Pair([BEGINNING, BEGINNING], [np.nan, np.nan], _CLEAR))
            was_unpaired = pair.times[1] == BEGINNING
            number = pair.take(time, value, went_back=went_back, surely_first=early)
            if runs and number and was_unpaired and pair.values[0] / 2 < value < pair.values[0]:
                # A register rises, unless it starts anew, so the lower value is the earlier one.
                pair.times.reverse()
                pair.values.reverse()
                found.append((0, pair.values[1]))
            else:
                found.append((number, np.nan))

        updated = np.array(list(_rows_of(meters)), _SEEN)
        self._changed[day] = np.concatenate([seen[~concerned], updated])
        doubts += np.count_nonzero(updated["doubt"])
        self._nights[day] = Night(min(night.start, span[0]), max(night.end, span[1]), int(doubts), night.revision)
        return found

    def store(self, writes: WriteBatch, revision: int, kept_from: int) -> None:
        """Writes the changed nights, and forgets the readings of expired ones, unless they are still coming."""
        for day, night in self._nights.items():
            if night.revision is not None and (day in self._changed or night.end < kept_from):
                writes.remove([_name(day, night.revision)])
                self._nights[day] = night._replace(revision=None)
        for day, seen in self._changed.items():
            self._nights[day] = self._nights[day]._replace(revision=revision)
            writes.write(_name(day, revision), compressed(pack("night", [seen[name] for name in _SEEN.names or ()])))
        self._changed = {}


def _rows_of(meters: dict[int, dict[int, _Pair]]) -> Iterator[tuple[object, ...]]:
    for meter, pairs in meters.items():
        yield from ((meter, interval, pair.times, pair.values, pair.doubt) for interval, pair in pairs.items())


def _name(day: int, revision: int) -> str:
    return f"night/{day}/{revision}"


def _parse(data: bytes) -> _Seen:
    columns = unpack(data, "night")[1]
    seen = np.empty(len(columns[0]), _SEEN)
    for name, column in zip(_SEEN.names or (), columns, strict=True):
        seen[name] = column
    return seen
