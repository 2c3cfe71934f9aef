"""Estimates of aggregates for every group at once, from sampled rows, with bounds. This is all of SQL's statistics.

A sum of weighted rows is the basic estimate. Anything smooth made of sums, such as a mean or a difference of two
ratios, is linearised: each drawn unit gets its influence on the result, and the variance is that of a sum of those.
Quantiles invert the bounds of a share, as in Woodruff, "Confidence Intervals for Medians", JASA 1952.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Array, Floats, Ints, Mask, distinct, stable_order
from sketchcore.estimate import normal_score
from sketchcore.hashing import mix
from sketchcore.samples.margins import margins
from sketchstream_topologies.sql.messages import Table

_DENSE = 2_000_000


class Bounded(NamedTuple):
    """A value for each group, with its bounds. NaN is no value, and an infinite bound is none."""

    value: Floats
    lower: Floats
    upper: Floats


class Draw:
    """The rows of one sample that passed a WHERE, by group. A pair is a drawn unit's rows in one group."""

    def __init__(self, table: Table, units: Ints, groups: Ints, count: int, *, repeats: bool) -> None:
        self.count, self.row_groups, self._table = count, groups, table
        self._pairs: Ints | None = None
        if repeats:
            first, self._pairs = distinct(mix(units.view(np.uint64), 0) + groups.view(np.uint64))
            units, groups = units[first], groups[first]
        self.groups = groups
        self._cells = None if table.cell_of_unit is None else table.cell_of_unit[units]
        self.weights = (
            np.full(len(units), 1 / table.rate) if self._cells is None else (table.sizes / table.kept)[self._cells]
        )

    def of_pairs(self, values: Floats | Mask) -> Floats:
        """From a number for each row to their sum for each pair."""
        return np.asarray(values, np.float64) if self._pairs is None else _sums(self._pairs, values, len(self.groups))

    def of_rows(self, values: Array) -> Array:
        """From something for each pair to the same for each of its rows."""
        return values if self._pairs is None else values[self._pairs]

    def total(self, values: Floats) -> Floats:
        return _sums(self.groups, values * self.weights, self.count)

    def largest(self, values: Floats) -> Floats:
        """For each group, and never below 0."""
        found = np.zeros(self.count)
        np.maximum.at(found, self.groups, values)
        return found

    @cached_property
    def _crossed(self) -> tuple[Ints, Ints, Ints]:
        """The place of each pair among the combinations of a group and a cell, and each one's group and cell."""
        assert self._cells is not None
        cells = len(self._table.sizes)
        crossed = self.groups * cells + self._cells
        if self.count * cells <= min(_DENSE, len(crossed)):
            used, places = np.arange(self.count * cells), crossed
        else:
            first, places = distinct(crossed)
            used = crossed[first]
        return places, used // max(cells, 1), used % max(cells, 1)

    def cumulants(self, influence: Floats) -> tuple[Floats, Floats]:
        """The variance and the third cumulant of each group's `total`."""
        squares = influence * influence
        if self._cells is None:
            each = 1 / self._table.rate
            second, third = (_sums(self.groups, power, self.count) for power in (squares, squares * influence))
            return each * (each - 1) * second, each * (each - 1) * (each - 2) * third
        places, groups, cells = self._crossed
        first, second, third = (_sums(places, power, len(cells)) for power in (influence, squares, squares * influence))
        kept = self._table.kept[cells].astype(np.float64)
        weight = self._table.sizes[cells] / kept
        # A cell's size is known, so only the spread within it counts. One row cannot show that, and stands for it.
        mean = np.where(kept > 1, first / kept, 0)
        spread = np.maximum(second - mean * first, 0) * kept / np.maximum(kept - 1, 1)
        lean = np.where(spread > 1e-12 * second, third - 3 * mean * second + 2 * mean * mean * first, 0)
        return (
            _sums(groups, weight * (weight - 1) * spread, self.count),
            _sums(groups, weight * (weight - 1) * (weight - 2) * lean, self.count),
        )


def _sums(places: Ints, values: Floats | Mask, count: int) -> Floats:
    return np.bincount(places, values, count).astype(np.float64, copy=False)


@dataclass(frozen=True)
class Argument:
    """What an aggregate is given: a value for each row of a draw, which is NaN in the rows that it skips.

    `unseen` is, for each group, how many rows that were not drawn one more drawn row could stand for: 0 where none are
    missing. The values of all rows lie from `low` to `high`. `others` are values like them from outside the WHERE.
    The higher the `confidence`, the rarer are the values that a group is taken to have missed.

    `erased` is, for each group, the most rows that it lacks because they were erased. With `may_be_wrong`, as many of
    its rows may owe their values to that.
    """

    draw: Draw
    values: Floats
    unseen: Floats
    low: float = -math.inf
    high: float = math.inf
    others: Floats | None = None
    confidence: float = 0.95
    erased: Floats | float = 0
    may_be_wrong: bool = False
    is_of_events: bool = True

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def counts(self) -> Floats:
        return self.draw.of_pairs(self.present)

    @cached_property
    def sums(self) -> Floats:
        return self.draw.of_pairs(np.where(self.present, self.values, 0))

    @cached_property
    def drawn(self) -> Floats:
        """For each group, its units that have a value."""
        return _sums(self.draw.groups, self.counts > 0, self.draw.count)

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """How low and high a value each group may well have missed, by `values` of all groups. NaN with none."""
        pool = values if self.others is None or len(self.others) < len(values) else self.others
        if not len(pool):
            return np.full(self.draw.count, self.low), np.full(self.draw.count, self.high)
        pool = np.sort(pool)
        if pool[0] == pool[-1] or not ((pool != 0) & (pool != 1)).any():
            # One value, or a flag, says nothing of how rare the other values are.
            low, high = (
                (self.low, self.high) if math.isfinite(self.high - self.low) else (min(pool[0], 0), max(pool[-1], 1))
            )
            return np.full(self.draw.count, min(low, pool[0])), np.full(self.draw.count, max(high, pool[-1]))
        rank = (len(pool) * _MISSED * (1 - self.confidence) / (self.drawn + 1)).astype(np.int64)
        rank = np.minimum(rank, len(pool) // 2)
        return pool[rank], pool[-1 - rank]

    def beyond(self) -> tuple[Floats, Floats]:
        """The most extreme values, which are known though they were not drawn, as far as each group may hold them."""
        if self.others is None or not len(self.others):
            return np.zeros(self.draw.count), np.zeros(self.draw.count)
        share = (self.drawn + 1) / len(self.others)
        chance = np.minimum(1, share / (2 * (1 - self.confidence))) * (self.unseen > 0) / 2
        missed_low = self.low < min(self.others.min(), 0) and math.isfinite(self.low)
        missed_high = self.high > max(self.others.max(), 0) and math.isfinite(self.high)
        return chance * (-self.low if missed_low else 0), chance * (self.high if missed_high else 0)


# A group of n rows is taken to have missed a value as rare as this times (1 - confidence) / n.
_MISSED = 10


@dataclass(frozen=True)
class Linear:
    """A smooth estimate for each group, with each unit's influence on it. Arithmetic on these keeps both.

    `fall` and `rise` are what one more drawn row could do to it. It is sure to lie from `floor` to `ceiling`.
    """

    value: Floats
    influence: dict[Draw, Floats]
    fall: Floats
    rise: Floats
    floor: Floats
    ceiling: Floats
    is_count: bool = False
    # The estimates that it has been divided by.
    divisors: tuple["Linear", ...] = ()

    @classmethod
    def constant(cls, value: float, count: int) -> "Linear":
        same, nothing = np.full(count, value), np.zeros(count)
        return cls(same, {}, nothing, nothing, same, same)

    @classmethod
    def of(cls, value: Floats, slopes: Sequence[tuple["Linear", Floats | float]], limits: Sequence[Floats]) -> "Linear":
        """A function of some estimates, from its slope in each. It lies among `limits`, unless one of those is NaN."""
        influence: dict[Draw, Floats] = {}
        fall = rise = np.zeros(len(value))
        for part, slope in slopes:
            slope = np.nan_to_num(np.broadcast_to(slope, len(value)), posinf=0, neginf=0)
            for draw, each in part.influence.items():
                influence[draw] = influence.get(draw, 0) + slope[draw.groups] * each
            down, up = np.where(slope >= 0, part.fall, part.rise), np.where(slope >= 0, part.rise, part.fall)
            fall, rise = np.fmax(fall, np.abs(slope) * down), np.fmax(rise, np.abs(slope) * up)
        floor, ceiling = np.min(limits, axis=0), np.max(limits, axis=0)
        divisors = tuple(divisor for part, _ in slopes for divisor in part.divisors)
        return cls(
            value,
            influence,
            fall,
            rise,
            np.where(np.isnan(floor), -np.inf, floor),
            np.where(np.isnan(ceiling), np.inf, ceiling),
            divisors=divisors,
        )

    def __add__(self, other: "Linear") -> "Linear":
        limits = self.floor + other.floor, self.ceiling + other.ceiling
        return Linear.of(self.value + other.value, [(self, 1), (other, 1)], limits)

    def __sub__(self, other: "Linear") -> "Linear":
        limits = self.floor - other.ceiling, self.ceiling - other.floor
        return Linear.of(self.value - other.value, [(self, 1), (other, -1)], limits)

    def __mul__(self, other: "Linear") -> "Linear":
        ends = [(mine, theirs) for mine in (self.floor, self.ceiling) for theirs in (other.floor, other.ceiling)]
        limits = [np.where((mine == 0) | (theirs == 0), 0, mine * theirs) for mine, theirs in ends]
        product = Linear.of(self.value * other.value, [(self, other.value), (other, self.value)], limits)
        # A count times a constant is still told by its rows, so that 100 * a / b is known for a percentage.
        return replace(
            product, is_count=(self.is_count and not other.influence) or (other.is_count and not self.influence)
        )

    def __truediv__(self, other: "Linear") -> "Linear":
        ratio = np.where(other.value == 0, np.nan, self.value / other.value)
        slopes = [(self, 1 / other.value), (other, -ratio / other.value)]
        if not other.influence:
            return Linear.of(ratio, slopes, [self.floor / other.value, self.ceiling / other.value])
        least = np.where((self.floor >= 0) & (other.floor >= 0), 0, -np.inf)
        found = Linear.of(ratio, slopes, [least, np.full(len(ratio), self._most_over(other))])
        return replace(found, divisors=(*found.divisors, other))

    def _most_over(self, other: "Linear") -> float:
        """The most that a count of some rows can be over a count of those and more. Infinite for any other ratio."""
        if not (self.is_count and other.is_count and self.influence.keys() == other.influence.keys()):
            return math.inf
        [(draw, mine)], theirs = self.influence.items(), other.influence
        if not (counted := mine != 0).any():
            return math.inf
        factors = mine[counted] / theirs[draw][counted]
        return float(factors[0]) if factors[0] > 0 and (factors == factors[0]).all() else math.inf

    def root(self) -> "Linear":
        value = np.sqrt(self.value)
        rooted = Linear.of(value, [(self, 0.5 / value)], [np.sqrt(np.maximum(self.floor, 0)), np.sqrt(self.ceiling)])
        return replace(rooted, rise=np.where(value == 0, np.sqrt(self.rise), rooted.rise))

    @cached_property
    def _cumulants(self) -> tuple[Floats, Floats]:
        variance = skew = np.zeros(len(self.value))
        for draw, influence in self.influence.items():
            own_variance, own_skew = draw.cumulants(influence)
            variance, skew = variance + own_variance, skew + own_skew
        return variance, skew

    def _scaled_like(self, variance: Floats) -> "Linear":
        """The factor that would give this estimate that variance."""
        factor = np.nan_to_num(np.sqrt(variance / self._cumulants[0]), posinf=0)
        return Linear(factor, {}, 0 * factor, 0 * factor, factor, factor)

    def bounded(self, confidence: float) -> Bounded:
        below, above = margins(*self._cumulants, self.fall, self.rise, confidence)
        for divisor in self.divisors:
            # A ratio is not linear in its divisor: as that nears 0, the ratio runs away, as in Fieller's bounds.
            own, its = self._cumulants[0], divisor._cumulants[0]
            together = (self + divisor * divisor._scaled_like(own))._cumulants[0]
            correlation = np.clip(np.nan_to_num(together / (2 * own) - 1) * (its > 0), -1, 1)
            edges = divisor.bounded(confidence)
            nearest = np.where(edges.value > 0, edges.lower, edges.upper)
            shrinks = np.clip(np.nan_to_num(1 - nearest / edges.value), 0, 1) * np.sign(edges.value)
            below, above = (
                np.where(margin > 0, margin / (1 - np.maximum(side * correlation * shrinks, 0)), 0)
                for margin, side in ((below, 1), (above, -1))
            )
        lower = np.minimum(np.maximum(self.value - below, self.floor), self.value)
        return Bounded(self.value, lower, np.maximum(np.minimum(self.value + above, self.ceiling), self.value))


def count(argument: Argument) -> Linear:
    draw, counts = argument.draw, argument.counts
    most = np.maximum(draw.largest(counts), 1)
    seen, endless = _sums(draw.groups, counts, draw.count), np.full(draw.count, np.inf)
    return Linear(draw.total(counts), {draw: counts}, 0 * most, argument.unseen * most, seen, endless, is_count=True)


def entities(argument: Argument) -> Linear:
    """`count(DISTINCT ...)` of the entities themselves."""
    draw, counts = argument.draw, (argument.counts > 0).astype(np.float64)
    nothing, endless = np.zeros(draw.count), np.full(draw.count, np.inf)
    return Linear(draw.total(counts), {draw: counts}, nothing, argument.unseen, argument.drawn, endless, is_count=True)


def total(argument: Argument) -> Linear:
    """The sum. It is 0 in a group with no value, which the caller turns into null."""
    draw, sums = argument.draw, argument.sums
    (low, high), (far_low, far_high) = argument.extremes(sums[argument.counts > 0]), argument.beyond()
    fall = np.fmax(argument.unseen * np.maximum(draw.largest(-sums), -low), far_low)
    rise = np.fmax(argument.unseen * np.maximum(draw.largest(sums), high), far_high)
    seen, endless = _sums(draw.groups, sums, draw.count), np.full(draw.count, np.inf)
    floor, ceiling = seen if argument.low >= 0 else -endless, seen if argument.high <= 0 else endless
    return Linear(draw.total(sums), {draw: sums}, fall, rise, floor, ceiling)


def mean(argument: Argument) -> Linear:
    draw = argument.draw
    weight = draw.total(argument.counts)
    value = draw.total(argument.sums) / weight
    apart = argument.sums - np.nan_to_num(value)[draw.groups] * argument.counts
    (low, high), (far_low, far_high) = argument.extremes(argument.values[argument.present]), argument.beyond()
    fall = np.fmax(argument.unseen * np.maximum(draw.largest(-apart), value - low), far_low)
    rise = np.fmax(argument.unseen * np.maximum(draw.largest(apart), high - value), far_high)
    influence, more = apart * np.where(weight > 0, 1 / weight, 0)[draw.groups], weight + argument.unseen
    floor, ceiling = np.full(draw.count, argument.low), np.full(draw.count, argument.high)
    return Linear(value, {draw: influence}, fall / more, rise / more, floor, ceiling)


def variance(argument: Argument, *, of_sample: bool) -> Linear:
    """The mean of the squared distances from the mean, whose own error is of the second order."""
    draw = argument.draw
    weight = draw.total(argument.counts)
    centres = draw.total(argument.sums) / weight
    squares = (argument.values - centres[draw.row_groups]) ** 2
    centre = float(np.nanmean(argument.values)) if argument.present.any() else 0
    others = None if argument.others is None else (argument.others - centre) ** 2
    farthest = max(argument.high - centre, centre - argument.low) ** 2
    found = mean(Argument(draw, squares, argument.unseen, 0, farthest, others, argument.confidence))
    factor = np.where(weight > 1, weight / (weight - 1), np.nan) if of_sample else np.ones(draw.count)
    return Linear.of(found.value * factor, [(found, factor)], [np.zeros(draw.count), np.full(draw.count, np.inf)])


def extreme(argument: Argument, sign: int) -> Bounded:
    """The maximum, or with -1 the minimum. The drawn rows give one bound, and only a known limit gives the other."""
    found = np.full(argument.draw.count, np.nan)
    np.fmax.at(found, argument.draw.row_groups, sign * argument.values)
    beyond = np.where(argument.unseen + argument.erased > 0, argument.high if sign > 0 else -argument.low, found)
    return Bounded(found, found, beyond) if sign > 0 else Bounded(-found, -beyond, -found)


def quantile(argument: Argument, q: float, confidence: float, *, interpolates: bool) -> Bounded:
    draw, rows = argument.draw, argument.present.nonzero()[0]
    if not len(rows):
        return Bounded(*np.full((3, draw.count), np.nan))
    rows = rows[np.argsort(argument.values[rows])]
    rows = rows[stable_order(draw.row_groups[rows])]
    groups, values, reached = draw.row_groups[rows], argument.values[rows], draw.of_rows(draw.weights)[rows].cumsum()
    firsts, ends = (groups.searchsorted(np.arange(draw.count), side) for side in ("left", "right"))
    before = np.append(0, reached)[firsts]
    weight = np.append(0, reached)[ends] - before

    def at(rank: Floats) -> Floats:
        """The value of the row with that rank in its group, counted from 1."""
        places = np.clip(reached.searchsorted(before + rank - 1e-6), firsts, ends - 1)
        return np.where(firsts < ends, values[np.clip(places, 0, len(values) - 1)], np.nan)

    place = (weight - 1) * q
    whole = np.floor(place + 1e-9)
    between = at(whole + 1) + np.maximum(place - whole, 0) * (at(whole + 2) - at(whole + 1))
    value = between if interpolates else at(np.ceil(q * weight - 1e-6))

    # By rank and not by value, or a run of equal values would hide the error.
    below = np.zeros(len(argument.values))
    below[rows] = (reached - before[groups] <= q * weight[groups]) - q
    spread = np.sqrt(draw.cumulants(draw.of_pairs(below))[0])
    least = np.sqrt(q * (1 - q) * weight * argument.unseen * (argument.drawn < _FEW / max(min(q, 1 - q), 1e-9)))
    margin = (
        normal_score(confidence) * np.maximum(spread, least)
        + argument.unseen * np.maximum(draw.largest(argument.counts), 1) / 2
        + interpolates
        + argument.erased * max(q, 1 - q) * (1 + argument.may_be_wrong)
    )
    lower = np.where(q * weight - margin > 0, at(q * weight - margin), argument.low)
    upper = np.where(q * weight + margin < weight, at(q * weight + margin + 1), argument.high)
    is_sure = argument.unseen + argument.erased == 0
    return Bounded(
        value, np.where(is_sure, value, np.minimum(lower, value)), np.where(is_sure, value, np.maximum(upper, value))
    )


# With fewer rows than this on one side of a quantile, they are too few to show their own spread.
_FEW = 5


def different(argument: Argument, confidence: float) -> Bounded:
    """`count(DISTINCT ...)` of anything but the entities, whose values are hashes here.

    No sample of rows can tell this closely. The values that it missed are, on average, fewer than the rows that those
    which it saw just once stand for. Source: Charikar et al., "Towards Estimation Error Guarantees for Distinct
    Values", PODS 2000.
    """
    draw, rows = argument.draw, argument.present.nonzero()[0]
    groups, pairs = draw.row_groups[rows], draw.of_rows(np.arange(len(draw.groups)))[rows]
    hashes = mix(argument.values[rows].view(np.uint64), 0) + groups.view(np.uint64)
    in_units = distinct(mix(hashes, 0) + pairs.view(np.uint64))[0]
    first, places = distinct(hashes[in_units])
    once = pairs[in_units[first[np.bincount(places, minlength=len(first)) == 1]]]
    seen = np.bincount(groups[in_units[first]], minlength=draw.count).astype(np.float64)
    missed = np.bincount(once, minlength=len(draw.groups)) * (draw.weights - 1)
    first_sum, second, third = (_sums(draw.groups, missed**power, draw.count) for power in (1, 2, 3))
    above = margins(second, third, 0 * seen, argument.unseen, confidence)[1]
    likely = _sums(draw.groups[once], np.sqrt(draw.weights[once]) - 1, draw.count)
    return Bounded(seen + likely, seen, seen + first_sum + above + argument.erased)
