"""DDSketch: the default sketch for quantiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_FLOATS,
    NO_INTS,
    Array,
    Floats,
    Ints,
    from_run_lengths,
    member_of,
    ranks_in_runs,
    run_lengths,
    sum_rows,
)
from sketchcore.estimate import Estimate
from sketchcore.inputs import (
    NumberBatch,
    WeightBatch,
    as_numbers,
    as_weights,
    check_share,
    check_total,
    check_whole,
    exact_sum,
    rank_of,
)
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.table import Table, TableSketch, groups_or_zero, rows_of, stack_rows

# The logarithm of the smallest double is above -745.
_LOG_RANGE = 746
# A logarithm's rounding can put a value at a bucket's edge into its neighbour.
_EDGE = 1e-12


@dataclass(frozen=True, slots=True)
class _Table(Table):
    """A group has either `values` (group, value, count), or `buckets` (group, bucket, count) and one row of `limits`.

    Bucket 0 holds zero. The others have the sign of their values, and grow with the magnitude. `limits` are
    (group, minimum, maximum, floor): the buckets within ±floor have been folded into bucket 0 to save room.
    """

    error: float
    max_buckets: int
    values: Sequence[Array] = (NO_INTS, NO_FLOATS, NO_INTS)
    buckets: Sequence[Array] = (NO_INTS, NO_INTS, NO_INTS)
    limits: Sequence[Array] = (NO_INTS, NO_FLOATS, NO_FLOATS, NO_INTS)

    @property
    def _log_gamma(self) -> float:
        return math.log((1 + self.error) / (1 - self.error))

    @property
    def _shift(self) -> int:
        return math.ceil(_LOG_RANGE / self._log_gamma)

    def buckets_of(self, values: Floats) -> Ints:
        all_positive = values.min(initial=1) > 0
        with np.errstate(divide="ignore"):
            buckets: Floats = np.log(values if all_positive else np.abs(values))
        buckets /= self._log_gamma
        np.ceil(buckets, out=buckets)
        buckets += self._shift
        return (buckets if all_positive else np.copysign(np.maximum(buckets, 0), values)).astype(np.int64)

    def edge(self, bucket: int) -> float:
        """The largest magnitude in a bucket."""
        return math.exp((bucket - self._shift) * self._log_gamma) if bucket > 0 else 0.0

    def raw(self, groups: Ints | None, items: NumberBatch, weights: WeightBatch) -> Self:
        numbers = as_numbers(items)
        values: list[Array] = [groups_or_zero(groups, len(numbers)), numbers, as_weights(weights, len(numbers))]
        if weights is not None:
            values = [column[values[2] > 0] for column in values]
        return type(self)(self.error, self.max_buckets, values)

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        values = stack_rows([(table.values, renumbered) for table, renumbered in parts])
        buckets = stack_rows([(table.buckets, renumbered) for table, renumbered in parts])
        limits = stack_rows([(table.limits, renumbered) for table, renumbered in parts])
        check_total(exact_sum(values[2]) + exact_sum(buckets[2]))

        bucketed = limits[0]
        if bounded and len(values[0]) > self.max_buckets * 4 and not len(bucketed):
            # The first rows mostly show that a group has outgrown its values, which spares sorting the others.
            bucketed = self._outgrown(sum_rows(*(column[: self.max_buckets] for column in values))[0])
        joining, kept = _split(values, member_of(values[0], bucketed))
        kept = list(sum_rows(*kept))
        if bounded and len(kept[0]):
            leaving, kept = _split(kept, member_of(kept[0], self._outgrown(kept[0])))
            joining = stack_rows([(joining, None), (leaving, None)])
        groups, numbers, counts = joining
        if not len(groups) and not len(limits[0]):
            return type(self)(self.error, self.max_buckets, kept)

        size = max(groups.max(initial=0), limits[0].max(initial=0)) + 1
        lows, highs, floors = np.full(size, np.inf), np.full(size, -np.inf), np.zeros(size, np.int64)
        for group_of_row, low, high in ((groups, numbers, numbers), limits[:3]):
            if size == 1:
                lows[0], highs[0] = low.min(initial=lows[0]), high.max(initial=highs[0])
            else:
                np.minimum.at(lows, group_of_row, low)
                np.maximum.at(highs, group_of_row, high)
        np.maximum.at(floors, limits[0], limits[3])
        buckets = stack_rows([(buckets, None), (sum_rows(groups, self.buckets_of(numbers), counts), None)])
        buckets = self._fold_smallest(list(sum_rows(*buckets)), floors, bounded)
        present = (lows <= highs).nonzero()[0]
        limits = [present, lows[present], highs[present], floors[present]]
        return replace(self, values=kept, buckets=buckets, limits=limits)

    def _outgrown(self, groups_of_values: Ints) -> Ints:
        return (run_lengths(groups_of_values) > self.max_buckets // 8).nonzero()[0]

    def _fold_smallest(self, rows: list[Array], floors: Ints, bounded: bool) -> list[Array]:
        """Raises `floors` where a group has too many buckets, and folds what lies within them into bucket 0."""
        groups, buckets, counts = rows
        if bounded and run_lengths(groups).max() > self.max_buckets:
            order = np.lexsort((-np.abs(buckets), groups))
            first_out = order[ranks_in_runs(groups[order]) == self.max_buckets]
            np.maximum.at(floors, groups[first_out], np.abs(buckets[first_out]))
        if not floors.any():
            return rows
        return list(sum_rows(groups, np.where(np.abs(buckets) > floors[groups], buckets, 0), counts))

    def only(self, group: int) -> Self:
        values, buckets, limits = (rows_of(rows, group) for rows in (self.values, self.buckets, self.limits))
        return replace(self, values=values, buckets=buckets, limits=limits)

    def state(self) -> Any:
        values, buckets = ([run_lengths(rows[0]), *rows[1:]] for rows in (self.values, self.buckets))
        # Steps from one bucket to the next are mostly 1, and so compress to nothing.
        buckets[1] = np.diff(buckets[1], prepend=0)
        return [values, buckets, list(self.limits)] if len(self.limits[0]) else [values]

    def restored(self, state: Any) -> Self:
        rows = [[from_run_lengths(lengths), keys, counts] for lengths, keys, counts in state[:2]]
        for buckets in rows[1:]:
            buckets[1] = buckets[1].cumsum()
        return type(self)(self.error, self.max_buckets, *rows, *state[2:])


def _split(columns: Sequence[Array], chosen: Array) -> tuple[list[Array], list[Array]]:
    nothing = [column[:0].copy() for column in columns]
    if chosen.all():
        return list(columns), nothing
    if not chosen.any():
        return nothing, list(columns)
    return [column[chosen] for column in columns], [column[~chosen] for column in columns]


class DDSketch(TableSketch[_Table]):
    """Estimates quantiles to within the share `error` of the true value, for zero and negative numbers too.

    The bounds always hold, and a merge equals the sketch of both streams. It is exact up to `max_buckets` / 8 distinct
    values. Each bucket spans a factor of about 1 + 2 × `error`, and only buckets in use count: the default covers
    nearly nine orders of magnitude. Past `max_buckets`, the values nearest zero share one bucket with wider bounds.

    Source: Masson, Rim and Lee, "DDSketch: A Fast and Fully-Mergeable Quantile Sketch with Relative-Error
    Guarantees", VLDB 2019.

    >>> latency = DDSketch(error=0.01)
    >>> latency.update(range(1, 10_001))
    >>> p99 = latency.quantile(0.99)
    >>> 9900 in p99, abs(p99.value - 9900) <= 99
    (True, True)
    """

    kind = "ddsketch"

    def __init__(self, error: float = 0.01, *, max_buckets: int = 1024) -> None:
        self._table = _Table(check_share("error", error, 1e-6), check_whole("max_buckets", max_buckets, 8, 1 << 24))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._table.error, "max_buckets": self._table.max_buckets}

    @property
    def max_bytes(self) -> int:
        return 12 * (self._table.max_buckets + 1) + ENVELOPE_BYTES

    @property
    def total(self) -> int:
        """The weight of everything seen."""
        return int(self._table.values[2].sum() + self._table.buckets[2].sum())

    def quantile(self, q: float = 0.5) -> Estimate | None:
        """The least value with at least the share `q` of all values at or below it. None if there are no values."""
        rank = rank_of(q, self.total)
        table = self._table
        if not rank:
            return None
        if len(table.values[0]):
            return Estimate.exactly(float(table.values[1][table.values[2].cumsum().searchsorted(rank)]))
        low, high, floor = (column[0].item() for column in table.limits[1:])
        if rank in (1, self.total):
            return Estimate.exactly(low if rank == 1 else high)
        bucket = int(table.buckets[1][table.buckets[2].cumsum().searchsorted(rank)])
        if bucket:
            near, far = table.edge(abs(bucket) - 1) * (1 - _EDGE), table.edge(abs(bucket)) * (1 + _EDGE)
            value, lower, upper = table.edge(abs(bucket)) * (1 - table.error), near, far
            if bucket < 0:
                value, lower, upper = -value, -far, -near
        else:
            value, upper = 0.0, table.edge(floor) * (1 + _EDGE)
            lower = 0.0 - upper
        value, lower, upper = (min(max(number, low), high) for number in (value, lower, upper))
        return Estimate(value, lower, upper, exact=lower == upper)
