"""The sketches of keys and counts, and the two default sketches of numbers."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

import sketchcore as sc
from benchmarks.accuracy.subject import Subject, Trial


def distinct(make, setting, values, seed):
    """Two halves are merged, as they are for the peers."""
    sketch, other = make(*setting, seed=seed), make(*setting, seed=seed)
    sketch.update(values[::2])
    other.update(values[1::2])
    sketch.merge(other)
    return Trial.of(np.count_nonzero(np.bincount(values)), sketch.estimate(), sketch)


def overlapping(values):
    """Two streams that have a twentieth of the events in common, and the sizes of their intersection and union."""
    first, second = values[: len(values) * 21 // 40], values[len(values) * 19 // 40 :]
    in_first, in_second = (np.bincount(part, minlength=len(values) + 1) > 0 for part in (first, second))
    return first, second, int((in_first & in_second).sum()), int((in_first | in_second).sum())


def overlap(question, error, values, seed):
    first, second, both, either = overlapping(values)
    mine, theirs = sc.KMinimumValues(error, seed=seed), sc.KMinimumValues(error, seed=seed)
    mine.update(first)
    theirs.update(second)
    if question == "jaccard":
        return Trial.of(both / either, mine.jaccard(theirs), mine, 1)
    return Trial.of(both, mine.intersection(theirs), mine, either)


def singletons(error, values, seed):
    sketch, counts = sc.DistinctSample(error, seed=seed), np.bincount(values)
    sketch.update(values)
    return Trial.of(int((counts == 1).sum()), sketch.singletons(), sketch, np.count_nonzero(counts))


def distinct_top(error, values, seed):
    sketch, visitors = sc.DistinctTop(error, seed=seed), np.arange(len(values)) % 1500
    sketch.update(values, distinct=visitors)
    (first,) = sketch.top(1)
    truth = np.count_nonzero(np.bincount(visitors[values == first.key]))
    exact = sketch.estimate().exact
    return Trial(truth, first.value, first.lower, first.upper, exact, len(sketch.to_bytes()), len(values))


def distinct_top_ten(error, values, seed):
    """The returned item that lies furthest out in its bounds, so the trial is covered only if all ten are."""
    sketch, visitors = sc.DistinctTop(error, seed=seed), np.arange(len(values)) % 1500
    sketch.update(values, distinct=visitors)
    truths = np.bincount(np.unique(values * 1500 + visitors) // 1500)
    worst = min(sketch.top(10), key=lambda item: min(truths[item.key] - item.lower, item.upper - truths[item.key]))
    exact, size = sketch.estimate().exact, len(sketch.to_bytes())
    return Trial(int(truths[worst.key]), worst.value, worst.lower, worst.upper, exact, size, len(values))


def frequency(make, setting, values, seed):
    """Asks for the key of one of the events, and gives the error as a share of all events."""
    sketch = make(*setting) if make is sc.MisraGries else make(*setting, seed=seed)
    sketch.update(values)
    key = int(values[seed % len(values)])
    return Trial.of(int((values == key).sum()), sketch.frequency(key), sketch, len(values))


def heaviest(phi, values, seed):
    sketch = sc.CountMinHeap(phi, seed=seed)
    sketch.update(values)
    (first,) = sketch.top(1)
    truth = int((values == first.key).sum())
    exact = sketch.frequency(first.key).exact
    return Trial(truth, first.value, first.lower, first.upper, exact, len(sketch.to_bytes()), len(values))


def join(epsilon, values, seed):
    halves = values[::2], values[1::2]
    mine, theirs = sc.CountMin(epsilon, 0.05, seed=seed), sc.CountMin(epsilon, 0.05, seed=seed)
    mine.update(halves[0])
    theirs.update(halves[1])
    left, right = (np.bincount(half, minlength=len(values) + 1) for half in halves)
    return Trial.of(int(left @ right), mine.inner_product(theirs), mine, len(halves[0]) * len(halves[1]))


def dyadic_range(epsilon, values, seed):
    sketch = sc.DyadicCountMin(epsilon, 0.15, bits=12, seed=seed)
    sketch.update(values)
    sketch.update(values[::4], -1)
    kept, (low, high) = np.delete(values, np.s_[::4]), (seed % 50, 1000 + seed % 1000)
    return Trial.of(int(((kept >= low) & (kept <= high)).sum()), sketch.range_count(low, high), sketch, len(kept))


def moment(make, order, epsilon, values, seed):
    sketch = make(epsilon, seed=seed)
    sketch.update(values)
    estimate = sketch.estimate() if make is sc.AMS else sketch.moment(order)
    return Trial.of(int((np.bincount(values) ** order).sum()), estimate, sketch)


def count(make, setting, values, seed):
    """The values are weights. Batches are small, since each adds to the error."""
    sketch = make(*setting, seed=seed)
    for batch in values.reshape(8, -1):
        sketch.update(batch, batch)
    return Trial.of(int(values.sum()), sketch.estimate(), sketch)


def percentile_99(values):
    rank = math.ceil(Fraction(99, 100) * len(values))
    return int(np.partition(values, rank - 1)[rank - 1])


def ddsketch(error, values, seed):
    sketch = sc.DDSketch(error)
    sketch.update(values)
    return Trial.of(percentile_99(values), sketch.quantile(0.99), sketch)


def summary(_, values, seed):
    sketch = sc.Summary()
    sketch.update(values + 10**9)
    truth = Fraction(int(values @ values), len(values)) - Fraction(int(values.sum()), len(values)) ** 2
    return Trial.of(float(truth), sc.Estimate.exactly(sketch.variance), sketch)


def family(job, trial, settings_by_class, **options):
    return [
        Subject(job, make.__name__, settings, partial(trial, make), **options)
        for make, settings in settings_by_class.items()
    ]


DISTINCT = {
    sc.UltraLogLog: [(0.05,), (0.024,), (0.012,)],
    sc.KMinimumValues: [(0.1,), (0.04,)],
    sc.FlajoletMartin: [(0.65,), (0.1,), (0.03,)],
    sc.MinHashFM: [()],
    sc.MinHashFMPlus: [(0.4, 0.1), (0.15, 0.1)],
    sc.MinHashFMPlusPlus: [(0.4, 0.25), (0.15, 0.25)],
}
FREQUENCY = {
    sc.CountMin: [(0.04, 0.05), (0.005, 0.05)],
    sc.CountMinMedian: [(0.04, 0.05), (0.005, 0.05)],
    sc.CountSketch: [(0.25, 0.25), (0.1, 0.25)],
    sc.MisraGries: [(32,), (256,)],
}
COUNT = {sc.Morris: [()], sc.MorrisPlus: [(0.3, 0.1), (0.1, 0.1)], sc.MorrisPlusPlus: [(0.3, 0.25), (0.1, 0.25)]}

SUBJECTS = [
    *family("distinct keys", distinct, DISTINCT),
    Subject("distinct keys", "DistinctSample", [(0.1,), (0.04,)], partial(distinct, sc.DistinctSample)),
    Subject("set overlap", "KMinimumValues.intersection", [0.1, 0.04], partial(overlap, "intersection")),
    Subject("set overlap", "KMinimumValues.jaccard", [0.1, 0.04], partial(overlap, "jaccard")),
    Subject("singletons", "DistinctSample", [0.1, 0.04], singletons),
    Subject("top key", "DistinctTop", [0.1, 0.04], distinct_top),
    Subject("top key", "DistinctTop, worst of ten", [0.1, 0.04], distinct_top_ten),
    Subject("top key", "CountMinHeap", [0.2, 0.05], heaviest),
    *family("key frequency", frequency, FREQUENCY),
    Subject("join size", "CountMin.inner_product", [0.04, 0.01], join),
    Subject("range sum under deletion", "DyadicCountMin", [0.5, 0.2], dyadic_range),
    Subject("frequency moments", "AMS F2", [0.4, 0.1], partial(moment, sc.AMS, 2)),
    Subject("frequency moments", "FrequencyMoments F2", [0.4, 0.1], partial(moment, sc.FrequencyMoments, 2)),
    Subject("frequency moments", "FrequencyMoments F3", [0.4, 0.1], partial(moment, sc.FrequencyMoments, 3)),
    *family("event count", count, COUNT, length=64),
    Subject("99th percentile", "DDSketch", [0.05, 0.01], ddsketch),
    Subject("running variance", "Summary", [()], summary),
]
