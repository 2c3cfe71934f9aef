"""The cases of the sketches that take keys, and of the two default sketches of numbers."""

import math
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import strategies as st

import sketchcore as sc
from tests.core.cases import Case

KEY = st.one_of(st.integers(-3, 20), st.integers(-(2**63), 2**63 - 1), st.text(max_size=4), st.binary(max_size=2))
KEYS = [f"/page/{n}/{'é' * (n % 40)}" if n % 3 else n for n in range(1500)]
NOT_KEYS = [None, 1.5, 2**64, "\ud800", [1]]
NUMBER = st.one_of(st.integers(-5, 5).map(float), st.floats(-1e150, 1e150))
NUMBERS = [(-1.3) ** (n % 900 - 300) for n in range(1500)]
NOT_NUMBERS = [None, "1", math.nan, math.inf, 1e200]
# Bounds at this confidence fail too seldom for any of the suite's examples to see it.
SURE = 1 - 1e-9


def weights_of(items, weights):
    counts = Counter()
    for item, weight in zip(items, weights, strict=True):
        counts[item] += weight
    return +counts


def holds(estimate, truth, *, exact=False):
    assert estimate.lower <= estimate.value <= estimate.upper
    assert estimate.lower <= truth <= estimate.upper
    if exact or getattr(estimate, "exact", False):
        assert estimate == sc.Estimate.exactly(truth)


def check_distinct(exact_limit, sketch, items, weights):
    truth = len(weights_of(items, weights))
    holds(sketch.estimate(SURE), truth, exact=truth <= exact_limit)


def check_distinct_sample(sketch, items, weights):
    counts = weights_of(items, weights)
    check_distinct(26, sketch, items, weights)
    holds(sketch.singletons(SURE), list(counts.values()).count(1), exact=len(counts) <= 26)


def feed_pairs(sketch, items, weights, start):
    sketch.update(items, weights, distinct=[(start + row) % 11 for row in range(len(items))])


def check_distinct_top(sketch, items, weights):
    pairs = weights_of([(item, row % 11) for row, item in enumerate(items)], weights)
    counts = Counter(key for key, _ in pairs)
    holds(sketch.estimate(SURE), len(pairs), exact=len(pairs) <= 2)
    for item in sketch.top(3, SURE):
        holds(item, counts[item.key])
        holds(sketch.frequency(item.key, SURE), counts[item.key])


def check_frequencies(sketch, items, weights):
    counts = weights_of(items, weights)
    assert sketch.total == sum(weights)
    for key in [*items[:2], *items[-3:], "absent"]:
        holds(sketch.frequency(key, SURE), counts[key], exact=len(counts) <= 8)


def check_heap(sketch, items, weights):
    check_frequencies(sketch, items, weights)
    counts, kept = weights_of(items, weights), {item.key for item in sketch.top(100)}
    assert all(weight <= sketch.max_unlisted for key, weight in counts.items() if key not in kept)


def check_misra_gries(sketch, items, weights):
    counts = weights_of(items, weights)
    assert sketch.total == sum(weights)
    assert sketch.max_unlisted * 9 <= sum(weights)
    for key in [*items[:30], *items[-20:], "absent"]:
        holds(sketch.frequency(key), counts[key], exact=len(counts) <= 8)


def check_dyadic(sketch, items, weights):
    counts = weights_of(items, weights)
    for low, high in [(-99, 5000), (-7, -7), (3, 77), (100, 2001)]:
        truth = sum(weight for number, weight in counts.items() if low <= number <= high)
        holds(sketch.range_count(low, high, SURE), truth, exact=len(counts) <= 8)
    check_median(sketch, counts)


def check_median(sketch, counts):
    if not counts:
        assert sketch.quantile(0.5) is None
        return
    ordered = sorted(counts)
    reached = np.cumsum(np.array([counts[number] for number in ordered], object)) * 2 >= counts.total()
    holds(sketch.quantile(0.5), ordered[reached.argmax()], exact=len(counts) <= 4)


def check_ams(sketch, items, weights):
    counts = weights_of(items, weights)
    holds(sketch.estimate(SURE), sum(weight**2 for weight in counts.values()), exact=len(counts) <= 32)


def check_moments(sketch, items, weights):
    counts = weights_of(items, weights).values()
    for k in (0, 1, 2, 3, 16):
        holds(sketch.moment(k, SURE), sum(weight**k for weight in counts), exact=k == 1 or len(counts) <= 32)
    holds(sketch.moment(math.inf), max(counts, default=0))


def feed_ids(sketch, items, weights, start):
    sketch.update(items, weights, ids=np.arange(start, start + len(items), dtype=np.uint64))


def check_count(sketch, items, weights):
    holds(sketch.estimate(SURE), sum(weights), exact=not sum(weights))


def check_summary(sketch, items, weights):
    counts = weights_of(items, weights)
    total = sum(Fraction(value) * weight for value, weight in counts.items())
    assert (sketch.count, sketch.sum) == (sum(weights), float(total))
    assert (sketch.min, sketch.max) == (min(counts, default=None), max(counts, default=None))
    if counts:
        squares = sum(Fraction(value) ** 2 * weight for value, weight in counts.items())
        assert sketch.variance == pytest.approx(float(squares / sum(weights) - (total / sum(weights)) ** 2), 1e-15, 0)


def check_ddsketch(sketch, items, weights):
    assert sketch.total == sum(weights)
    check_median(sketch, weights_of(items, weights))


def keyed(make, check, **settings):
    defaults = {"mismatched": partial(make, seed=1), "item": KEY, "crowd": KEYS, "refused": NOT_KEYS}
    return Case(make=make, check=check, **defaults | settings)


def distinct(make, exact_limit):
    return keyed(make, partial(check_distinct, exact_limit), overflows=False)


def morris(make):
    return keyed(make, check_count, feed=feed_ids, refused=[], overflows=False, **PRUNED)


PRUNED = {"batching": "guarantee", "merging": "guarantee"}
NUMERIC = {"item": NUMBER, "crowd": NUMBERS, "refused": NOT_NUMBERS}

CASES = [
    distinct(partial(sc.UltraLogLog, 0.05), 32),
    distinct(partial(sc.KMinimumValues, 0.2), 26),
    distinct(partial(sc.FlajoletMartin, 0.1), 43),
    distinct(sc.MinHashFM, 8),
    distinct(partial(sc.MinHashFMPlus, 0.25, 0.25), 32),
    distinct(partial(sc.MinHashFMPlusPlus, 0.5, 0.25), 30),
    keyed(partial(sc.DistinctSample, 0.2), check_distinct_sample),
    keyed(partial(sc.DistinctTop, 0.2), check_distinct_top, feed=feed_pairs, overflows=False),
    keyed(
        partial(sc.DistinctTop, byte_limit=2000), check_distinct_top, feed=feed_pairs, overflows=False, label="bytes"
    ),
    keyed(partial(sc.CountMin, 0.2, 0.05), check_frequencies),
    keyed(partial(sc.CountMinMedian, 0.2, 0.05), check_frequencies),
    keyed(partial(sc.CountSketch, 0.5, 0.25), check_frequencies),
    keyed(partial(sc.CountMinHeap, 0.4, 0.2, 0.05, byte_limit=256), check_heap, **PRUNED),
    keyed(partial(sc.MisraGries, 8), check_misra_gries, mismatched=partial(sc.MisraGries, 9), **PRUNED),
    keyed(
        partial(sc.DyadicCountMin, 0.9, 0.2, bits=11, low=-10),
        check_dyadic,
        item=st.integers(-10, 2037),
        crowd=[n * 37 % 2000 for n in range(1500)],
        refused=[-11, 2038, 0.5, "1", None],
    ),
    keyed(partial(sc.AMS, 0.5), check_ams),
    keyed(partial(sc.FrequencyMoments, 0.5), check_moments, **PRUNED),
    morris(sc.Morris),
    morris(partial(sc.MorrisPlus, 0.25, 0.25)),
    morris(partial(sc.MorrisPlusPlus, 0.25, 0.25)),
    Case(make=sc.Summary, mismatched=None, check=check_summary, **NUMERIC),
    Case(make=partial(sc.DDSketch, max_buckets=32), mismatched=sc.DDSketch, check=check_ddsketch, **NUMERIC),
]
