"""The cases of the windows, samples, histograms and sketches of series."""

import math
import statistics
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
from hypothesis import strategies as st

import sketchcore as sc
from tests.core.cases import Case, plain_update
from tests.core.cases.keyed import KEY, KEYS, NOT_KEYS, NOT_NUMBERS, NUMBER, NUMBERS, holds

VALUES = [f"{n:04}{'é' * 6}" for n in range(1500)]
AXES = [(-4, 4, 8), (0, 100, 3)]
RANGES = [(-math.inf, math.inf), (-3, 2), (0, 0), (0.5, 1e9), (-1e20, -0.01)]


def numbered(*columns):
    """A feed that gives each item its place in the whole stream, under these keywords."""

    def feed(sketch, items, weights, start):
        sketch.update(items, weights, **dict.fromkeys(columns, np.arange(start, start + len(items))))

    return feed


def check_window(sketch, items, weights):
    tumbling = isinstance(sketch, sc.TumblingWindow)
    w = sketch.parameters["w"]
    values = items[(len(items) - 1) // w * w :] if tumbling else items[-w:]
    assert sketch.values.tolist() == values
    assert sketch.summary().sum == float(sum(map(Fraction, values)))
    assert sketch.quantile(0.5) == (sc.Estimate.exactly(statistics.median_low(values)) if values else None)


def check_sample(sketch, items, weights):
    pool = [item for item, weight in zip(items, weights, strict=True) if weight]
    if isinstance(sketch, sc.PrioritySample):
        pool = pool[-sketch.parameters["w"] :]
    assert len(sketch.sample()) == min(sketch.parameters["k"], len(pool))
    assert Counter(sketch.sample()) <= Counter(pool)


def check_histogram(sketch, items, weights):
    rows = list(zip(items, weights, strict=True))
    assert sketch.total == sum(weights)
    assert sum(b.count.lower for b in sketch.buckets()) <= sum(weights) <= sum(b.count.upper for b in sketch.buckets())
    for low, high in RANGES:
        if isinstance(sketch, sc.MultiDimensionalHistogram):
            truth = sum(weight for (x, y), weight in rows if low <= x <= high and y >= 1)
            holds(sketch.range_count([(low, high), (1, None)]), truth)
        else:
            holds(sketch.range_count(low, high), sum(weight for x, weight in rows if low <= x <= high))


def check_power_sums(sketch, items, weights):
    times = Counter()
    for item, weight in zip(items, weights, strict=True):
        times[item] += weight
    n = max(+times, default=0) + 1
    absent = tuple(number for number in range(1, n + 1) if not times[number])
    repeated = tuple(number for number in range(1, n + 1) if times[number] > 1)
    found = sketch.missing(n)
    holds(found.count, len(absent))
    assert found.numbers in (absent, None)
    assert len(absent) > 3 or not found.more_than_k
    if len(absent) <= 3 and len(repeated) <= 2 and max(times.values(), default=0) < 2**60:
        assert (found.numbers, found.repeated) == (absent, repeated)


def check_wavelet(sketch, items, weights):
    assert sketch.optimal
    for low, high in [(0, 2000), (0, 0), (3, 3), (2, 8), (7, 150)]:
        holds(sketch.range_sum(low, high), float(sum(map(Fraction, items[low : high + 1]))))


def check_latest(sketch, items, weights):
    latest = dict(zip(items, weights, strict=True))
    for key in [*list(latest)[:: max(1, len(latest) // 30)], "never seen"]:
        holds(sketch.frequency(key), float(latest.get(key, 0)), exact=len(latest) <= 8)


def feed_latest(feed, sketch, items, weights, start):
    """The suite's weights are integers, which this sketch would refuse to round past 2**53."""
    feed(sketch, items, weights and [float(w) if isinstance(w, int) else w for w in weights], start)


def case(kind, *arguments, options=None, **fields):
    """The mismatched sketch differs in the last argument."""
    make = partial(kind, *arguments, **(options or {}))
    fields.setdefault("mismatched", lambda: kind(*arguments[:-1], arguments[-1] + 1, **(options or {})))
    return Case(make=make, **fields)


numbers = partial(case, item=NUMBER, crowd=NUMBERS, refused=NOT_NUMBERS)
windows = partial(numbers, check=check_window, weighted=False)
samples = partial(
    case,
    options={"max_value_bytes": 16},
    item=st.one_of(KEY, NUMBER),
    check=check_sample,
    crowd=VALUES,
    refused=[None, math.nan, 2**64, "\ud800", [1], "x" * 17],
)
latest = partial(
    case, item=KEY, check=check_latest, crowd=KEYS, refused=NOT_KEYS, batching="guarantee", merging="guarantee"
)

CASES = [
    windows(sc.LastWindow, 8),
    windows(sc.LastWindow, 8, feed=numbered("positions"), label="positions"),
    windows(sc.TumblingWindow, 8),
    windows(sc.TumblingWindow, 8, feed=numbered("positions"), label="positions"),
    samples(sc.ReservoirSample, 8, weighted=False, merging="guarantee"),
    samples(sc.ReservoirSample, 8, weighted=False, feed=numbered("ids"), label="ids"),
    samples(sc.WeightedSample, 8, merging="guarantee"),
    samples(sc.WeightedSample, 8, feed=numbered("ids"), label="ids"),
    samples(sc.PrioritySample, 3, 30, weighted=False, merging="guarantee"),
    samples(sc.PrioritySample, 3, 30, weighted=False, feed=numbered("ids", "positions"), label="positions"),
    numbers(sc.EquiWidthHistogram, -4, 4, 8, check=check_histogram),
    numbers(sc.VOptimalHistogram, -4, 4, 3, options={"cells": 16}, check=check_histogram),
    numbers(
        sc.EquiDepthHistogram,
        4,
        options={"error": 0.5},
        check=check_histogram,
        batching="guarantee",
        merging="guarantee",
    ),
    case(
        sc.MultiDimensionalHistogram,
        AXES,
        mismatched=lambda: sc.MultiDimensionalHistogram(AXES[::-1]),
        item=st.tuples(NUMBER, NUMBER),
        check=check_histogram,
        crowd=[(n % 11 - 5, n % 7 * 20 - 10) for n in range(1500)],
        refused=[(1, 2, 3), 1, *((1, bad) for bad in NOT_NUMBERS)],
    ),
    case(
        sc.PowerSums,
        3,
        options={"repeats": 2},
        item=st.integers(1, 45),
        check=check_power_sums,
        crowd=[n for n in range(1, 1500) if n != 7],
        refused=[*NOT_NUMBERS, -1, 1.5, 2**60],
    ),
    numbers(
        sc.HaarWavelet,
        4,
        item=st.floats(-1e9, 1e9),
        check=check_wavelet,
        crowd=[(n * n % 1009 - 300) / 4 * 1e6 for n in range(1500)],
        feed=numbered("positions"),
        weighted=False,
    ),
    latest(sc.LatestValues, 8, overflows=False, feed=partial(feed_latest, plain_update)),
    latest(sc.LatestValues, 8, overflows=False, feed=partial(feed_latest, numbered("positions")), label="positions"),
]
