"""The running summary: count, sum, mean, variance and extremes, all exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_FLOATS,
    NO_INTS,
    NO_OBJECTS,
    Array,
    Floats,
    Ints,
    Objects,
    objects,
    run_starts,
    stable_order,
)
from sketchcore.inputs import NumberBatch, WeightBatch, as_numbers, as_weights, check_total, exact_sum
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.table import Table, TableSketch, groups_or_zero, rows_of, stack_rows

# A product of two limbs has 42 bits, so 2**20 of them add up without wrapping.
_LIMB_BITS = 21
_LONGEST_RUN = 1 << 20
_MOST_LIMBS = 6


@dataclass(frozen=True, slots=True)
class _Table(Table):
    """`rows` are (group, count, sum, sum of squares, minimum, maximum).

    Every double is an integer over a power of two. The sums are Python integers, of the values times 2**`scale`.
    """

    scale: int = 0
    rows: Sequence[Array] = (NO_INTS, NO_INTS, NO_OBJECTS, NO_OBJECTS, NO_FLOATS, NO_FLOATS)

    def raw(self, groups: Ints | None, items: NumberBatch, weights: WeightBatch) -> Self:
        values = as_numbers(items)
        groups, counts = groups_or_zero(groups, len(values)), as_weights(weights, len(values))
        if weights is not None:
            groups, values, counts = groups[counts > 0], values[counts > 0], counts[counts > 0]
        if not len(values):
            return type(self)()
        if groups.any():
            order = stable_order(groups)
            groups, values, counts = groups[order], values[order], counts[order]
        starts = run_starts(groups)
        if len(values) > _LONGEST_RUN:
            starts = np.union1d(starts, np.arange(0, len(values), _LONGEST_RUN))
        fractions = np.abs(values[values != np.floor(values)])
        scale = 53 - math.frexp(fractions.min())[1] if len(fractions) else 0
        sums, squares = _power_sums(values, None if weights is None else counts, starts, scale)
        extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        return type(self)(scale, [groups[starts], np.add.reduceat(counts, starts), sums, squares, *extremes])

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        scale = max(table.scale for table, _ in parts)
        groups, *columns = stack_rows([(table._rows_at(scale), renumbered) for table, renumbered in parts])
        if not len(groups):
            return type(self)()
        check_total(exact_sum(columns[0]))
        order = stable_order(groups)
        starts = run_starts(groups[order])
        ways = (np.add, np.add, np.add, np.minimum, np.maximum)
        merged = [way.reduceat(column[order], starts) for way, column in zip(ways, columns, strict=True)]
        return type(self)(scale, [groups[order[starts]], *merged])

    def _rows_at(self, scale: int) -> Sequence[Array]:
        if scale == self.scale:
            return self.rows
        groups, counts, sums, squares, lows, highs = self.rows
        factor = 1 << (scale - self.scale)
        return [groups, counts, sums * factor, squares * factor**2, lows, highs]

    def only(self, group: int) -> Self:
        return type(self)(self.scale, rows_of(self.rows, group))

    def state(self) -> Any:
        return [self.scale, *self.rows]

    def restored(self, state: Any) -> Self:
        scale, groups, counts, sums, squares, lows, highs = state
        return type(self)(scale, [groups, counts, objects(sums), objects(squares), lows, highs])


def _power_sums(values: Floats, weights: Ints | None, starts: Ints, scale: int) -> tuple[Objects, Objects]:
    """For each run, the exact sums of x and x², where x is a value times 2**scale."""
    limb_count = max(1, math.ceil((math.frexp(np.abs(values).max())[1] + scale) / _LIMB_BITS))
    if weights is not None or limb_count > _MOST_LIMBS or len(values) < 16 * limb_count:
        whole = objects([(top << scale) // bottom for top, bottom in map(float.as_integer_ratio, values.tolist())])
        weighted = whole if weights is None else whole * weights.astype(object)
        return np.add.reduceat(weighted, starts), np.add.reduceat(weighted * whole, starts)

    # Long multiplication on limbs small enough for int64.
    rest, limbs = np.ldexp(values, scale), {}
    for shift in range(_LIMB_BITS * (limb_count - 1), -1, -_LIMB_BITS):
        limb = np.trunc(rest * 2.0**-shift)
        rest -= limb * 2.0**shift
        limbs[shift] = limb.astype(np.int64)
    sums, squares = np.zeros(len(starts), object), np.zeros(len(starts), object)
    for shift, limb in limbs.items():
        sums += np.add.reduceat(limb, starts).astype(object) * (1 << shift)
        for other_shift, other in limbs.items():
            if other_shift <= shift:
                factor = (1 if other_shift == shift else 2) << (shift + other_shift)
                squares += np.add.reduceat(limb * other, starts).astype(object) * factor
    return sums, squares


class Summary(TableSketch[_Table]):
    """The count, sum, mean, variance and extremes of numbers. Each is the true value, rounded once to a double.

    Sums are kept as integers, so no order of updates or merges changes a result, and large offsets cancel nothing.
    A weight counts a value that many times. With no values, the sum is 0 and the other results are None.

    >>> numbers = Summary()
    >>> numbers.update([1e9 + 1, 1e9 + 2, 1e9 + 3])
    >>> numbers.mean, numbers.variance == 2 / 3
    (1000000002.0, True)
    """

    kind = "summary"

    def __init__(self) -> None:
        self._table = _Table()

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    @property
    def max_bytes(self) -> int:
        # The sums of values from the smallest double to the largest allowed; ordinary ones take a twentieth of it.
        return 640 + ENVELOPE_BYTES

    @property
    def count(self) -> int:
        """How many values there were, each as often as its weight."""
        return int(self._table.rows[1].sum())

    @property
    def sum(self) -> float:
        return float(self._sum)

    @property
    def mean(self) -> float | None:
        return float(self._sum / self.count) if self.count else None

    @property
    def variance(self) -> float | None:
        """The population's variance."""
        if not self.count:
            return None
        squares = Fraction(int(self._table.rows[3].sum()), 1 << 2 * self._table.scale)
        return float(squares / self.count - (self._sum / self.count) ** 2)

    @property
    def stddev(self) -> float | None:
        variance = self.variance
        return None if variance is None else math.sqrt(variance)

    @property
    def min(self) -> float | None:
        return float(self._table.rows[4][0]) if self.count else None

    @property
    def max(self) -> float | None:
        return float(self._table.rows[5][0]) if self.count else None

    @property
    def _sum(self) -> Fraction:
        return Fraction(int(self._table.rows[2].sum()), 1 << self._table.scale)
