"""Forecasts one series from its own past, for the ask `forecast` of meter streams.

Each candidate is a weighted mean of earlier days at the same local time. All are tried on the series' recent days, as
if those were still to come. Their errors there decide how much each counts, and how wide the bounds are.

The whole method, from the readings on:

1. A missing reading is replaced by that meter's mean at the time of day, so the history is that of today's meters. A
   meter that has sent nothing for a week is left out. With over 4,096 meters, or where readings are not kept by meter,
   the total is scaled by the number of readings instead. An interval with most readings missing is not used.
2. Up to 60 candidates each take a weighted mean of earlier days at the same local time. They differ in half-life (1 to
   27 days), in how much other weekdays count, and in smoothing over neighbouring intervals.
3. Each candidate forecasts each of the last 28 days from the days before it. At each time of day, the candidates are
   blended by how small their errors were.
4. The errors of the last day and the last interval carry over, fading as fast as earlier errors did.
5. The bounds are quantiles of the blend's errors, scaled by time of day. They widen with few days of history, and as
   far as errors grew when the same days were forecast from further back.

Scaling takes missing meters to be like the others. The forecast starts with the interval that `until` falls in, and
uses no reading from that interval or later. Whole days from a local midnight end at a local midnight. In the answer,
`events` counts the readings in the history, and `meters` those that the forecast is for.

A history of under a day, or with nothing in the last 14 days, is a `bad_request`; with `by`, that group has an empty
series and the warning `no_forecast`. One that ends over a day before `until` has the warning `stale_history`.
"""

import math
from dataclasses import dataclass
from itertools import product
from statistics import NormalDist

import numpy as np

from sketchcore.arrays import Floats
from sketchstream_topologies.patterns.rolling import around_the_clock, known_mean, ratio
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.times.lengths import HOUR

TESTED_DAYS = 28
_HALF_LIVES = (1, 3, 9, 27)
# What a day counts for if it is another day of the week, and if one of the two is at the weekend and the other not.
_UNLIKE = ((1, 1), (1, 0.3), (1, 0.01), (0.3, 0.1), (0.01, 0.001))
_SMOOTHING = (0, HOUR // 2, HOUR)
_NEARBY = 2 * HOUR
# With fewer tested days than this, a small error may be luck.
_FEW_DAYS = 3
_LEAST_EARLY_ERROR = 0.15


@dataclass(frozen=True, slots=True)
class Forecast:
    """The expected value of each coming interval, with its bounds."""

    value: Floats
    lower: Floats
    upper: Floats


def forecast(past: Floats, timeline: Timeline, confidence: float) -> Forecast:
    """Forecasts the timeline's intervals that follow `past`, in which NaN is unknown and at least one value is not."""
    series = np.append(past, np.full(len(timeline) - len(past), np.nan))
    last = int((~np.isnan(past)).nonzero()[0][-1])
    tested = np.where(timeline.days > timeline.days[last] - TESTED_DAYS, series, np.nan)
    table = timeline.by_day(series)

    candidates = _candidates(table, timeline, 1)
    days = np.count_nonzero(~np.isnan(tested - candidates[0])) / timeline.per_day
    shares = _shares(np.abs(tested - candidates), days, timeline)
    expected = (shares * candidates).sum(0)
    # Weather moves a whole day, and some of that is left on the next.
    levels = known_mean(timeline.by_day(tested - expected))
    level, lasting = (
        np.nan_to_num(known_mean((tested - expected)[: last + 1][-timeline.per_day :])),
        _persistence(levels),
    )
    errors = tested - expected - lasting * np.nan_to_num(np.append(0, levels))[timeline.days]
    spread = _spread(errors, past, days, timeline)
    below, above = _range(errors / spread, days, confidence)

    steps = np.arange(len(past), len(timeline)) - last
    ahead = (steps - 1) // timeline.per_day + 1
    growth = [1.0]
    for lead in range(2, int(ahead[-1]) + 1):
        later = tested - (shares * _candidates(table, timeline, lead)).sum(0)
        growth.append(max(growth[-1], _growth(later, errors, timeline) or growth[-1] * math.sqrt(lead / (lead - 1))))

    # A departure from the pattern fades as fast as earlier ones did.
    carried = level * lasting**ahead
    carried += np.nan_to_num(past[last] - expected[last] - carried[0]) * _persistence(errors) ** steps
    value = np.nan_to_num(expected[len(past) :], nan=float(np.nanmean(past))) + carried
    width = spread[len(past) :] * np.array(growth)[ahead - 1]
    least = 0 if np.nanmin(past) >= 0 else -np.inf
    return Forecast(*(np.maximum(value + side * width, least) for side in (0, -below, above)))


def _candidates(table: Floats, timeline: Timeline, lead: int) -> Floats:
    """What each would say of every interval, from the days that are `lead` or more before it."""
    days = np.arange(len(table))
    ages = days[:, None] - days
    same_kind = timeline.weekends[:, None] == timeline.weekends
    weights = np.array(
        [
            (ages >= lead) * 0.5 ** (np.abs(ages) / half_life) * np.where(ages % 7, np.where(same_kind, *unlike), 1)
            for half_life, unlike in product(_HALF_LIVES, _UNLIKE)
        ]
    )
    profiles = ratio(weights @ np.nan_to_num(table), weights @ ~np.isnan(table))
    reaches = sorted({length // timeline.length for length in _SMOOTHING})
    smoothed = np.concatenate([around_the_clock(profiles, reach) for reach in reaches])
    # All must be judged on the same intervals.
    return np.where(np.isnan(smoothed[0]), np.nan, smoothed)[:, timeline.days, timeline.slots]


def _shares(errors: Floats, days: float, timeline: Timeline) -> Floats:
    """Each candidate's likelihood under Laplace errors. A day's errors go together, so it counts as one observation.

    Each time of day has its own shares, since nights can change while evenings stay as they were.
    """
    nearby = around_the_clock(known_mean(timeline.by_day(errors), 1), _NEARBY // timeline.length)
    nearby = np.nan_to_num(nearby) + 1e-12
    likelihoods = (nearby.min(0) / nearby) ** days
    shares: Floats = (likelihoods / likelihoods.sum(0))[:, timeline.slots]
    return shares


def _spread(errors: Floats, past: Floats, days: float, timeline: Timeline) -> Floats:
    """The usual size of an error in each interval: mostly that of its time of day, and partly that of all."""
    sizes = np.abs(errors)
    overall = float(np.nan_to_num(known_mean(sizes)))
    by_slot = around_the_clock(known_mean(timeline.by_day(sizes), 0), _NEARBY // timeline.length)
    least = float(np.nanmean(np.abs(past))) * (_LEAST_EARLY_ERROR if days < _FEW_DAYS else 1e-9) + 1e-12
    if days < 1:
        least = max(least, float(np.nanstd(past)))
    spread: Floats = np.maximum(0.75 * np.nan_to_num(by_slot, nan=overall) + 0.25 * overall, least)[timeline.slots]
    return spread


def _range(errors: Floats, days: float, confidence: float) -> tuple[float, float]:
    """How many spreads the bounds lie below and above: as far as the tested errors did, and more if those are few."""
    errors, tail = errors[~np.isnan(errors)], (1 - confidence) / 2
    normal = -NormalDist().inv_cdf(tail)
    # Student's t over the normal quantile, in a closed approximation, with a degree of freedom for each day.
    freedom = max(2.0, days + 1)
    widening = math.sqrt(freedom * math.expm1(normal**2 * (freedom - 1.5) / (freedom - 1) ** 2)) / normal
    if days < _FEW_DAYS or len(errors) < 20:
        width = normal * math.sqrt(math.pi / 2) * widening
        return width, width
    # Further out than the errors can show, the tail is taken to be exponential.
    seen = max(tail, 5 / len(errors))
    low, high = np.quantile(errors, [seen, 1 - seen]).tolist()
    further = math.log(seen / tail)
    return (max(0.0, -low) + further) * widening, (max(0.0, high) + further) * widening


def _growth(later: Floats, errors: Floats, timeline: Timeline) -> float | None:
    """How much larger errors were further ahead than one day ahead, if a week of them is known."""
    both = ~np.isnan(later)
    if both.sum() < 7 * timeline.per_day:
        return None
    return float((np.abs(later[both]).sum() + 1e-9) / (np.abs(errors[both]).sum() + 1e-9))


def _persistence(errors: Floats) -> float:
    """The correlation of each error with the next."""
    errors = np.nan_to_num(errors)
    return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-24), 0, 1))
