"""A sample of the distinct keys with their exact weights: how many keys were seen once."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Hashes, Ints, run_starts, sort, sum_runs
from sketchcore.distinct.sampled_count import rate_below, sample_size, scale_up
from sketchcore.estimate import Estimate
from sketchcore.hashing import mix
from sketchcore.inputs import (
    MAX_COUNT,
    WeightBatch,
    as_weights,
    check_seed,
    check_share,
    check_total,
    check_whole,
    exact_sum,
)
from sketchcore.keys import KeyBatch, hash_keys
from sketchcore.sketch import ENVELOPE_BYTES, Sketch


class DistinctSample(Sketch):
    """Counts the keys that have a given weight, such as visitors who came only once.

    It keeps the k = ⌈1/error²⌉ + 1 keys with the smallest hashes, and is exact up to k keys. A key in the sample has
    been there since its first event, so its weight is exact; a sample of events would make pairs look like singletons.
    Counts are unbiased, and one that is the share s of all keys has a relative standard error of at most `error` / √s.
    Weights may be negative, though a deleted key keeps its place. A merge equals the sketch of both streams.

    Sources: Gibbons, "Distinct Sampling for Highly-Accurate Answers to Distinct Values Queries and Event Reports",
    VLDB 2001. Datar and Muthukrishnan, "Estimating Rarity and Similarity over Data Stream Windows", ESA 2002.

    >>> visitors = DistinctSample()
    >>> visitors.update(["ann", "bob", "ann", "eve"])
    >>> visitors.singletons()
    Estimate(value=2, lower=2, upper=2, exact=True)
    """

    kind = "distinct-sample"
    _merges_exactly = True

    def __init__(self, error: float = 0.03, *, seed: int = 0) -> None:
        self._error = check_share("error", error, 0.0002, 0.5)
        self._seed = check_seed(seed)
        self._capacity = sample_size(error)
        # Sorted by hash. One row more than the capacity marks the threshold, and is not part of the sample.
        self._hashes, self._counts = NO_HASHES, NO_INTS
        # The sum of all weights without their signs, which no count can exceed.
        self._volume = 0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._error, "seed": self._seed}

    @property
    def max_bytes(self) -> int:
        return 16 * (self._capacity + 1) + ENVELOPE_BYTES

    @property
    def volume(self) -> int:
        """The sum of all weights without their signs."""
        return self._volume

    def update(self, items: KeyBatch, /, weights: WeightBatch = None) -> None:
        hashes = mix(hash_keys(items), self._seed)
        counts = as_weights(weights, len(hashes), negative=True)
        self._volume = check_total(self._volume + exact_sum(np.abs(counts)))
        self._keep_smallest([self], hashes[counts != 0], counts[counts != 0])

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of distinct keys whose weight is not zero."""
        found = int(np.count_nonzero(self._counts[: self._capacity]))
        return scale_up(found, self._rate, confidence, whole=bool(self._counts[self._capacity :].any()))

    def singletons(self, confidence: float = 0.95) -> Estimate:
        """The number of keys seen exactly once."""
        return self.keys_with(1, 1, confidence)

    def keys_with(self, least: int, most: int | None = None, confidence: float = 0.95) -> Estimate:
        """The number of keys whose weight is from `least` to `most`, both included."""
        least = check_whole("least", least)
        most = MAX_COUNT if most is None else check_whole("most", most, least)
        counts = self._counts[: self._capacity]
        return scale_up(int(((counts >= least) & (counts <= most)).sum()), self._rate, confidence)

    @property
    def _rate(self) -> float:
        return rate_below(int(self._hashes[-1])) if len(self._hashes) > self._capacity else 1.0

    def _power_sum(self, power: int, without: KeyBatch) -> float:
        """An unbiased estimate of the sum of the other keys' weights to a power."""
        wanted = ~np.isin(self._hashes[: self._capacity], mix(hash_keys(without), self._seed))
        return float((self._counts[: self._capacity][wanted].astype(np.float64) ** power).sum()) / self._rate

    def _keep_smallest(self, parts: Sequence[Self], hashes: Hashes = NO_HASHES, counts: Ints = NO_INTS) -> None:
        hashes = np.concatenate([hashes, *(part._hashes for part in parts)])
        counts = np.concatenate([counts, *(part._counts for part in parts)])
        if thresholds := [part._hashes[-1] for part in parts if len(part._hashes) > self._capacity]:
            wanted = hashes <= min(thresholds)
            hashes, counts = hashes[wanted], counts[wanted]
        order, hashes = sort(hashes)
        starts = run_starts(hashes)
        self._hashes = hashes[starts[: self._capacity + 1]]
        self._counts = sum_runs(counts[order], starts)[: self._capacity + 1].copy()

    def _merge(self, others: Sequence[Self]) -> None:
        self._volume = check_total(self._volume + sum(other._volume for other in others))
        self._keep_smallest([self, *others])

    def _state(self) -> Any:
        return [self._volume, self._hashes, self._counts]

    def _restore(self, state: Any) -> None:
        self._volume, self._hashes, counts = state
        self._counts = counts.reshape(self._hashes.shape)
