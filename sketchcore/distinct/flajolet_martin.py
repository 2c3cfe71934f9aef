"""Flajolet and Martin's bit vectors: the first distinct counter."""

import math
from typing import Any

import numpy as np

from sketchcore.arrays import Array, Hashes
from sketchcore.distinct.exact_then_registers import ExactThenRegisters
from sketchcore.distinct.ultraloglog_registers import most_likely_rate
from sketchcore.estimate import normal_score
from sketchcore.hashing import buckets, mix
from sketchcore.inputs import check_share

# For maximum likelihood these are √(ln 2 / ζ(2)), and ln 2 × ζ(3) / ζ(2)² over the number of vectors.
_ERROR_OF_ONE_VECTOR = 0.65
_BIAS = 0.308
# The variance is a limit for many vectors. Raised by this over their number, the 95% bounds of a single vector hold
# from 94.8% to 98.3% of the time, summed over all its states for each large count.
_SHORTFALL = 0.2
_CHANCES = 2.0 ** -np.minimum(np.arange(1, 65), 63)


class FlajoletMartin(ExactThenRegisters):
    """Counts distinct keys in bit vectors, with a relative standard error of about `error`.

    A key sets bit i of one vector with probability 2**-(i+1). An `error` of 0.65 or more gives the classic single
    vector, which is within a factor c with probability 1 - 2/c. Otherwise keys are spread over ⌈(0.65/error)²⌉ vectors.
    The estimate is the most likely count given all bits, since the paper's lowest unset bit is biased for small counts.
    It is exact up to as many keys as vectors, 8 at least, and a merge equals the sketch of both streams.

    Source: Flajolet and Martin, "Probabilistic Counting Algorithms for Data Base Applications", Journal of Computer
    and System Sciences, 1985.

    >>> visitors = FlajoletMartin(error=0.05)
    >>> visitors.update(range(10_000))
    >>> abs(visitors.estimate().value - 10_000) < 3 * 500
    True
    """

    kind = "flajolet-martin"

    def __init__(self, error: float = 0.02, *, seed: int = 0) -> None:
        self._error = check_share("error", error, 0.0002)
        self._vectors = math.ceil((_ERROR_OF_ONE_VECTOR / error) ** 2)
        super().__init__(8 * self._vectors, seed)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._error, "seed": self._seed}

    def _blank(self) -> Array:
        return np.zeros(self._vectors, np.uint64)

    def _record(self, registers: Array, hashes: Hashes) -> None:
        capped = hashes | np.uint64(1 << 63)
        lowest_bits = capped & (~capped + np.uint64(1))
        np.bitwise_or.at(registers, buckets(mix(hashes, self._seed, 1), self._vectors), lowest_bits)

    def _unite(self, registers: Array, others: Array) -> None:
        registers |= others

    def _read(self, registers: Array, confidence: float) -> tuple[float, float, float]:
        bits = np.unpackbits(registers.astype("<u8").view(np.uint8), bitorder="little").reshape(-1, 64)
        seen = bits.sum(axis=0).astype(np.float64)
        rate = most_likely_rate(float(((self._vectors - seen) * _CHANCES).sum()), seen, _CHANCES)
        # The likelihood treats the count as a Poisson variable, whose own variance is not an error of the estimate.
        information = (_CHANCES**2 * np.exp(-rate * _CHANCES) / -np.expm1(-rate * _CHANCES)).sum()
        variance = max(1 / information - rate, 0) / self._vectors * (1 + _SHORTFALL / self._vectors)
        factor = math.exp(normal_score(confidence) * math.sqrt(variance) / rate)
        likeliest = rate * self._vectors
        return likeliest / (1 + _BIAS / self._vectors), likeliest / factor, likeliest * factor
