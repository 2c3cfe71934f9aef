"""The base of sketches whose counters are sums of weights, so that they take deletions and merge by adding."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Hashes, Ints, sum_rows
from sketchcore.errors import SketchError
from sketchcore.inputs import WeightBatch, as_weights, check_seed, check_share, check_total, exact_sum
from sketchcore.keys import hash_keys
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

_MOST_COUNTERS = 1 << 30


class LinearSketch(Sketch):
    """Keeps each key's hash and weight until they would take more room than the counters, and the counters after."""

    _merges_exactly = True

    def __init__(self, epsilon: float, delta: float, seed: int) -> None:
        self._epsilon = check_share("epsilon", epsilon, 1e-7)
        self._delta = check_share("delta", delta, 1e-15)
        self._seed = check_seed(seed)
        self.depth, self.width = self._dimensions()
        if (cells := math.prod(self._shape)) > _MOST_COUNTERS:
            raise SketchError(f"that accuracy takes {cells:,} counters, and the limit is 2**30; raise epsilon")
        self._hashes, self._counts = NO_HASHES, NO_INTS
        self._counters: Ints | None = None
        self._total = 0
        # The sum of all weights without their signs, which no counter can exceed.
        self._volume = 0

    @property
    def parameters(self) -> dict[str, Any]:
        return {"epsilon": self._epsilon, "delta": self._delta, "seed": self._seed}

    @property
    def max_bytes(self) -> int:
        return 8 * math.prod(self._shape) + ENVELOPE_BYTES

    @property
    def total(self) -> int:
        """The weight of everything seen, less what was taken back."""
        return self._total

    @property
    def volume(self) -> int:
        """The sum of all weights without their signs."""
        return self._volume

    def update(self, items: Any, /, weights: WeightBatch = None) -> None:
        hashes = self._identify(items)
        counts = as_weights(weights, len(hashes), negative=True)
        self._volume = check_total(self._volume + exact_sum(np.abs(counts)))
        self._total += int(counts.sum())
        self._add(hashes, counts)

    @abstractmethod
    def _dimensions(self) -> tuple[int, int]:
        """The depth and the width."""

    @abstractmethod
    def _scatter(self, counters: Ints, hashes: Hashes, counts: Ints) -> None:
        """Adds the weights to the counters."""

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.depth, self.width

    def _identify(self, items: Any) -> Hashes:
        return hash_keys(items)

    def _exact_weights(self, hashes: Hashes) -> Ints:
        """Each key's weight, while there are no counters."""
        if not len(self._hashes):
            return np.zeros(len(hashes), np.int64)
        rows = np.minimum(self._hashes.searchsorted(hashes), len(self._hashes) - 1)
        return np.where(self._hashes[rows] == hashes, self._counts[rows], 0)

    def _dense(self) -> Ints:
        """The counters, made afresh if the sketch is still exact."""
        if self._counters is not None:
            return self._counters
        counters = np.zeros(self._shape, np.int64)
        self._scatter(counters, self._hashes, self._counts)
        return counters

    def _add(self, hashes: Hashes, counts: Ints) -> None:
        if not len(hashes):
            return
        if self._counters is not None:
            self._scatter(self._counters, hashes, counts)
            return
        hashes, counts = np.append(self._hashes, hashes), np.append(self._counts, counts)
        _, self._hashes, self._counts = sum_rows(np.zeros(len(hashes), np.int64), hashes, counts)
        if len(self._hashes) > math.prod(self._shape) // 2:
            self._counters, self._hashes, self._counts = self._dense(), NO_HASHES, NO_INTS

    def _merge(self, others: Sequence[Self]) -> None:
        self._volume = check_total(self._volume + sum(other._volume for other in others))
        self._total += sum(other._total for other in others)
        hashes = np.concatenate([NO_HASHES, *(other._hashes for other in others)])
        counts = np.concatenate([NO_INTS, *(other._counts for other in others)])
        if dense := [other._counters for other in others if other._counters is not None]:
            # A copy, because this sketch may itself be among the others.
            counters = self._dense().copy()
            for addend in dense:
                counters += addend
            self._counters, self._hashes, self._counts = counters, NO_HASHES, NO_INTS
        self._add(hashes, counts)

    def _state(self) -> Any:
        return [self._volume, self._total, self._hashes, self._counts, self._counters]

    def _restore(self, state: Any) -> None:
        self._volume, self._total, self._hashes, self._counts, counters = state
        self._counters = None if counters is None else counters.reshape(self._shape)
