"""Exact counts in cells of equal width, in any number of dimensions. Only cells in use take room."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_INTS, Floats, Ints, sum_rows
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, as_numbers, as_weights, check_total, check_whole, exact_sum
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

MAX_CELLS = 1 << 24


@dataclass(frozen=True, slots=True)
class Axis:
    """Cells 1 to `cells` divide low ≤ value < high. Cell 0 takes all below, and one more takes all from `high` on."""

    low: float
    high: float
    cells: int

    @classmethod
    def checked(cls, low: float, high: float, cells: int) -> Self:
        if not all(isinstance(end, Real) for end in (low, high)):
            raise SketchError(f"low and high must be numbers, not {low!r} and {high!r}")
        low, high = as_numbers([low, high]).tolist()
        cells = check_whole("buckets", cells, 1, 1 << 20)
        if not low < high:
            raise SketchError(f"low must be below high, not {low!r} and {high!r}")
        if (high - low) / cells < 8 * math.ulp(max(-low, high)):
            raise SketchError(f"doubles cannot tell {cells:,} buckets from {low!r} to {high!r} apart; use fewer")
        return cls(low, high, cells)

    @property
    def edges(self) -> Floats:
        """Cell i holds edges[i] ≤ value < edges[i + 1]."""
        return _edges(self)


@lru_cache(maxsize=64)
def _edges(axis: Axis) -> Floats:
    # Multiplying before dividing makes the edges of 0 to 1 in tenths the very doubles 0.1, 0.2, 0.3.
    inner = axis.low + np.arange(axis.cells) * (axis.high - axis.low) / axis.cells
    return np.concatenate([[-np.inf], inner, [axis.high, np.inf]])


class Grid(Sketch):
    """The base of the histograms with fixed edges."""

    _merges_exactly = True

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._axes = axes
        self._shape = tuple(axis.cells + 2 for axis in axes)
        if math.prod(self._shape) > MAX_CELLS:
            raise SketchError(f"the axes make more than {MAX_CELLS:,} cells; use fewer buckets or dimensions")
        self._cells, self._counts = NO_INTS, NO_INTS
        # The sum of all weights without their signs, which no counter can exceed.
        self._volume = 0

    @property
    def max_bytes(self) -> int:
        return 12 * math.prod(self._shape) + 24 * len(self._axes) + ENVELOPE_BYTES

    @property
    def total(self) -> int:
        """The weight of everything seen, less what was deleted."""
        return int(self._counts.sum())

    @property
    def volume(self) -> int:
        """The sum of all weights without their signs."""
        return self._volume

    def _add(self, columns: Sequence[Floats], weights: WeightBatch) -> None:
        counts = as_weights(weights, len(columns[0]), negative=True)
        self._volume = check_total(self._volume + exact_sum(np.abs(counts)))
        places = [
            axis.edges.searchsorted(column, "right") - 1 for axis, column in zip(self._axes, columns, strict=True)
        ]
        self._sum([self._cells, np.ravel_multi_index(places, self._shape)], [self._counts, counts])

    def _sum(self, cells: list[Any], counts: list[Ints]) -> None:
        joined = np.concatenate(cells)
        _, self._cells, self._counts = sum_rows(np.zeros(len(joined), np.int64), joined, np.concatenate(counts))

    def _weight_within(self, ranges: Sequence[tuple[float, float]]) -> Estimate:
        """The weight with start ≤ value < stop on every axis. A cell that is cut counts by the share inside."""
        inside, touched = np.ones((2, len(self._cells)), bool)
        shares = np.ones(len(self._cells))
        places = np.unravel_index(self._cells, self._shape)
        for axis, place, (start, stop) in zip(self._axes, places, ranges, strict=True):
            left, right = axis.edges[place], axis.edges[place + 1]
            whole = (start <= left) & (right <= stop)
            inside &= whole
            touched &= np.maximum(left, start) < np.minimum(right, stop)
            # An outer cell has no width to divide, so half of it is the guess that errs least.
            share, inner = np.where(whole, 1.0, 0.5), np.isfinite(right - left)
            left, right = left[inner], right[inner]
            share[inner] = (np.clip(stop, left, right) - np.clip(start, left, right)) / (right - left)
            shares *= share
        sure, cut = int(self._counts[inside].sum()), touched & ~inside
        counts = self._counts[cut]
        if not len(counts):
            return Estimate.exactly(sure)
        lower, upper = sure + int(counts[counts < 0].sum()), sure + int(counts[counts > 0].sum())
        return Estimate(min(max(sure + math.fsum(counts * shares[cut]), lower), upper), lower, upper)

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [self, *others]
        self._volume = check_total(sum(part._volume for part in parts))
        self._sum([part._cells for part in parts], [part._counts for part in parts])

    def _state(self) -> Any:
        return [self._volume, np.diff(self._cells, prepend=0), self._counts]

    def _restore(self, state: Any) -> None:
        self._volume, steps, counts = state
        self._cells, self._counts = steps.cumsum(), counts.reshape(len(steps))
