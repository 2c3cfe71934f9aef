"""Frequency moments of every order, from one sketch."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.distinct.distinct_sample import DistinctSample
from sketchcore.distinct.ultraloglog import UltraLogLog
from sketchcore.estimate import Estimate
from sketchcore.frequency.misra_gries import MisraGries
from sketchcore.inputs import WeightBatch, as_weights, check_share, check_whole
from sketchcore.keys import KeyBatch, Keys, hash_keys
from sketchcore.moments.ams import AMS
from sketchcore.sketch import Sketch

# A total below 2**63, to this power, is still a finite double.
_HIGHEST_ORDER = 16
# What Misra-Gries allows for a key of eight bytes.
_HEAVY_ROW_BYTES = 27


class FrequencyMoments(Sketch):
    """Estimates F_k, the sum over keys of their weight to the power k. All are exact up to 8/epsilon² keys.

    F₀ counts the keys, with a standard error of `epsilon` / 4. F₁ is the total, always exact. F₂ is within the share
    `epsilon` with probability 7/8. F_∞, the largest weight, is within `epsilon` / 16 of the total. No small sketch can
    promise a relative error for k > 2: the bounds are narrow where a few keys dominate and wide where none does, and
    the value adds the heavy keys to a sample of the others. All of this holds after merges. For deletions use `AMS`.

    Source: Alon, Matias and Szegedy, "The Space Complexity of Approximating the Frequency Moments", STOC 1996.

    >>> moments = FrequencyMoments()
    >>> moments.update([3, 6, 9, 3, 4, 5, 4])
    >>> [moments.moment(order).value for order in (0, 1, 2, 3, math.inf)]
    [5, 7, 11, 19, 2]
    """

    kind = "frequency-moments"

    def __init__(self, epsilon: float = 0.1, *, seed: int = 0) -> None:
        self._epsilon = check_share("epsilon", epsilon, 0.001)
        self._capacity = math.ceil(16 / epsilon)
        self._squares = AMS(epsilon, seed=seed)
        self._keys = UltraLogLog(epsilon / 4, seed=seed)
        self._heavy = MisraGries(self._capacity, byte_limit=_HEAVY_ROW_BYTES * self._capacity)
        self._sample = DistinctSample(min(self._capacity**-0.5, 0.25), seed=seed)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"epsilon": self._epsilon, "seed": self._squares.parameters["seed"]}

    @property
    def max_bytes(self) -> int:
        return sum(part.max_bytes for part in self._parts)

    @property
    def total(self) -> int:
        """The weight of everything seen."""
        return self._squares.total

    def update(self, items: KeyBatch, /, weights: WeightBatch = None) -> None:
        # Hashes stand in for the keys, so that a long key takes no more room.
        keys = Keys.of(hash_keys(items).view(np.int64))
        sums = np.zeros(len(keys.labels), np.int64)
        np.add.at(sums, keys.codes, as_weights(weights, len(keys)))
        for part in self._parts:
            part.update(Keys(np.arange(len(sums)), keys.labels, keys.hashes), sums)

    def moment(self, order: float = 2, confidence: float = 0.95) -> Estimate:
        """The moment of a whole `order` from 0 to 16, or of `math.inf`."""
        check_share("confidence", confidence)
        whole = None if order == math.inf else check_whole("order", order, 0, _HIGHEST_ORDER)  # type: ignore[arg-type]
        return self._moment(whole, confidence)

    def _moment(self, order: int | None, confidence: float) -> Estimate:
        """The order None stands for infinity."""
        if self._squares._counters is None:
            weights = self._squares._counts.tolist()
            return Estimate.exactly(max(weights, default=0) if order is None else sum(w**order for w in weights))
        if order == 0:
            return self._keys.estimate(confidence)
        if order == 1:
            return Estimate.exactly(self.total)
        heavy, floor = self._heavy.top(self._capacity), self._heavy.max_unlisted
        lows, highs = [int(item.lower) for item in heavy], [int(item.upper) for item in heavy]
        largest, square = max(highs, default=floor), self._squares.estimate(confidence)
        if order is None:
            least = max(lows, default=1)
            return _within(least, least, largest, exact=least == largest)
        # Weight that no heavy key is known to have lies in keys of at least 1, and outside them of at most `floor`.
        rest = self.total - sum(lows)
        lower = sum(low**order for low in lows) + rest
        upper = sum(high**order for high in highs) + rest * floor ** (order - 1)
        # Moments are log-convex in their order, which carries the bounds on F₂ upwards.
        likely_lower = int(square.lower) ** (order - 1) // self.total ** (order - 2)
        likely_upper = int(square.upper) * largest ** (order - 2)
        if likely_lower <= upper and likely_upper >= lower:
            lower, upper = max(lower, likely_lower), min(upper, likely_upper)
        if order == 2:
            return _within(square.value, lower, upper)
        # A key that Misra-Gries kept by chance may weigh far more than it has seen, so it is left to the sample.
        sure = [item for item in heavy if item.lower > floor]
        others = self._sample._power_sum(order, without=[item.key for item in sure])
        return _within(sum(int(item.value) ** order for item in sure) + round(others), lower, upper)

    @property
    def _parts(self) -> tuple[Sketch, ...]:
        """The first refuses whatever any other would, so a refusal changes none of them."""
        return self._squares, self._keys, self._heavy, self._sample

    def _merge(self, others: Sequence[Self]) -> None:
        for mine, *theirs in zip(self._parts, *(other._parts for other in others), strict=True):
            mine._merge(theirs)

    def _state(self) -> Any:
        return [part._state() for part in self._parts]

    def _restore(self, state: Any) -> None:
        for part, content in zip(self._parts, state, strict=True):
            part._restore(content)


def _within(value: float, lower: int, upper: int, *, exact: bool = False) -> Estimate:
    return Estimate(min(max(value, lower), upper), lower, upper, exact)
