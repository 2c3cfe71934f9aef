"""The Haar wavelet synopsis: a long series in a few terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.errors import CounterOverflowError, MismatchError, SketchError
from sketchcore.estimate import Estimate
from sketchcore.inputs import (
    MAX_COUNT,
    NumberBatch,
    WeightBatch,
    WholeBatch,
    as_numbers,
    check_whole,
    exact_sum,
    require_unweighted,
)
from sketchcore.positions import POSITION_BITS, Order, joined
from sketchcore.series.haar_terms import Terms, combined, halves, strengths, transform
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

_LAST_POSITION = (1 << POSITION_BITS) - 1
_LONGEST_SERIES = 1 << 26


@dataclass(frozen=True, slots=True)
class Coefficient:
    """Adds `amount` to the positions from `start` up to `middle`, and takes it from those from there up to `stop`.

    The overall average has its `middle` at `stop`.
    """

    start: int
    middle: int
    stop: int
    amount: float


class HaarWavelet(Sketch):
    """Summarises a series by its `terms` largest Haar coefficients, in one pass and O(terms + log n) room.

    The series is zero at positions without a value, up to the edges of the smallest aligned block of 2**j positions
    that holds it. Values at one position add up. They are counted to `decimals` places, and bounds allow for that.

    No other choice of as many terms has less squared error, if batches come in order of position or merged parts do
    not interleave. Otherwise a term may be dropped before it is whole: `optimal` tells, and `spare` more kept terms
    make it rarer. The bounds on points and range sums always hold.

    Source: Gilbert, Kotidis, Muthukrishnan and Strauss, "Surfing Wavelets on Streams", VLDB 2001.

    >>> load = HaarWavelet(terms=2)
    >>> load.update([2, 2, 0, 2, 3, 5, 4, 4])
    >>> load.series().tolist()
    [1.5, 1.5, 1.5, 1.5, 4.0, 4.0, 4.0, 4.0]
    >>> 10 in load.range_sum(2, 5)
    True
    """

    kind = "haar-wavelet"

    def __init__(self, terms: int = 64, *, spare: int = 0, decimals: int = 3) -> None:
        self._wanted, self._spare = check_whole("terms", terms, 1, 1 << 22), check_whole("spare", spare, 0, 1 << 22)
        self._decimals = check_whole("decimals", decimals, 0, 15)
        self._scale: int = 10**self._decimals
        self._order = Order()
        self._terms: Terms | None = None
        # The sum of all values without their signs, which no term can exceed, and how many values were rounded.
        self._volume = self._rounded = 0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"terms": self._wanted, "spare": self._spare, "decimals": self._decimals}

    @property
    def max_bytes(self) -> int:
        return 24 * (self._wanted + self._spare + 2 * POSITION_BITS) + 8 * POSITION_BITS + ENVELOPE_BYTES

    @property
    def span(self) -> range:
        """The positions from the first value to the last."""
        return range(self._terms.first, self._terms.last + 1) if self._terms else range(0)

    @property
    def volume(self) -> float:
        """The most that the values add up to without their signs, allowing for those that were rounded."""
        return (self._volume + self._rounded / 2) / self._scale

    @property
    def optimal(self) -> bool:
        """Whether `coefficients` are certainly the largest of the series, with their true values."""
        if not (terms := self._terms):
            return True
        chosen = [row for row in self._strongest(terms) if row < len(terms.middles)]
        rivals = strengths(terms.middles, np.abs(terms.differences) + terms.slack)
        rivals[chosen] = 0
        rival = np.append(rivals, strengths(1 << np.arange(terms.levels), terms.dropped)).max(initial=0)
        own = np.sort(self._strengths(terms))
        return not terms.slack[chosen].any() and bool(rival <= (own[-self._wanted] if len(own) >= self._wanted else 0))

    def update(
        self, items: NumberBatch, /, weights: WeightBatch = None, *, positions: WholeBatch | None = None
    ) -> None:
        """Adds numbers at `positions`; by default they follow all that came before."""
        values = as_numbers(items)
        require_unweighted(weights, len(values), "multiply the values by them instead")
        places, order = self._order.advanced(positions, len(values))
        if not len(values):
            return
        units = np.rint(values * self._scale)
        self._check_volume(int(np.abs(units).max()))
        whole = units.astype(np.int64)
        volume = self._check_volume(self._volume + exact_sum(np.abs(whole)))
        self._add([self._terms, transform(places, whole)])
        self._order, self._volume = order, volume
        self._rounded += int((units / self._scale != values).sum())

    def coefficients(self) -> list[Coefficient]:
        """The synopsis: at most `terms` coefficients, the one that removes the most squared error first."""
        if not (terms := self._terms):
            return []
        size = 1 << terms.levels
        start = terms.first // size * size
        rows = zip(terms.middles.tolist(), halves(terms.middles).tolist(), terms.differences.tolist(), strict=True)
        found = [Coefficient(at - half, at, at + half, change / (2 * half * self._scale)) for at, half, change in rows]
        found.append(Coefficient(start, start + size, start + size, terms.total / (size * self._scale)))
        return [found[row] for row in self._strongest(terms)]

    def series(self, low: int | None = None, high: int | None = None) -> Floats:
        """What `coefficients` give at each position from `low` to `high`, by default over `span`."""
        start, stop = self._range(low, high)
        if stop - start > _LONGEST_SERIES:
            raise SketchError(f"{stop - start:,} positions are too many to list; ask for {_LONGEST_SERIES:,} at most")
        values = np.zeros(max(stop - start, 0))
        for term in self.coefficients():
            left, middle, right = (max(edge - start, 0) for edge in (term.start, term.middle, term.stop))
            values[left:middle] += term.amount
            values[middle:right] -= term.amount
        return values

    def point(self, position: int) -> Estimate:
        """The value at one position."""
        return self.range_sum(position, position)

    def range_sum(self, low: int | None = None, high: int | None = None) -> Estimate:
        """The sum from position `low` to `high`. It uses every kept term, so it can be closer than `series`."""
        start, stop = self._range(low, high)
        start, stop = max(start, self.span.start), min(stop, self.span.stop)
        if not (terms := self._terms) or start >= stop:
            return Estimate.exactly(0.0)
        # Past the ends the series is zero, and a range that runs on to the block's edge cuts fewer terms.
        size = 1 << terms.levels
        start = start // size * size if start == terms.first else start
        stop = -(-stop // size) * size if stop > terms.last else stop
        value, doubt = Fraction(terms.total * (stop - start), size), Fraction(self._rounded, 2)
        for level in range(terms.levels):
            half = 1 << level
            for middle in {(end >> level | 1) << level for end in (start, stop - 1)}:
                left = max(min(stop, middle) - max(start, middle - half), 0)
                right = max(min(stop, middle + half) - max(start, middle), 0)
                share, row = Fraction(left - right, 2 * half), terms.middles.searchsorted(middle)
                kept = row < len(terms.middles) and terms.middles[row] == middle
                value += share * int(terms.differences[row]) if kept else 0
                doubt += abs(share) * int(terms.slack[row] if kept else terms.dropped[level])
        estimate, lower, upper = (float((value + side * doubt) / self._scale) for side in (0, -1, 1))
        if not doubt:
            return Estimate.exactly(estimate)
        return Estimate(estimate, math.nextafter(lower, -math.inf), math.nextafter(upper, math.inf))

    def _range(self, low: int | None, high: int | None) -> tuple[int, int]:
        start = self.span.start if low is None else check_whole("low", low, 0, _LAST_POSITION)
        return start, self.span.stop if high is None else check_whole("high", high, low or 0, _LAST_POSITION) + 1

    @staticmethod
    def _strengths(terms: Terms) -> Floats:
        """The strength of each kept term, and last, of the overall average."""
        return np.append(strengths(terms.middles, terms.differences), abs(terms.total) / math.sqrt(1 << terms.levels))

    def _strongest(self, terms: Terms) -> list[int]:
        strength = self._strengths(terms)
        return [row for row in np.argsort(-strength, kind="stable")[: self._wanted].tolist() if strength[row]]

    def _check_volume(self, volume: int) -> int:
        if volume > MAX_COUNT:
            raise CounterOverflowError(
                f"the values would add up past {MAX_COUNT / self._scale:.3g}; use fewer decimals or a larger unit"
            )
        return volume

    def _add(self, parts: Sequence[Terms | None]) -> None:
        if present := [part for part in parts if part]:
            self._terms = combined(present, self._wanted + self._spare)

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [part for part in (self, *others) if part._terms]
        if len(parts) > 1 and not all(part._order.placed for part in parts):
            raise MismatchError(
                "a synopsis cannot be moved along the series, and these both begin at 0; "
                "update each with the `positions` that its values have in the whole"
            )
        volume = self._check_volume(sum(part._volume for part in parts))
        self._add([part._terms for part in parts])
        self._order = joined([part._order for part in parts])[1]
        self._volume, self._rounded = volume, sum(part._rounded for part in parts)

    def _state(self) -> Any:
        terms = self._terms
        rows = terms and [terms.first, terms.total, terms.middles, terms.differences, terms.slack, terms.dropped]
        return [self._order.state(), self._volume, self._rounded, rows]

    def _restore(self, state: Any) -> None:
        order, self._volume, self._rounded, rows = state
        self._order = Order(*order)
        self._terms = None if rows is None else Terms(rows[0], self._order.end - 1, *rows[1:])
