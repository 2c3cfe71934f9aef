"""The pairs of key and value with the smallest hashes, and their keys' labels, within a number of bytes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_HASHES,
    Hashes,
    Ints,
    from_run_lengths,
    run_starts,
    sort,
    stable_order,
)
from sketchcore.distinct.sampled_count import rate_below
from sketchcore.hashing import mix
from sketchcore.keys import NO_KEYS, Keys, hash_keys
from sketchcore.labels import Labels

_PAIR_BYTES = 6
_BITS = 8 * _PAIR_BYTES
# What a key can cost beside its own bytes: a header of three, and a count of four.
_KEY_BYTES = 7


def most_pairs(capacity: int, byte_limit: int) -> int:
    return min(capacity, byte_limit // _PAIR_BYTES)


@dataclass(frozen=True, slots=True)
class PairSample:
    """Every pair whose hash is below `threshold`: row i has the hash `hashes[i]` and the key `keys[i]`."""

    keys: Keys = field(default_factory=lambda: NO_KEYS)
    hashes: Hashes = field(default_factory=lambda: NO_HASHES)
    threshold: int = 1 << _BITS

    @classmethod
    def of(cls, keys: Keys, values: Hashes, seed: int) -> Self:
        """A whole batch, with its repeats: fit only for `smallest`."""
        # Mixing the key first keeps the pairs (a, b) and (b, a) apart.
        return cls(keys, mix(mix(hash_keys(keys), seed, 1) ^ values, seed) >> np.uint64(64 - _BITS))

    @classmethod
    def smallest(cls, parts: Sequence[Self], capacity: int, byte_limit: int) -> Self:
        """The longest run of the parts' smallest hashes that fits. It does not depend on how the pairs were split."""
        threshold = min(part.threshold for part in parts)
        offsets = np.cumsum([0, *(len(part.keys.labels) for part in parts)])
        codes = np.concatenate([part.keys.codes + offset for part, offset in zip(parts, offsets, strict=False)])
        key_hashes = np.concatenate([part.keys.hashes for part in parts])
        hashes = np.concatenate([part.hashes for part in parts])
        codes, hashes = codes[hashes < threshold], hashes[hashes < threshold]

        # Two keys may share a pair's hash, so the key's own hash fills the spare bits and keeps such rows apart.
        order, ordered = sort(hashes << np.uint64(64 - _BITS) | key_hashes[codes] >> np.uint64(_BITS))
        order = order[run_starts(ordered)][: most_pairs(capacity, byte_limit) + 1]
        codes, hashes = codes[order], hashes[order]
        key_hashes, first, places = np.unique(key_hashes[codes], return_index=True, return_inverse=True)
        labels = Labels.joined([part.keys.labels for part in parts])[codes[first]]

        costs = np.full(len(hashes), _PAIR_BYTES)
        costs[first] += labels.sizes + _KEY_BYTES
        fitting = min(capacity, int(costs.cumsum().searchsorted(byte_limit, "right")))
        if fitting < len(hashes):
            threshold = int(hashes[fitting])
            fitting = int(hashes.searchsorted(hashes[fitting]))
        used = first < fitting
        places = (used.cumsum() - 1)[places[:fitting]]
        order = stable_order(places)
        return cls(Keys(places[order], labels[used].compacted(), key_hashes[used]), hashes[order], threshold)

    @property
    def rate(self) -> float:
        return 1.0 if self.threshold == 1 << _BITS else rate_below(self.threshold, _BITS)

    @property
    def counts(self) -> Ints:
        """The number of pairs kept for each label."""
        return np.bincount(self.keys.codes)

    def state(self) -> Any:
        narrow = self.hashes.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :_PAIR_BYTES]
        return [self.threshold, self.keys.labels.state(), self.counts, narrow]

    @classmethod
    def restored(cls, state: Any) -> Self:
        threshold, stored, counts, narrow = state
        labels = Labels.restored(stored)
        wide = np.zeros((counts.sum(), 8), np.uint8)
        wide[:, :_PAIR_BYTES] = narrow
        keys = Keys(from_run_lengths(counts), labels, labels.hashes())
        return cls(keys, wide.view("<u8").reshape(-1).astype(np.uint64), threshold)
