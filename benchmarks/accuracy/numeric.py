"""The subjects among the windows, samples, histograms and sketches of series. Each stream is merged from two halves."""

import math
from functools import partial
from typing import Any

import datasketches
import numpy as np

import sketchcore as sc
from benchmarks.accuracy.subject import Subject, Trial
from sketchcore.arrays import Array, Ints

LENGTH = 4000
ROWS = np.arange(LENGTH)
HALVES = slice(LENGTH // 2), slice(LENGTH // 2, None)


def merged(like: Any, items: Array, **columns: Array) -> Any:
    first, second = like, like.empty()
    for sketch, rows in zip((first, second), HALVES, strict=True):
        sketch.update(items[rows], **{name: column[rows] for name, column in columns.items()})
    first.merge(second)
    return first


def some_range(values: Array, seed: int) -> list[int]:
    """Two of the values, so that ranges lie where the data does."""
    return sorted(values[np.random.default_rng([seed, 1]).integers(0, len(values), 2)].tolist())


def within(values: Array, low: int, high: int) -> Array:
    return (low <= values) & (values <= high)


def reservoir(k: int, values: Ints, seed: int) -> Trial:
    low, high = some_range(values, seed)
    sample = merged(sc.ReservoirSample(k, seed=seed), values)
    return Trial.of(within(values, low, high).mean(), sample.share(lambda v: low <= v <= high), sample, 1)


def priority(k: int, values: Ints, seed: int) -> Trial:
    window = values[-3000:]
    low, high = some_range(window, seed)
    sample = merged(sc.PrioritySample(k, len(window), seed=seed), values, positions=ROWS)
    return Trial.of(within(window, low, high).mean(), sample.share(lambda v: low <= v <= high), sample, 1)


def weighted(k: int, weights: Ints, seed: int) -> Trial:
    """The stream gives the weights, and the question is the share of them in a stretch of rows."""
    low, high = some_range(ROWS, seed)
    sample = merged(sc.WeightedSample(k, seed=seed), ROWS, weights=weights)
    return Trial.of(weights[low : high + 1].sum() / weights.sum(), sample.share(lambda v: low <= v <= high), sample, 1)


def var_opt(k: int, weights: Ints, seed: int) -> Trial:
    low, high = some_range(ROWS, seed)
    union = datasketches.var_opt_union(k)
    for rows in HALVES:
        half = datasketches.var_opt_sketch(k)
        for row, weight in zip(ROWS[rows].tolist(), weights[rows].tolist(), strict=True):
            half.update(row, weight)
        union.update(half)
    sample, total = union.get_result(), int(weights.sum())
    answer = sample.estimate_subset_sum(lambda v: low <= v <= high)
    value, lower, upper = (answer[name] / total for name in ("estimate", "lower_bound", "upper_bound"))
    size = len(sample.serialize(datasketches.PyIntsSerDe()))
    return Trial(weights[low : high + 1].sum() / total, value, lower, upper, False, size, 1)


def histogram(make: Any, setting: float, values: Ints, seed: int) -> Trial:
    low, high = some_range(values, seed)
    sketch = merged(make(setting), values)
    # For whole numbers this is the same range, and one that interpolation within a bucket can serve.
    answer = sketch.selectivity(low, high + 1, include_high=False)
    return Trial.of(within(values, low, high).mean(), answer, sketch, 1)


def kll(k: int, values: Ints, seed: int) -> Trial:
    low, high = some_range(values, seed)
    sketch, other = datasketches.kll_doubles_sketch(k), datasketches.kll_doubles_sketch(k)
    for half, rows in zip((sketch, other), HALVES, strict=True):
        half.update(values[rows].astype(np.float64))
    sketch.merge(other)
    value = sketch.get_rank(high, inclusive=True) - sketch.get_rank(low, inclusive=False)
    # The only bound that KLL gives is at 99% confidence.
    error = sketch.normalized_rank_error(True)
    truth, size = within(values, low, high).mean(), len(sketch.serialize())
    return Trial(truth, value, max(value - error, 0), min(value + error, 1), False, size, 1)


def two_columns(buckets: int, values: Ints, seed: int) -> Trial:
    others = (values + np.roll(values, 1)) // 2
    ranges = some_range(values, seed), some_range(others, seed + 1)
    sketch = merged(sc.MultiDimensionalHistogram([(1, LENGTH + 1, buckets)] * 2), np.column_stack([values, others]))
    answer = sketch.selectivity([(low, high + 1) for low, high in ranges], include_high=False)
    return Trial.of((within(values, *ranges[0]) & within(others, *ranges[1])).mean(), answer, sketch, 1)


def wavelet(terms: int, values: Ints, seed: int) -> Trial:
    low, high = some_range(ROWS, seed)
    sketch = merged(sc.HaarWavelet(terms, decimals=0), values, positions=ROWS)
    return Trial.of(int(values[low : high + 1].sum()), sketch.range_sum(low, high), sketch, int(values.sum()))


def latest(capacity: int, keys: Ints, seed: int) -> Trial:
    levels = np.random.default_rng([seed, 2]).zipf(2, LENGTH)
    key = some_range(keys, seed)[seed % 2]
    sketch = merged(sc.LatestValues(capacity), keys, weights=levels, positions=ROWS)
    return Trial.of(int(levels[keys == key][-1]), sketch.frequency(key), sketch)


def window(kind: Any, w: int, values: Ints, seed: int) -> Trial:
    last = values[-w:] if kind is sc.LastWindow else values[(LENGTH - 1) // w * w :]
    sketch = merged(kind(w), values, positions=ROWS)
    return Trial.of(int(np.sort(last)[math.ceil(len(last) / 2) - 1]), sketch.quantile(0.5), sketch)


def missing(k: int, values: Ints, seed: int) -> Trial:
    """The stream gives the order in which sequence numbers come, and the first few of them are lost."""
    lost = 1 + seed % k
    sketch = merged(sc.PowerSums(k, repeats=0, seed=seed), np.argsort(values, kind="stable")[lost:] + 1)
    return Trial.of(lost, sketch.missing(LENGTH).count, sketch)


def equi_width(buckets: int) -> sc.EquiWidthHistogram:
    return sc.EquiWidthHistogram(1, LENGTH + 1, buckets)


def v_optimal(cells: int) -> sc.VOptimalHistogram:
    return sc.VOptimalHistogram(1, LENGTH + 1, cells=cells)


def equi_depth(error: float) -> sc.EquiDepthHistogram:
    return sc.EquiDepthHistogram(error=error)


SUBJECTS = [
    Subject("share of a sample", "ReservoirSample", [32, 128, 512], reservoir),
    Subject("share of a sample", "PrioritySample", [16, 64], priority),
    Subject("share of weight", "WeightedSample", [32, 128, 512], weighted),
    Subject("share of weight", "DataSketches VarOpt", [32, 256], var_opt, peer=True),
    Subject("selectivity", "EquiWidthHistogram", [20, 100, 500], partial(histogram, equi_width)),
    Subject("selectivity", "VOptimalHistogram", [64, 1024], partial(histogram, v_optimal)),
    Subject("selectivity", "EquiDepthHistogram", [0.2, 0.05, 0.01], partial(histogram, equi_depth)),
    Subject("selectivity", "DataSketches KLL", [25, 100, 400], kll, peer=True),
    Subject("selectivity of two columns", "MultiDimensionalHistogram", [10, 50], two_columns),
    Subject("range sum of a series", "HaarWavelet", [16, 256], wavelet),
    Subject("latest value", "LatestValues", [64, 512], latest),
    Subject("median of a window", "LastWindow", [300], partial(window, sc.LastWindow)),
    Subject("median of a window", "TumblingWindow", [300], partial(window, sc.TumblingWindow)),
    Subject("missing numbers", "PowerSums", [2], missing),
]
