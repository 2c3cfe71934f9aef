"""Statistics along the last axis of an array in which NaN is an unknown value, for forecasts and anomalies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sketchcore.arrays import Array, Floats, Ints, Mask


def known_mean(values: Floats, axis: int = -1) -> Floats:
    known = ~np.isnan(values)
    return ratio(np.where(known, values, 0).sum(axis), known.sum(axis))


def known_quantile(values: Floats, share: float) -> Floats:
    """A quantile of each row's known values, like numpy's nanquantile but without its Python loop over the rows."""
    ordered = np.sort(values)
    place = np.maximum((~np.isnan(values)).sum(-1, keepdims=True) - 1, 0) * share
    low, high = (np.take_along_axis(ordered, edge(place).astype(np.int64), -1) for edge in (np.floor, np.ceil))
    quantile: Floats = (low + (high - low) * (place % 1))[..., 0]
    return quantile


def ratio(above: Array, below: Array) -> Floats:
    """The quotient, or NaN where `below` is 0."""
    quotient: Floats = above / np.where(below == 0, np.nan, below)
    return quotient


def trailing_sums(values: Array, span: int) -> Floats:
    """The sum of each value and the `span - 1` before it."""
    sums: Floats = values.cumsum(-1, np.float64)
    sums[..., span:] -= sums[..., :-span].copy()
    return sums


def trailing_means(values: Floats, span: int) -> Floats:
    """The mean of each value and the `span - 1` before it, or NaN unless three quarters of them are known."""
    if span == 1:
        return values
    known = ~np.isnan(values)
    counts = trailing_sums(known, span)
    return trailing_sums(np.where(known, values, 0), span) / np.where(counts >= 0.75 * span, counts, np.nan)


def around_the_clock(profile: Floats, reach: int) -> Floats:
    """The mean of each time of day and the `reach` on either side, across midnight too."""
    if not reach:
        return profile
    wrapped = np.concatenate([profile[..., -reach:], profile, profile[..., :reach]], -1)
    known = ~np.isnan(wrapped)
    sums, counts = (trailing_sums(part, 2 * reach + 1) for part in (np.where(known, wrapped, 0), known))
    return ratio(sums, counts)[..., 2 * reach :]


def running_median(series: Floats, span: int) -> Floats:
    """The median of the `span` values around each. Near an end the span moves inward, so that it is never short."""
    span = min(span, len(series))
    medians = known_quantile(sliding_window_view(series, span), 0.5)
    return medians[np.clip(np.arange(len(series)) - span // 2, 0, len(medians) - 1)]


def runs(mask: Mask) -> tuple[Ints, Ints, Ints]:
    """The row, start and end of each run of true cells."""
    rows, edges = np.diff(mask, prepend=False, append=False).nonzero()
    return rows[::2], edges[::2], edges[1::2]


def run_sums(values: Array, rows: Ints, starts: Ints, ends: Ints) -> Floats:
    return over_runs(np.add, np.nan_to_num(values.astype(np.float64)), rows, starts, ends)


def over_runs(reduce: np.ufunc, values: Array, rows: Ints, starts: Ints, ends: Ints) -> Array:
    """Reduces each run of cells. The runs are in order, and none is empty."""
    edges = (np.column_stack([starts, ends]) + rows[:, None] * values.shape[1]).ravel()
    reduced: Array = reduce.reduceat(np.append(values, values.flat[:1]), edges)[::2]
    return reduced


def last_true(mask: Mask) -> Ints:
    """The index of the last true cell in each row, or -1."""
    return np.where(mask.any(-1), mask.shape[-1] - 1 - mask[..., ::-1].argmax(-1), -1)
