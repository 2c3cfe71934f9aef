"""Turns running registers into energy per interval for the reading store, spreading a gap evenly over its intervals.

One step between two readings can become thousands of rows. So steps are worked out first, and spread a day at a time.
"""

from dataclasses import dataclass, replace

import numpy as np

from sketchcore.arrays import NO_INTS, Floats, Hashes, Ints, Mask, run_starts
from sketchcore.keys import Keys, hash_keys
from sketchstream_topologies.definition.topology import MeterRules
from sketchstream_topologies.meters.readings import (
    KWH,
    LEVEL,
    PER_KWH,
    REGISTER,
    cells,
    first_cells,
    latest_of_each,
    most_energy,
    places_of,
    were_sent,
)
from sketchstream_topologies.meters.storage import register_steps
from sketchstream_topologies.meters.storage.register_steps import REACH
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.lengths import HOUR

# More than a house draws. Larger meters are judged by their own neighbouring readings.
_MODEST_KW = 50


@dataclass(frozen=True, slots=True)
class Stretches:
    """The times [low, high) whose energy may change, for each meter with a new register reading, in order of hash."""

    meters: Hashes
    low: Ints
    high: Ints
    wants_earlier: Mask
    wants_later: Mask

    @classmethod
    def around(cls, rows: Rows, new: Rows, meter: str) -> "Stretches":
        """The stretches around the register readings `new`. `rows` include them, and are sorted by meter and time."""
        keys = rows.keys(meter)
        codes = keys.hashes.searchsorted(hash_keys(new.keys(meter)))
        touched, meters = np.sort(cells(codes, new.times)), np.sort(codes)
        starts = run_starts(meters)
        meters, first, last = meters[starts], touched[starts], touched[np.append(starts[1:], len(touched)) - 1]
        low = rows.times[keys.codes.searchsorted(meters)]
        high = rows.times[keys.codes.searchsorted(meters, "right") - 1] + 1

        running = rows.numbers(REGISTER) > 0
        anchors, times = cells(keys.codes, rows.times)[running], rows.times[running]
        below, above = anchors.searchsorted(first), anchors.searchsorted(last, "right")
        # Verdicts change up to REACH readings away, and each of those depends on as many more.
        has_earlier = below - anchors.searchsorted(first_cells(meters)) >= 2 * REACH
        has_later = anchors.searchsorted(first_cells(meters + 1)) - above >= 2 * REACH
        low[has_earlier] = times[below[has_earlier] - REACH]
        high[has_later] = times[above[has_later] + REACH]
        return cls(keys.hashes[meters], low, high, ~has_earlier, ~has_later)

    def hold(self, meters: Keys, times: Ints) -> Mask:
        place = places_of(meters.hashes, self.meters)[meters.codes]
        return (place >= 0) & (self.low[place] <= times) & (times < self.high[place])


@dataclass(frozen=True, slots=True)
class Steps:
    """The known energy from each believed reading, in `sources`, until the next, and the level that it counts from."""

    sources: Rows
    until: Ints
    energy: Floats
    levels: Floats
    # The start of every interval that any step touches.
    starts: Ints

    @classmethod
    def between(cls, rows: Rows, values: Floats, rules: MeterRules) -> "Steps":
        """The steps between readings sorted by meter and time. `values` has what each stands for, or NaN."""
        meters, grid = rows.keys(rules.id).codes, rules.tier.grid
        anchors = (~np.isnan(values)).nonzero()[0]
        anchors = anchors[register_steps.believed(meters[anchors], values[anchors])]
        if len(anchors) < 2:
            return cls(rows[:0], NO_INTS, values[:0], values[:0], NO_INTS)
        times = rows.times[anchors]
        starts = grid.starts(int(times.min()), int(times.max()) + 1)
        limits = most_energy(rules), _MODEST_KW * PER_KWH * grid.length / HOUR
        levels, energy = register_steps.steps(meters[anchors], starts.searchsorted(times), values[anchors], *limits)
        known = (~np.isnan(energy) & (np.diff(times) <= rules.tier.keep)).nonzero()[0]
        return cls(rows[anchors[known]], times[known + 1], energy[known], levels[known], starts)

    def __getitem__(self, chosen: Mask | slice) -> "Steps":
        return Steps(self.sources[chosen], self.until[chosen], self.energy[chosen], self.levels[chosen], self.starts)

    def unconfirmed(self, rules: MeterRules) -> Mask:
        """A meter's first or last step, if it would be a glitch's work and no reading beyond it can tell."""
        meters, times = self.sources.keys(rules.id).codes, self.sources.times
        rates = self.energy / ((self.until - times) / HOUR)
        follows = np.append(False, (meters[1:] == meters[:-1]) & (times[1:] == self.until[:-1]))[: len(rates)]
        leads = np.roll(follows, -1)
        beside = np.where(follows, np.roll(rates, 1), np.roll(rates, -1))
        stands_out = rates > np.maximum(register_steps.PLAUSIBLE_FACTOR * beside, _MODEST_KW * PER_KWH)
        found: Mask = (stands_out & (follows != leads)) | (~follows & (self.sources.numbers(REGISTER) <= 0))
        return found

    def shares(self, start: int, end: int) -> Rows:
        """A row for each interval of each step in a range, with its source's keys, its energy and its opening level."""
        steps = self[(self.sources.times < end) & (self.until > start)]
        first, stop = self.starts.searchsorted(steps.sources.times), self.starts.searchsorted(steps.until)
        low, high = (np.clip(edge, *self.starts.searchsorted([start, end])) for edge in (first, stop))
        step = np.repeat(np.arange(len(low)), high - low)
        interval = np.arange(len(step)) + (high - (high - low).cumsum())[step]
        place, count = interval - first[step], (stop - first)[step]
        # Whole milliwatt-hours that add up to the step exactly.
        share, spare = np.divmod(steps.energy[step].astype(np.int64), count)
        before, after = share * place + spare * place // count, share * (place + 1) + spare * (place + 1) // count
        blank = np.full(len(step), np.nan)
        columns = {
            name: data[step] if isinstance(data, Keys) else blank for name, data in steps.sources.columns.items()
        }
        columns |= {KWH: (after - before).astype(np.float64), LEVEL: steps.levels[step] + before}
        return Rows(self.starts[interval], np.zeros(len(step), np.int64), columns)


def with_energy(rows: Rows, redone: Mask, shares: Rows, meter: str) -> Rows:
    """Rows sorted by meter and time, in which the shares replace what had been worked out for the `redone` ones."""
    keys, register, sent = rows.keys(meter), rows.numbers(REGISTER), were_sent(rows)
    kwh = np.where(redone & ~np.isnan(register), np.nan, rows.numbers(KWH))
    level = np.where(redone, np.nan, rows.numbers(LEVEL))
    codes = places_of(shares.keys(meter).hashes, keys.hashes)[shares.keys(meter).codes]
    places = places_of(cells(codes, shares.times), cells(keys.codes, rows.times))
    taken = np.append(sent, False)[places]
    # An interval whose energy was sent as such keeps it.
    read = taken & ~np.isnan(np.append(register, np.nan)[places])
    places, levels = places[read], shares.numbers(LEVEL)[read]
    kwh[places] = shares.numbers(KWH)[read]
    level[places] = np.where(levels == register[places], np.nan, levels)
    kept = replace(rows, columns={**rows.columns, KWH: kwh, LEVEL: level})[sent | ~redone]
    return latest_of_each([kept, shares[~taken]], meter)[0]
