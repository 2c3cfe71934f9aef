"""Flajolet-Martin by the minimum hash: one copy (FM), the mean of many (FM+), and the median of means (FM++)."""

import math
from typing import Any

import numpy as np

from sketchcore.arrays import Array, Hashes
from sketchcore.distinct.exact_then_registers import ExactThenRegisters
from sketchcore.errors import SketchError
from sketchcore.hashing import buckets, mix, unit_draws
from sketchcore.inputs import check_share
from sketchcore.tails import gamma_range, rows_for_median

_MOST_COPIES = 1 << 26


class _Minima(ExactThenRegisters):
    """Each copy keeps -ln(1 - z) for its least hash z in [0, 1). Over n keys that is exponential with the rate n."""

    def __init__(self, rows: int, copies: int, seed: int) -> None:
        if rows * copies > _MOST_COPIES:
            raise SketchError(f"that accuracy takes {rows * copies:,} copies; raise epsilon, or use UltraLogLog")
        self._rows, self._copies = rows, copies
        super().__init__(4 * rows * copies, seed)

    def _blank(self) -> Array:
        return np.full(self._rows * self._copies, np.inf, np.float32)

    def _record(self, registers: Array, hashes: Hashes) -> None:
        # A key's values for all copies are drawn in rising order, as a Poisson process whose points go to random
        # copies. They are independent, and a key is done once it passes the largest minimum: mostly at its first.
        times, step = np.zeros(len(hashes)), 0
        while len(hashes):
            times = times - np.log1p(-unit_draws(mix(hashes, self._seed, step + 1))) / len(registers)
            live = times < registers.max()
            hashes, times = hashes[live], times[live]
            copies = buckets(mix(hashes, self._seed, step + 2), len(registers))
            np.minimum.at(registers, copies, times.astype(np.float32))
            step += 2

    def _unite(self, registers: Array, others: Array) -> None:
        np.minimum(registers, others, out=registers)

    def _read(self, registers: Array, confidence: float) -> tuple[float, float, float]:
        times = np.maximum(registers.astype(np.float64), 2.0**-64)
        means = -np.expm1(-times).reshape(self._rows, self._copies).mean(axis=1)
        low, high = gamma_range(len(times), confidence)
        return float(1 / np.median(means) - 1), low / float(times.mean()), high / float(times.mean())


class MinHashFM(_Minima):
    """Counts distinct keys from the least of their hashes, z in [0, 1), whose mean is 1 / (n + 1).

    The estimate 1/z - 1 gives the order of magnitude only: the 95% bounds span a factor of about 150. It is exact up
    to 8 keys, and a merge equals the sketch of both streams.

    Source: the idealised form of Flajolet and Martin, "Probabilistic Counting Algorithms for Data Base Applications",
    Journal of Computer and System Sciences, 1985.

    >>> visitors = MinHashFM()
    >>> visitors.update(range(10_000))
    >>> 10_000 in visitors.estimate(confidence=0.99)
    True
    """

    kind = "min-hash-fm"

    def __init__(self, *, seed: int = 0) -> None:
        super().__init__(1, 1, seed)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"seed": self._seed}


class _SizedMinima(_Minima):
    _epsilon: float
    _delta: float

    @property
    def parameters(self) -> dict[str, Any]:
        return {"epsilon": self._epsilon, "delta": self._delta, "seed": self._seed}


class MinHashFMPlus(_SizedMinima):
    """FM+: counts distinct keys to within the share `epsilon` with probability 1 - `delta`.

    It takes the mean of ⌈1/(epsilon² × delta)⌉ independent copies of `MinHashFM`, and is exact up to half as many keys.
    A merge equals the sketch of both streams.

    Source: as for `MinHashFM`, with Chebyshev's inequality.

    >>> visitors = MinHashFMPlus(epsilon=0.1, delta=0.05)
    >>> visitors.update(range(10_000))
    >>> abs(visitors.estimate().value - 10_000) < 1_000
    True
    """

    kind = "min-hash-fm-plus"

    def __init__(self, epsilon: float = 0.1, delta: float = 0.05, *, seed: int = 0) -> None:
        self._epsilon, self._delta = check_share("epsilon", epsilon, 1e-7), check_share("delta", delta, 1e-15)
        super().__init__(1, math.ceil(1 / (epsilon**2 * delta)), seed)


class MinHashFMPlusPlus(_SizedMinima):
    """FM++: counts distinct keys to within the share `epsilon` with probability 1 - `delta`, in O(log 1/delta) room.

    It takes the median of several FM+, each of ⌈3/epsilon²⌉ copies, which miss one time in three at most. It is exact
    up to half as many keys as copies in all, and a merge equals the sketch of both streams.

    Source: as for `MinHashFM`, with the median of means of Alon, Matias and Szegedy, STOC 1996.

    >>> visitors = MinHashFMPlusPlus(epsilon=0.1, delta=0.05)
    >>> visitors.update(range(10_000))
    >>> abs(visitors.estimate().value - 10_000) < 1_000
    True
    """

    kind = "min-hash-fm-plus-plus"

    def __init__(self, epsilon: float = 0.1, delta: float = 0.05, *, seed: int = 0) -> None:
        self._epsilon, self._delta = check_share("epsilon", epsilon, 1e-7), check_share("delta", delta, 1e-15)
        super().__init__(rows_for_median(1 / 3, delta), math.ceil(3 / epsilon**2), seed)
