"""Turns running registers into energy per interval, spreading a gap evenly over the intervals it covers."""

from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Floats, Ints, Mask, run_starts
from sketchcore.keys import Keys
from sketchstream_topologies.definition.topology import MeterRules
from sketchstream_topologies.meters import register_steps
from sketchstream_topologies.meters.readings import (
    KWH,
    LEVEL,
    PER_KWH,
    REGISTER,
    cells,
    first_cells,
    latest_of_each,
    most_energy,
    were_sent,
)
from sketchstream_topologies.meters.register_steps import REACH
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.lengths import HOUR

# More than a house draws. Larger meters are judged by their own neighbouring readings.
_MODEST_KW = 50


@dataclass(frozen=True, slots=True)
class Stretches:
    """For each meter with a new register reading, the cells [low, high) whose energy may have changed."""

    low: Ints
    high: Ints
    wants_earlier: bool
    wants_later: bool

    @classmethod
    def around(cls, rows: Rows, new: Rows, meter: str) -> "Stretches":
        """`rows` are sorted by meter and time, and include `new`."""
        new = new[~np.isnan(new.numbers(REGISTER))]
        keys, new_keys = rows.keys(meter), new.keys(meter)
        codes = keys.hashes.searchsorted(new_keys.hashes[new_keys.codes])
        touched = np.sort(cells(codes, new.times))
        meters = np.sort(codes)
        starts = run_starts(meters)
        meters, first, last = meters[starts], touched[starts], touched[np.append(starts[1:], len(touched)) - 1]

        anchors = cells(keys.codes, rows.times)[rows.numbers(REGISTER) > 0]
        begin, end = first_cells(meters), first_cells(meters + 1)
        below, above = anchors.searchsorted(first), anchors.searchsorted(last, "right")
        # Verdicts change up to REACH readings away, and each of those depends on as many more.
        has_earlier = below - anchors.searchsorted(begin) >= 2 * REACH
        has_later = anchors.searchsorted(end) - above >= 2 * REACH
        begin[has_earlier] = anchors[below[has_earlier] - REACH]
        end[has_later] = anchors[above[has_later] + REACH]
        return cls(begin, end, not has_earlier.all(), not has_later.all())

    def hold(self, wanted: Ints) -> Mask:
        place = self.low.searchsorted(wanted, "right") - 1
        return (place >= 0) & (wanted < self.high[place])


def with_energy(rows: Rows, stretches: Stretches, rules: MeterRules, kept_from: int) -> tuple[Rows, Ints]:
    """The rows with the stretches' energy worked out anew, and the times of all that may have changed."""
    meters = rows.keys(rules.id).codes
    row_cells = cells(meters, rows.times)
    # What came before the oldest kept interval is gone, and the level worked out for it stands in for that.
    stands_in = (rows.times == kept_from) & ~np.isnan(rows.numbers(LEVEL))
    values = np.where(stands_in, rows.numbers(LEVEL), rows.numbers(REGISTER))
    anchors = (~np.isnan(values)).nonzero()[0]
    anchors = anchors[register_steps.believed(meters[anchors], values[anchors])]
    sources, times, energy, levels = _spread(anchors, meters[anchors], rows.times[anchors], values[anchors], rules)
    wanted = stretches.hold(cells(meters[sources], times))
    sources, times, energy, levels = sources[wanted], times[wanted], energy[wanted], levels[wanted]

    redone, register, sent = stretches.hold(row_cells), rows.numbers(REGISTER), were_sent(rows)
    kwh = np.where(redone & ~np.isnan(register), np.nan, rows.numbers(KWH))
    level = np.where(redone, np.nan, rows.numbers(LEVEL))
    places = np.minimum(row_cells.searchsorted(cells(meters[sources], times)), len(rows) - 1)
    taken = (row_cells[places] == cells(meters[sources], times)) & sent[places]
    # An interval whose energy was sent as such keeps it.
    read = taken & ~np.isnan(register[places])
    kwh[places[read]] = energy[read]
    level[places[read]] = np.where(levels[read] == register[places[read]], np.nan, levels[read])

    gaps = rows[sources[~taken]]
    blank = {name: np.full(len(gaps), np.nan) for name, column in gaps.columns.items() if not isinstance(column, Keys)}
    gaps = Rows(times[~taken], gaps.positions, {**gaps.columns, **blank, KWH: energy[~taken], LEVEL: levels[~taken]})
    kept = Rows(rows.times, rows.positions, {**rows.columns, KWH: kwh, LEVEL: level})[sent | ~redone]
    return latest_of_each([kept, gaps], rules.id)[0], np.append(rows.times[redone], gaps.times)


def _spread(
    anchors: Ints, meters: Ints, times: Ints, values: Floats, rules: MeterRules
) -> tuple[Ints, Ints, Floats, Floats]:
    """For each interval between believed readings: the row before it, its time, its energy, and its opening level."""
    if len(anchors) < 2:
        return anchors[:0], times[:0], values[:0], values[:0]
    grid = rules.tier.grid
    starts = grid.starts(int(times.min()), int(times.max()) + 1)
    intervals = starts.searchsorted(times)
    modest = _MODEST_KW * PER_KWH * grid.length / HOUR
    levels, energy = register_steps.steps(meters, intervals, values, most_energy(rules), modest)
    known = (~np.isnan(energy) & (np.diff(times) <= rules.tier.keep)).nonzero()[0]
    lengths = np.diff(intervals)[known]
    step, count = np.repeat(known, lengths), np.repeat(lengths, lengths)
    place = np.arange(len(step)) - np.repeat(lengths.cumsum() - lengths, lengths)
    # Whole milliwatt-hours that add up to the step exactly.
    share, spare = np.divmod(energy[step].astype(np.int64), count)
    before, after = share * place + spare * place // count, share * (place + 1) + spare * (place + 1) // count
    return anchors[step], starts[intervals[step] + place], (after - before).astype(np.float64), levels[step] + before
