"""Finds surges and drops for `anomalies`: stretches in which a series is far from its pattern, by its own standards."""

from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Floats, Ints, Mask
from sketchstream_topologies.patterns.rolling import (
    around_the_clock,
    known_mean,
    known_quantile,
    over_runs,
    ratio,
    run_sums,
    runs,
    trailing_means,
    trailing_sums,
)
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.times.lengths import DAY, HOUR

# The fewest values whose median is not moved by one fault.
LEAST_DAYS = 3
# For each length of time, how many spreads its mean must be from the pattern. Single readings have the longest tails.
_LOAD_LIMITS = ((1, 8.0), (3 * HOUR, 4.0), (DAY, 6.0))
_COUNT_LIMITS = ((1, 6.0), (10, 6.0))
_LEAST_LOAD_SPREAD = 0.03
_BEYOND_DAILY = 1.25
_NEGLIGIBLE_KW = 0.01
_SPREAD_REACH = 2 * HOUR
# The share of a normal variable's sizes that are below one standard deviation.
_ONE_SIGMA = 0.683


@dataclass(frozen=True, slots=True)
class Stretches:
    """Runs of intervals in the rows of a matrix. A severity of 1 is just enough to be found."""

    kind: str
    rows: Ints
    starts: Ints
    ends: Ints
    severities: Floats


def daily_pattern(values: Floats, timeline: Timeline) -> Floats:
    """For each cell, the row's median at that time of day: over working days or weekends, if there are enough."""
    table = timeline.by_day(values).swapaxes(1, 2)

    def median(days: Floats, otherwise: Floats | float) -> Floats:
        enough = (~np.isnan(days)).sum(-1) >= LEAST_DAYS
        return np.where(enough, known_quantile(days, 0.5) if days.size else np.nan, otherwise)

    overall = median(table, np.nan)
    return timeline.laid_out(*(median(table[..., timeline.weekends == weekend], overall) for weekend in (False, True)))


def load_departures(kw: Floats, expected: Floats, timeline: Timeline, factor: float) -> list[Stretches]:
    """Finds the surges and drops in loads.

    Loads vary in proportion to their size, so they are compared on a scale that is logarithmic away from zero.
    """
    size = known_quantile(known_mean(timeline.by_day(np.abs(kw))), 0.5)[:, None]
    # A net load passes through zero, where ratios mean nothing.
    knee = np.fmax(size * np.where((expected < 0).any(-1, keepdims=True), 1, 0.1), _NEGLIGIBLE_KW)
    residuals = np.arcsinh(kw / knee) - np.arcsinh(expected / knee)
    scores = {}
    for length, limit in _LOAD_LIMITS:
        span = timeline.count(length)
        means = trailing_means(residuals, span)
        spread = np.maximum(_spread(means, timeline), _LEAST_LOAD_SPREAD)
        # A kettle or a water heater is far from the median every day, at no fixed time.
        daily = known_quantile(np.fmax.reduce(timeline.by_day(np.abs(means)), -1), 0.5)[:, None]
        scores[span] = means / np.maximum(limit * spread, np.maximum(_BEYOND_DAILY * daily, np.log(factor)))
    return _stretches(scores, residuals)


def count_departures(counts: Floats, expected: Floats, factor: float) -> list[Stretches]:
    """Finds the surges and drops in counts.

    Anscombe's square root gives counts that arrive at random a spread of 1, and no series is taken to have less.
    """
    residuals = 2 * (np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375))
    scores = {}
    for span, limit in _COUNT_LIMITS:
        means = trailing_means(residuals, span)
        spread = np.maximum(known_quantile(np.abs(means), _ONE_SIGMA)[:, None], 1 / np.sqrt(span))
        seen, usual = trailing_means(counts, span), trailing_means(expected, span)
        scores[span] = np.where((seen >= factor * usual) | (usual >= factor * seen), means / (limit * spread), 0)
    return _stretches(scores, residuals)


def _spread(means: Floats, timeline: Timeline) -> Floats:
    """The usual size of a departure: half the row's own, and half that of the time of day."""
    sizes = np.abs(means)
    overall = known_quantile(sizes, _ONE_SIGMA)[:, None]
    by_slot = known_quantile(timeline.by_day(sizes).swapaxes(1, 2), _ONE_SIGMA)
    by_slot = around_the_clock(by_slot, _SPREAD_REACH // timeline.length)
    spread: Floats = (np.where(np.isnan(by_slot), overall, by_slot) + overall)[:, timeline.slots] / 2
    return spread


def _stretches(scores: dict[int, Floats], residuals: Floats) -> list[Stretches]:
    """Joins the spans whose score is past 1, and trims each run to the intervals that carry the departure."""
    found, places = [], np.arange(residuals.shape[1])
    for kind, sign in (("surge", 1), ("drop", -1)):
        covered: Mask = np.zeros(residuals.shape, bool)
        for span, score in scores.items():
            covered |= trailing_sums((sign * score >= 1)[:, ::-1], span)[:, ::-1] > 0
        rows, starts, ends = found_runs = runs(covered)
        severities = over_runs(np.fmax, np.fmax.reduce([sign * score for score in scores.values()]), *found_runs)
        excess = np.fmax(sign * residuals, 0)
        height = ratio(run_sums(excess**2, *found_runs), run_sums(excess, *found_runs))
        carries = np.zeros(residuals.shape, bool)
        carries[covered] = excess[covered] >= np.repeat(height / 2, ends - starts)
        starts = over_runs(np.minimum, np.where(carries, places, len(places)), *found_runs)
        ends = over_runs(np.maximum, np.where(carries, places, -1), *found_runs) + 1
        found.append(Stretches(kind, rows, starts, ends, severities))
    return found
