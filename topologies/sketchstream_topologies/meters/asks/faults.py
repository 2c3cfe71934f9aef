"""Finds meters that send nothing, and meters that send the same value over and over, for `anomalies`."""

import numpy as np

from sketchcore.arrays import Floats, Mask
from sketchstream_topologies.patterns.departures import Stretches
from sketchstream_topologies.patterns.rolling import known_mean, known_quantile, run_sums, runs
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.times.lengths import HOUR

_SILENT = 3 * HOUR
# A gap that has not ended may only be a delay.
_STILL_SILENT = 6 * HOUR
_STUCK = 6 * HOUR
# A few hours of nothing are more often a power cut, which is a drop.
_STUCK_AT_ZERO = 12 * HOUR
_LEAST_READINGS = 3
# A run of repeats must be less likely than one in this many weeks.
_WEEKS = 100


def silences(sent: Mask, timeline: Timeline, due: int) -> Stretches:
    """Gaps after a meter's first reading. Readings are due for the intervals before the place `due`."""
    places = np.arange(len(timeline))
    previous = np.maximum.accumulate(np.where(sent, places, -1), axis=1)
    steps = np.where(sent[:, 1:] & (previous[:, :-1] >= 0), places[1:] - previous[:, :-1], np.nan)
    # A meter that is read once a day is not silent in between.
    habit = np.nan_to_num(known_quantile(steps, 0.5), nan=1) if steps.size else np.ones(len(sent))
    rows, starts, ends = runs(~sent & (previous >= 0))
    unended = ends == len(timeline)
    ends = np.where(unended, due, ends)
    least = np.where(unended, max(2, timeline.count(_STILL_SILENT)), timeline.count(_SILENT))
    least = np.maximum(least, np.where(habit > 1, 2 * habit, 1)[rows])
    severities = (ends - starts) / least
    found = severities >= 1
    return Stretches("silent", rows[found], starts[found], ends[found], severities[found])


def _how_often(happens: Mask, known: Floats, timeline: Timeline) -> Floats:
    """For each cell, the share of days on which it happens at that time."""
    table = timeline.by_day(np.where(np.isnan(known), np.nan, happens))
    overall = known_mean(table, 1)
    # A shop that is shut at weekends repeats itself then. One weekend alone cannot show that.
    weekends = known_mean(table[:, timeline.weekends], 1) if timeline.weekends.sum() > 3 else overall
    return timeline.laid_out(overall, weekends)


def repeats(energy: Floats, timeline: Timeline) -> Stretches:
    """Long runs of one value, unless the meter often repeats itself at those times, as a solar panel does at night."""
    steps = np.diff(energy, prepend=np.nan)
    same = steps == 0
    chances = np.where(energy == 0, _how_often(energy == 0, energy, timeline), _how_often(same, steps, timeline))
    # One lost reading does not end a run.
    same[:, 2:] |= (bridged := np.isnan(energy[:, 1:-1]) & (energy[:, 2:] == energy[:, :-2]))
    same[:, 1:-1] |= bridged
    rows, starts, ends = runs(same)
    surprise = run_sums(-np.log(np.where(chances > 0, chances, 1)), rows, starts, ends)
    starts = starts - 1
    least = np.where(energy[rows, starts] == 0, timeline.count(_STUCK_AT_ZERO), timeline.count(_STUCK))
    severities = (ends - starts) / np.maximum(least, _LEAST_READINGS)
    found = (severities >= 1) & (surprise >= np.log(_WEEKS * 7 * timeline.per_day))
    return Stretches("stuck", rows[found], starts[found], ends[found], severities[found])
