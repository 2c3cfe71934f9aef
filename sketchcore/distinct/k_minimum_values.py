"""k minimum values: the sizes of sets, and of their unions, intersections and differences."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, Hashes
from sketchcore.distinct.sampled_count import present_hashes, rate_below, sample_size, scale_up, sorted_distinct
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, check_seed, check_share
from sketchcore.keys import KeyBatch
from sketchcore.sketch import ENVELOPE_BYTES, Sketch
from sketchcore.tails import binomial_chance


class KMinimumValues(Sketch):
    """Counts distinct keys with a relative standard error of at most `error`, and compares sets.

    It keeps the k = ⌈1/error²⌉ + 1 smallest hashes, which are a uniform sample of the keys, and is exact up to k keys.
    The count is unbiased. All bounds are binomial, so an overlap too small for the sample to show gets 0 and an upper
    bound above it. A merge equals the sketch of both streams.

    Sources: Bar-Yossef et al., "Counting Distinct Elements in a Data Stream", RANDOM 2002. Beyer et al., "On Synopses
    for Distinct-Value Estimation Under Multiset Operations", SIGMOD 2007.

    >>> monday, tuesday = KMinimumValues(), KMinimumValues()
    >>> monday.update(["ann", "bob", "eve"])
    >>> tuesday.update(["bob", "eve", "joe"])
    >>> monday.intersection(tuesday).value, monday.difference(tuesday).value, monday.jaccard(tuesday).value
    (2, 1, 0.5)
    """

    kind = "k-minimum-values"
    _merges_exactly = True

    def __init__(self, error: float = 0.02, *, seed: int = 0) -> None:
        self._error = check_share("error", error, 0.0002, 0.5)
        self._seed = check_seed(seed)
        self._capacity = sample_size(error)
        # Sorted. One hash more than the capacity marks the threshold, and is not part of the sample.
        self._hashes = NO_HASHES

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._error, "seed": self._seed}

    @property
    def max_bytes(self) -> int:
        return 8 * (self._capacity + 1) + ENVELOPE_BYTES

    def update(self, items: KeyBatch, /, weights: WeightBatch = None) -> None:
        self._keep_smallest([self], present_hashes(items, weights, self._seed))

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of distinct keys."""
        return self.union(confidence=confidence)

    def union(self, *others: Self, confidence: float = 0.95) -> Estimate:
        """The number of keys in this set or any of the others."""
        samples, rate = self._samples(others)
        return scale_up(len(sorted_distinct(np.concatenate(samples))), rate, confidence, whole=True)

    def intersection(self, *others: Self, confidence: float = 0.95) -> Estimate:
        """The number of keys in this set and all of the others."""
        samples, rate = self._samples(others)
        found = len(reduce(partial(np.intersect1d, assume_unique=True), samples))
        return _at_most(scale_up(found, rate, confidence), (self, *others))

    def difference(self, *others: Self, confidence: float = 0.95) -> Estimate:
        """The number of keys in this set and none of the others."""
        samples, rate = self._samples(others)
        found = len(reduce(partial(np.setdiff1d, assume_unique=True), samples))
        return _at_most(scale_up(found, rate, confidence), (self,))

    def jaccard(self, other: Self, confidence: float = 0.95) -> Estimate:
        """The share of the union that is in both sets. It is 0 for two empty sets."""
        tail = (1 - check_share("confidence", confidence)) / 2
        (mine, theirs), rate = self._samples([other])
        both = len(np.intersect1d(mine, theirs, assume_unique=True))
        either = len(mine) + len(theirs) - both
        if rate == 1 or not len(self._hashes) or not len(other._hashes):
            return Estimate.exactly(both / max(either, 1))
        return _share(both, either, tail)

    def containment(self, other: Self, confidence: float = 0.95) -> Estimate | None:
        """The share of this set's keys that are in the other too. None if this set is empty."""
        tail = (1 - check_share("confidence", confidence)) / 2
        (mine, theirs), rate = self._samples([other])
        if not len(self._hashes):
            return None
        both = len(np.intersect1d(mine, theirs, assume_unique=True))
        if rate == 1 or not len(other._hashes):
            return Estimate.exactly(both / len(mine))
        return _share(both, len(mine), tail) if len(mine) else Estimate(0, 0, 1)

    def _samples(self, others: Sequence[Self]) -> tuple[list[Hashes], float]:
        """Each set's hashes below the lowest threshold, and the share of all keys that those are."""
        for other in others:
            self._require_match(other)
        parts = (self, *others)
        if (threshold := _threshold(parts)) is None:
            return [part._hashes for part in parts], 1.0
        return [part._hashes[part._hashes < threshold] for part in parts], rate_below(threshold)

    def _keep_smallest(self, parts: Sequence[Self], added: Hashes = NO_HASHES) -> None:
        hashes = np.concatenate([added, *(part._hashes for part in parts)])
        if (threshold := _threshold(parts)) is not None:
            hashes = hashes[hashes <= threshold]
        self._hashes = sorted_distinct(hashes)[: self._capacity + 1].copy()

    def _merge(self, others: Sequence[Self]) -> None:
        self._keep_smallest([self, *others])

    def _state(self) -> Any:
        return [self._hashes]

    def _restore(self, state: Any) -> None:
        (hashes,) = state
        self._hashes = hashes.reshape(-1)


def _share(hits: int, sampled: int, tail: float) -> Estimate:
    lower, upper = binomial_chance(sampled, hits, tail), 1 - binomial_chance(sampled, sampled - hits, tail)
    return Estimate(hits / sampled, lower, upper)


def _threshold(parts: Sequence[KMinimumValues]) -> int | None:
    return min((int(part._hashes[-1]) for part in parts if len(part._hashes) > part._capacity), default=None)


def _at_most(estimate: Estimate, supersets: Sequence[KMinimumValues]) -> Estimate:
    """A subset of a set that is known exactly is no larger than it."""
    most = min((len(part._hashes) for part in supersets if len(part._hashes) <= part._capacity), default=estimate.upper)
    value, lower, upper = (min(number, most) for number in (estimate.value, estimate.lower, estimate.upper))
    return Estimate(value, lower, upper, exact=estimate.exact or most == 0)
