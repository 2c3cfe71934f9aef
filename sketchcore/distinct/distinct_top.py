"""The keys with the most distinct companions, such as pages by their visitors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.distinct.pair_sample import PairSample
from sketchcore.distinct.sampled_count import sample_size, scale_up
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate, Item
from sketchcore.inputs import WeightBatch, as_weights, check_seed, check_share, check_whole, threshold_of
from sketchcore.keys import Key, KeyBatch, Keys, hash_keys, key_order
from sketchcore.labels import Erase
from sketchcore.sketch import ENVELOPE_BYTES, Sketch


class DistinctTop(Sketch):
    """Ranks keys by how many distinct values came with each, so that one busy visitor counts once.

    It keeps the pairs of key and value with the smallest hashes: ⌈1/error²⌉ + 1 of them, or as many as fit in
    `byte_limit` at 6 bytes a pair, plus each key's own bytes and 7. It is exact while all pairs fit. A merge equals
    the sketch of both streams. Hashes have 48 bits, which suits up to about 10**12 pairs.

    `error` is the relative standard error of `estimate`, the number of all pairs, and not that of one key. A key with
    the share s of all pairs has about 1/√(s × pairs kept), or `error`/√s: at the default, 10% for a key with 1%.

    Source: Venkataraman, Song, Gibbons and Blum, "New Streaming Algorithms for Fast Detection of Superspreaders",
    NDSS 2005, with the sampling rate set by the smallest hashes.

    >>> pages = DistinctTop()
    >>> pages.update(["/", "/", "/feed", "/feed", "/feed"], distinct=["ann", "bob", "bot", "bot", "bot"])
    >>> pages.top(2)
    [Item(key='/', value=2, lower=2, upper=2), Item(key='/feed', value=1, lower=1, upper=1)]
    """

    kind = "distinct-top"
    _merges_exactly = True

    def __init__(self, error: float = 0.01, *, byte_limit: int | None = None, seed: int = 0) -> None:
        self._error = check_share("error", error, 0.0002, 0.5)
        self._seed = check_seed(seed)
        self._capacity = sample_size(error)
        byte_limit = 64 * max(self._capacity, 256) if byte_limit is None else byte_limit
        self._byte_limit = check_whole("byte_limit", byte_limit, 256)
        self._sample = PairSample()

    @property
    def parameters(self) -> dict[str, Any]:
        return {"error": self._error, "byte_limit": self._byte_limit, "seed": self._seed}

    @property
    def max_bytes(self) -> int:
        return self._byte_limit + ENVELOPE_BYTES

    def update(self, items: KeyBatch, /, weights: WeightBatch = None, *, distinct: KeyBatch | None = None) -> None:
        """Adds keys, each with the value at its place in `distinct`. A weight only matters if it is zero."""
        if distinct is None:
            raise SketchError("there is nothing to count for these keys; pass distinct=, with one value for each")
        keys, values = Keys.of(items).trimmed(), hash_keys(distinct)
        if len(values) != len(keys):
            raise SketchError(f"there are {len(values)} distinct values for {len(keys)} keys; give one each")
        if weights is not None:
            present = as_weights(weights, len(keys)) > 0
            keys, values = keys[present], values[present]
        self._keep([self._sample, PairSample.of(keys, values, self._seed)])

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of distinct pairs: the sum of all keys' frequencies."""
        return scale_up(len(self._sample.hashes), self._sample.rate, confidence, whole=True)

    def frequency(self, key: Key, confidence: float = 0.95) -> Estimate:
        """How many distinct values came with one key."""
        found = self._sample.counts[self._sample.keys.hashes == hash_keys([key])[0]]
        return scale_up(int(found.sum()), self._sample.rate, confidence)

    def top(self, k: int = 10, confidence: float = 0.95) -> list[Item]:
        """The k keys with the most distinct values, largest first and ties by key.

        Luck decides a key's place among others of about its size, so the values near the list's end run high. The
        bounds allow for that: at `confidence` those of all the items hold together. They are wider than `frequency`'s.
        """
        counts = self._listed_counts
        return self._items(np.partition(counts, -k)[-k] if check_whole("k", k) < len(counts) else 1, confidence, k)

    def heavy(self, phi: float = 0.01, confidence: float = 0.95) -> list[Item]:
        """The keys whose bounds reach above the share `phi` of all pairs. Each true one is there at that confidence."""
        rate = self._sample.rate
        threshold = threshold_of(phi, round(len(self._sample.hashes) / rate))
        if (unseen := scale_up(0, rate, confidence).upper) > threshold:
            raise SketchError(
                f"a key with {phi:g} of all pairs may be missing from the sample; ask for a share above "
                f"{unseen / self.estimate().value:.2g}, or keep more pairs"
            )
        counts = np.unique(self._sample.counts).tolist()
        least = next((found for found in counts if scale_up(found, rate, confidence).upper > threshold), None)
        return [] if least is None else self._items(least, confidence)

    @property
    def _listed_counts(self) -> Ints:
        return self._sample.counts * self._sample.keys.labels.listed()

    def _items(self, least: int, confidence: float, limit: int | None = None) -> list[Item]:
        check_share("confidence", confidence)
        counts, least = self._listed_counts, max(least, 1)
        rows = zip(counts[counts >= least].tolist(), self._sample.keys.labels[counts >= least].tolist(), strict=True)
        listed = sorted(rows, key=lambda row: (-row[0], key_order(row[1])))[:limit]
        rate = self._sample.rate
        pairs = len(self._sample.hashes) / rate
        bounds = {found: scale_up(found, rate, confidence, among=pairs) for found in {found for found, _ in listed}}
        return [Item(label, bounds[found].value, bounds[found].lower, bounds[found].upper) for found, label in listed]

    def _keep(self, parts: Sequence[PairSample]) -> None:
        self._sample = PairSample.smallest(parts, self._capacity, self._byte_limit)

    def _merge(self, others: Sequence[Self]) -> None:
        self._keep([sketch._sample for sketch in (self, *others)])

    def _erase(self, erase: Erase) -> None:
        self._sample = replace(self._sample, keys=self._sample.keys.erased(erase))

    def _state(self) -> Any:
        return self._sample.state()

    def _restore(self, state: Any) -> None:
        self._sample = PairSample.restored(state)
