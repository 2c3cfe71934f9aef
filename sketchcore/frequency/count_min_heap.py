"""Count-Min with a heap: heavy hitters, with the frequency of every other key as well."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, Hashes
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate, Item
from sketchcore.frequency.count_min import CountMin
from sketchcore.inputs import WeightBatch, as_weights, check_share, check_whole, threshold_of
from sketchcore.keys import Key, KeyBatch, Keys, key_order
from sketchcore.labels import NO_LABELS, Erase, Labels
from sketchcore.sketch import Sketch

_HEADER_BYTES = 3


class CountMinHeap(Sketch):
    """Finds the keys with more than the share `phi` of the weight. None is missed, also after any merges.

    A Count-Min holds all weights, and beside it stand the ⌈2/phi⌉ keys with the largest estimates. A key below the
    share `phi` - `epsilon` is listed with probability `delta` at most; `epsilon` is a tenth of `phi` unless given.
    The sketch tracks the most that a dropped key can weigh, and `heavy` refuses rather than miss one. That takes bad
    luck, or keys too long for `byte_limit`, whose default allows 256 bytes for each place.

    Source: Cormode and Muthukrishnan, "An Improved Data Stream Summary: The Count-Min Sketch and its Applications",
    Journal of Algorithms, 2005.

    >>> pages = CountMinHeap(phi=0.25)
    >>> pages.update(["/", "/", "/", "/cart", "/cart", "/help"])
    >>> [item.key for item in pages.heavy()]
    ['/', '/cart']
    """

    kind = "count-min-heap"

    def __init__(
        self,
        phi: float = 0.01,
        epsilon: float | None = None,
        delta: float = 0.01,
        *,
        byte_limit: int | None = None,
        seed: int = 0,
    ) -> None:
        self._phi = check_share("phi", phi, 1e-6)
        self._weights = CountMin(phi / 10 if epsilon is None else epsilon, delta, seed=seed)
        if epsilon is not None and epsilon > phi / 2:
            raise SketchError(f"with an epsilon of {epsilon:g}, light keys would look heavy; give at most phi / 2")
        self._capacity = math.ceil(2 / phi)
        byte_limit = 256 * max(self._capacity, 64) if byte_limit is None else byte_limit
        self._byte_limit = check_whole("byte_limit", byte_limit, 256)
        self._hashes, self._labels = NO_HASHES, NO_LABELS
        self._floor = 0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"phi": self._phi, **self._weights.parameters, "byte_limit": self._byte_limit}

    @property
    def max_bytes(self) -> int:
        return self._weights.max_bytes + self._byte_limit

    @property
    def total(self) -> int:
        """The weight of everything seen."""
        return self._weights.total

    @property
    def max_unlisted(self) -> int:
        """The most that a key which is not kept can weigh."""
        return self._floor

    def update(self, items: KeyBatch, /, weights: WeightBatch = None) -> None:
        keys = Keys.of(items).trimmed()
        counts = as_weights(weights, len(keys))
        self._weights.update(keys, counts)
        seen = np.bincount(keys.codes[counts > 0]).nonzero()[0]
        self._keep_largest([self._hashes, keys.hashes[seen]], [self._labels, keys.labels[seen]])

    def frequency(self, key: Key, confidence: float = 0.95) -> Estimate:
        """One key's weight, whether or not it is kept. The upper bound always holds."""
        return self._weights.frequency(key, confidence)

    def top(self, k: int = 10, confidence: float = 0.95) -> list[Item]:
        """The k kept keys with the most weight, largest first and ties by key."""
        return self._items(0, confidence)[: check_whole("k", k)]

    def heavy(self, phi: float | None = None, confidence: float = 0.95) -> list[Item]:
        """Every key with more than the share `phi` of the total, and perhaps some whose bounds straddle it."""
        threshold = threshold_of(self._phi if phi is None else phi, self.total)
        if self._floor > threshold:
            raise SketchError(
                f"a key with that share of the total may have been dropped; ask for a share above "
                f"{self._floor / self.total:.2g}, or make the sketch with a smaller phi"
            )
        return self._items(threshold, confidence)

    def _items(self, above: int, confidence: float) -> list[Item]:
        excess = self._weights._excess(self.total, confidence) or 0
        listed = self._labels.listed()
        rows = zip(self._labels[listed], self._weights._upper_bounds(self._hashes[listed]).tolist(), strict=True)
        items = [Item(label, upper, max(1, upper - excess), upper) for label, upper in rows if upper > above]
        return sorted(items, key=lambda item: (-item.value, key_order(item.key)))

    def _keep_largest(self, hash_parts: list[Hashes], label_parts: list[Labels]) -> None:
        hashes, first = np.unique(np.concatenate(hash_parts), return_index=True)
        uppers = self._weights._upper_bounds(hashes)
        order = np.argsort(-uppers, kind="stable")
        labels = Labels.joined(label_parts)[first[order[: self._capacity]]]
        places = int((labels.sizes + _HEADER_BYTES).cumsum().searchsorted(self._byte_limit, "right"))
        if places < len(order):
            self._floor = max(self._floor, int(uppers[order[places]]))
        self._hashes, self._labels = hashes[order[:places]], labels[:places].compacted()

    def _merge(self, others: Sequence[Self]) -> None:
        self._weights.merge(*(other._weights for other in others))
        parts = (self, *others)
        # A key that no part kept weighs at most each part's floor there.
        self._floor = sum(part._floor for part in parts)
        self._keep_largest([part._hashes for part in parts], [part._labels for part in parts])

    def _erase(self, erase: Erase) -> None:
        self._labels = erase(self._labels, self._hashes, "")

    def _state(self) -> Any:
        return [self._weights._state(), self._labels.state(), self._floor]

    def _restore(self, state: Any) -> None:
        weights, labels, self._floor = state
        self._weights._restore(weights)
        self._labels = Labels.restored(labels)
        self._hashes = self._labels.hashes()
