"""The base of the Morris counters: rows of levels, in which level x stands for the count 2**x - 1."""

import math
from collections.abc import Iterable, Sequence, Sized
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Array, Bytes, Floats, Hashes
from sketchcore.errors import CounterOverflowError, SketchError
from sketchcore.estimate import Estimate
from sketchcore.hashing import mix, unit_draws
from sketchcore.inputs import WeightBatch, as_weights, check_seed, check_share
from sketchcore.sketch import ENVELOPE_BYTES, Sketch
from sketchcore.tails import gamma_range

_MOST_COPIES = 1 << 26
_COUNTS = 2.0 ** np.arange(256) - 1
# A copy's variance over n². Independent draws give 1/2 at most; merging parts that drew alike gives (9/8)(3/2) - 1.
_VARIANCE = 0.6875


class Levels(Sketch):
    def __init__(self, rows: int, copies: int, seed: int) -> None:
        if rows * copies > _MOST_COPIES:
            raise SketchError(f"that accuracy takes {rows * copies:,} counters; raise epsilon, or count exactly")
        self._rows, self._copies = rows, copies
        self._seed = check_seed(seed)
        self._levels: Bytes | None = None
        # Where this sketch is in its random sequence: a hash of all that it has drawn from.
        self._position = 0

    @property
    def max_bytes(self) -> int:
        return self._rows * self._copies + ENVELOPE_BYTES

    def update(self, items: Any, /, weights: WeightBatch = None, *, ids: Array | None = None) -> None:
        """Counts one item or a batch, whatever the items are.

        The draws are hashed from `ids`, a whole number for each item that no other item has. Give them where sketches
        with one seed will be merged: without, each draws from its running position, and their errors are alike.
        """
        rows = _length(items)
        total = int(as_weights(weights, rows).sum())
        if ids is not None and (np.shape(ids) != (rows,) or (rows and np.asarray(ids).dtype.kind not in "iu")):
            raise SketchError(f"ids must be {rows} whole numbers, one for each item; pass a uint64 array")
        if total:
            drawn = total if ids is None else int(mix(np.asarray(ids).astype(np.uint64), self._seed, 1).sum())
            before = np.zeros(self._rows * self._copies) if self._levels is None else _COUNTS[self._levels]
            self._round(before + total, self._position + drawn)

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """The number of events. The bounds allow for events that came one by one, so after batches they are wide."""
        check_share("confidence", confidence)
        if self._levels is None:
            return Estimate.exactly(0)
        means = _COUNTS[self._levels].reshape(self._rows, self._copies).mean(axis=1)
        value, mean = round(float(np.median(means))), float(means.mean())
        low, high = gamma_range(len(self._levels) / _VARIANCE, confidence)
        return Estimate(value, min(math.ceil(mean / high), value), max(math.floor(mean / low), value))

    def _round(self, counts: Floats, source: int) -> None:
        """Goes to one of the two levels around each count, with the chances that keep its mean."""
        position: Hashes = mix(np.array([source % (1 << 64)], np.uint64), self._seed, 2)
        draws = unit_draws(mix(mix(np.arange(len(counts), dtype=np.uint64), self._seed, 3) ^ position, self._seed, 4))
        fractions, exponents = np.frexp(counts + 1)
        levels = exponents - 1 + (draws < 2 * fractions - 1)
        if levels.max() >= len(_COUNTS):
            raise CounterOverflowError("the count would pass 2**255; give weights in a larger unit")
        self._levels, self._position = levels.astype(np.uint8), int(position[0])

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [(part._levels, part._position) for part in (self, *others) if part._levels is not None]
        if len(parts) == 1:
            self._levels, self._position = parts[0][0].copy(), parts[0][1]
        elif parts:
            counts = np.zeros(self._rows * self._copies)
            for levels, _ in parts:
                counts += _COUNTS[levels]
            self._round(counts, sum(position for _, position in parts))

    def _state(self) -> Any:
        return [self._position, self._levels]

    def _restore(self, state: Any) -> None:
        self._position, levels = state
        self._levels = None if levels is None else levels.reshape(self._rows * self._copies)


def _length(items: Any) -> int:
    if isinstance(items, str | bytes) or (isinstance(items, np.ndarray) and not items.ndim):
        return 1
    if isinstance(items, Sized):
        return len(items)
    return len(list(items)) if isinstance(items, Iterable) else 1
