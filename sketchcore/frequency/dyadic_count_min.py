"""Dyadic Count-Min: the weight in ranges of whole numbers, and quantiles, under deletions."""

import math
from typing import Any

import numpy as np

from sketchcore.arrays import Hashes, Ints, run_starts, sum_runs
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate
from sketchcore.frequency.linear import LinearSketch
from sketchcore.hashing import buckets, hash_integers, mix
from sketchcore.inputs import MAX_COUNT, as_numbers, check_share, check_whole, rank_of
from sketchcore.tails import first_true

_EXACT_FLOAT = 1 << 53


class DyadicCountMin(LinearSketch):
    """Sums the weight in a range: never under, and over by at most `epsilon` × total with probability 1 - `delta`.

    Items are the 2**`bits` whole numbers from `low`. Any range is made of at most two aligned blocks of each power of
    two. Short blocks are counted by Count-Min, and long ones, being few, exactly. Weights may be negative, provided
    that no number's own weight falls below zero. It is exact up to half as many numbers as counters, and a merge equals
    the sketch of both streams.

    Source: Cormode and Muthukrishnan, "An Improved Data Stream Summary: The Count-Min Sketch and its Applications",
    Journal of Algorithms, 2005.

    >>> ages = DyadicCountMin(bits=7)
    >>> ages.update([23, 35, 35, 41, 67])
    >>> ages.update(35, weights=-2)
    >>> ages.range_count(20, 50).value, ages.quantile(0.5).value
    (2, 41)
    """

    kind = "dyadic-count-min"

    def __init__(
        self, epsilon: float = 0.02, delta: float = 0.05, *, bits: int = 20, low: int = 0, seed: int = 0
    ) -> None:
        self._bits = check_whole("bits", bits, 1, 53)
        self._low = check_whole("low", low, -_EXACT_FLOAT, _EXACT_FLOAT - (1 << self._bits))
        self._last = (1 << self._bits) - 1
        super().__init__(epsilon, delta, seed)

    @property
    def parameters(self) -> dict[str, Any]:
        return {**super().parameters, "bits": self._bits, "low": self._low}

    def frequency(self, key: int, confidence: float = 0.95) -> Estimate:
        """One number's weight."""
        return self.range_count(key, key, confidence)

    def range_count(self, low: int, high: int, confidence: float = 0.95) -> Estimate:
        """The weight from `low` to `high`, both included. The upper bound always holds."""
        miss = 1 - check_share("confidence", confidence)
        first = max(check_whole("low", low, -MAX_COUNT) - self._low, 0)
        last = min(check_whole("high", high, low) - self._low, self._last)
        upper, blocks = self._at_most(first, last)
        if not blocks:
            return Estimate.exactly(upper)
        upper = min(upper, self.total)
        outside = self._at_most(0, first - 1)[0] + self._at_most(last + 1, self._last)[0]
        # By Markov's inequality, as in Count-Min, for the sum of the blocks in each row.
        excess = math.floor(blocks * self.total / (self.width * miss ** (1 / self.depth)))
        lower = min(upper, max(0, upper - excess, self.total - outside))
        return Estimate(upper, lower, upper, exact=upper in (0, self.total - outside))

    def quantile(self, q: float = 0.5) -> Estimate | None:
        """The least number with at least the share `q` of the weight at or below it. The bounds always hold."""
        rank = rank_of(q, max(self.total, 0))
        if not rank:
            return None
        lower = first_true(lambda x: self._at_most(0, x)[0] >= rank, 0, self._last)
        upper = first_true(lambda x: self.total - self._at_most(x + 1, self._last)[0] >= rank, lower, self._last)
        lower, upper = lower + self._low, upper + self._low
        return Estimate((lower + upper) // 2, lower, upper, exact=lower == upper)

    def _at_most(self, first: int, last: int) -> tuple[int, int]:
        """An upper bound on the weight of a range of offsets, and how many of its blocks were estimated."""
        if first > last:
            return 0, 0
        if self._counters is None:
            return int(self._counts[(self._hashes >= first) & (self._hashes <= last)].sum()), 0
        blocks, end = [], last + 1
        for level in range(self._levels):
            if first & 1 and first < end:
                blocks.append((level, first))
            if end & 1 and first < end:
                blocks.append((level, end - 1))
            first, end = (first + 1) >> 1, end >> 1
        weight = int(self._counters[self._exact_start :][first:end].sum())
        if blocks:
            weight += sum(self._counters[self._cells(*np.array(blocks).T)].min(axis=0).tolist())
        return weight, len(blocks)

    def _dimensions(self) -> tuple[int, int]:
        """Also chooses how many levels to estimate: the number that takes the fewest counters."""
        depth = math.ceil(math.log(1 / self._delta))
        widths = [math.ceil(2 * levels * math.e / self._epsilon) for levels in range(self._bits + 1)]
        self._levels = min(range(self._bits + 1), key=lambda n: n * depth * widths[n] + (1 << (self._bits - n)))
        return depth, widths[self._levels]

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self._exact_start + (1 << (self._bits - self._levels)),)

    @property
    def _exact_start(self) -> int:
        """The counters are a Count-Min for each estimated level, and from here one for each long block."""
        return self._levels * self.depth * self.width

    def _cells(self, levels: Ints | int, blocks: Ints) -> Ints:
        """For each row, the counter of each block."""
        hashes = hash_integers(blocks << 6 | levels)
        columns = np.stack([buckets(mix(hashes, self._seed, row), self.width) for row in range(self.depth)])
        return columns + (levels * self.depth + np.arange(self.depth)[:, None]) * self.width

    def _identify(self, items: Any) -> Hashes:
        numbers, high = as_numbers(items), self._low + self._last
        if len(wrong := numbers[(numbers < self._low) | (numbers > high) | (numbers != np.floor(numbers))]):
            raise SketchError(
                f"{wrong[0]:g} is not a whole number from {self._low:,} to {high:,}; round it, or change low and bits"
            )
        return (numbers.astype(np.int64) - self._low).view(np.uint64)

    def _scatter(self, counters: Ints, hashes: Hashes, counts: Ints) -> None:
        order = np.argsort(hashes)
        offsets, counts = hashes[order].view(np.int64), counts[order]
        for level in range(self._levels):
            starts = run_starts(offsets)
            offsets, counts = offsets[starts], sum_runs(counts, starts)
            for cells in self._cells(level, offsets):
                np.add.at(counters, cells, counts)
            offsets = offsets >> 1
        np.add.at(counters, self._exact_start + offsets, counts)
