"""The reading store's record of when each register's energy is in the sketches, where it cannot be taken back.

A reading that arrives inside such a span adds nothing, and one beside it counts from the level at the span's edge. So
however the readings arrive, no stretch of a register is counted twice.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Array, Floats, Hashes, Ints, Mask, lengths_of_runs, run_starts
from sketchcore.encoding import pack, unpack
from sketchcore.keys import hash_keys
from sketchstream_topologies.definition.topology import MeterRules
from sketchstream_topologies.meters.readings import KWH, LEVEL, REGISTER, cells, latest_of_each, places_of
from sketchstream_topologies.meters.storage.registers import Steps
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.lengths import DAY, HOUR, SECOND


def settled_name(revision: int) -> str:
    return f"settled/{revision}"


@dataclass(frozen=True, slots=True)
class Settled:
    """The spans of time for which each meter's register energy is in the sketches.

    Spans [start, end) in order of meter and time, of which none meet. A lone reading is a span of no length.

    `opening` and `closing` are the register's levels at the edges. `last_read` is the last level that was read and not
    worked out, or NaN.
    """

    meters: Hashes
    start: Ints
    end: Ints
    opening: Floats
    closing: Floats
    last_read: Floats

    @classmethod
    def none(cls) -> "Settled":
        return cls(NO_HASHES, NO_INTS, NO_INTS, *[np.empty(0)] * 3)

    @classmethod
    def of(cls, rows: Rows, rules: MeterRules) -> "Settled":
        """What rows settle by going into the sketches."""
        register, level, kwh = rows.numbers(REGISTER), rows.numbers(LEVEL), rows.numbers(KWH)
        opening, grid = np.where(np.isnan(level), register, level), rules.tier.grid
        chosen = np.where(np.isnan(kwh), opening > 0, ~np.isnan(opening))
        times, opening, kwh = rows.times[chosen], opening[chosen], kwh[chosen]
        # A local day may have 25 hours.
        ends = np.where(np.isnan(kwh), times, grid.floors(times + grid.length + 2 * HOUR * (grid.length == DAY)))
        read = np.where(np.isnan(level), register, np.nan)[chosen]
        meters = hash_keys(rows.keys(rules.id))[chosen]
        return cls.joined([cls(meters, times, ends, opening, opening + np.nan_to_num(kwh), read)])

    @classmethod
    def joined(cls, parts: list["Settled"]) -> "Settled":
        spans = cls(*map(np.concatenate, zip(*(part._columns for part in parts), strict=True)))
        if not len(spans):
            return spans
        spans = spans[np.lexsort((spans.end == spans.start, spans.start, spans.meters))]
        codes, places, lasting = spans._codes, np.arange(len(spans)), spans.end > spans.start
        reached = np.maximum.accumulate(cells(codes, spans.end))
        firsts = np.append(True, cells(codes, spans.start)[1:] > reached[:-1]).nonzero()[0]

        def last(among: Mask) -> Ints:
            return np.maximum(firsts, np.maximum.reduceat(np.where(among, places, 0), firsts))

        lasts, read = last(lasting), last(lasting & ~np.isnan(spans.last_read))
        return replace(
            spans[firsts], end=spans.end[lasts], closing=spans.closing[lasts], last_read=spans.last_read[read]
        )

    def __len__(self) -> int:
        return len(self.meters)

    def __getitem__(self, chosen: Array) -> "Settled":
        return Settled(*(column[chosen] for column in self._columns))

    @property
    def _columns(self) -> list[Any]:
        return [getattr(self, column.name) for column in fields(self)]

    @property
    def _codes(self) -> Ints:
        """Numbers the meters."""
        starts = run_starts(self.meters)
        return np.repeat(np.arange(len(starts)), lengths_of_runs(starts, len(self)))

    def newest(self, most: int) -> tuple["Settled", int]:
        """No more than so many spans, and the time before which some have been forgotten."""
        if len(self) <= most:
            return self, BEGINNING
        forgotten = int(np.sort(self.end)[-most - 1])
        return self[self.end > forgotten], forgotten

    def values_of_kept(self, rows: Rows, meter: str, kept_from: int) -> Floats:
        """The value that each kept row stands for. The rows are in order of meter and time.

        What came before the oldest kept interval is gone, and the level worked out for it stands in for that. If that
        level was a share of a gap, a late reading from the gap may be below it, and then counts as that level.
        """
        keys, level, edge = rows.keys(meter), rows.numbers(LEVEL), self[self.end == kept_from]
        values = np.where((rows.times == kept_from) & ~np.isnan(level), level, rows.numbers(REGISTER))
        places = places_of(keys.hashes, edge.meters)[keys.codes]
        closing, last_read = np.append(edge.closing, np.nan)[places], np.append(edge.last_read, np.nan)[places]
        values = np.where((rows.times == kept_from) & (places >= 0) & ~np.isnan(values), closing, values)
        in_gap = (values > 0) & (values >= last_read) & (values <= closing)
        past_gap = np.append(0, ((values > 0) & ~in_gap).cumsum())
        return np.where(in_gap & (past_gap[1:] == past_gap[keys.codes.searchsorted(keys.codes)]), closing, values)

    def new_steps(self, rows: Rows, rules: MeterRules) -> Steps:
        """The steps that readings add to what is settled. The rows are in order of meter and time."""
        keys = rows.keys(rules.id)
        spans = self[np.isin(self.meters, keys.hashes)]
        codes = keys.hashes.searchsorted(spans.meters)
        starts, ends = cells(codes, spans.start), cells(codes, spans.end)

        def edges(times: Ints, levels: Floats) -> Rows:
            like = rows[keys.codes.searchsorted(codes)]
            return replace(like, times=times, columns={**like.columns, REGISTER: levels})

        at = cells(keys.codes, rows.times)
        outside = rows[starts.searchsorted(at, "right") == ends.searchsorted(at)]
        anchors = latest_of_each(
            [outside, edges(spans.start, spans.opening), edges(spans.end, spans.closing)], rules.id
        )[0]
        steps = Steps.between(anchors, anchors.numbers(REGISTER), rules)

        owners = keys.hashes.searchsorted(hash_keys(steps.sources.keys(rules.id)))
        low, high = cells(owners, steps.sources.times), cells(owners, steps.until)
        # History that is loaded in order of time will fill the gap up to a later span, and must find it open.
        before, after = np.zeros(len(low), np.int64), high - low
        before[1:] = np.where(high[:-1] == low[1:], after[:-1], 0)
        bridges = np.isin(high, starts) & (after > np.maximum(before, rules.tier.grid.length // SECOND))
        return steps[spans.leave_open(steps, rules.id) & ~bridges & ~steps.unconfirmed(rules)]

    def leave_open(self, steps: Steps, meter: str) -> Mask:
        """The steps of which no part is settled."""
        spans = self[(self.end > self.start) & (self.end > steps.sources.times.min(initial=END))]
        if not len(spans):
            return np.ones(len(steps.until), bool)
        codes = np.unique(np.append(spans.meters, hash_keys(steps.sources.keys(meter))), return_inverse=True)[1]
        own, owners = codes[: len(spans)], codes[len(spans) :]
        begun = cells(own, spans.start).searchsorted(cells(owners, steps.until))
        is_open: Mask = begun == cells(own, spans.end).searchsorted(cells(owners, steps.sources.times), "right")
        return is_open

    def to_bytes(self) -> bytes:
        return pack("settled", self._columns)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Settled":
        return cls(*unpack(data, "settled")[1])
