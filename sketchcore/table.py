"""Tables: the state of many sketches in one set of arrays, with the group in each row.

Updating fifty groups then takes the same few numpy calls as updating one. A table never changes; every operation
returns a new one, so a refused update leaves nothing half done and readers can share tables freely.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.inputs import WeightBatch
from sketchcore.labels import Erase, Labels
from sketchcore.sketch import Sketch

S = TypeVar("S", bound=Sketch)


class Table(ABC):
    """Each table carries its sketch's parameters, and passes them on to the tables that it makes."""

    @abstractmethod
    def raw(self, groups: Ints | None, items: Any, weights: WeightBatch) -> Self:
        """The batch as a table, in any order and of any size: fit only for `combined`. No groups means group 0."""

    @abstractmethod
    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        """The parts as one table. Beside each is the new number of each of its groups, -1 to leave the group out.

        Unless `bounded`, nothing more is given up for the sake of size. That suits an answer, but not storage.
        """

    @property
    def spare_bytes(self) -> int:
        """How much of the sketch's `max_bytes` can be given up by `shrunk`."""
        return 0

    def shrunk(self, share: float) -> Self:
        """With only that share of `spare_bytes` in use. Its bounds widen to match."""
        return self

    def erased(self, erase: Erase) -> Self:
        """With tombstones in place of some keys. Only a table that stores keys as they are has anything to do."""
        return self

    @abstractmethod
    def only(self, group: int) -> Self:
        """One group's rows, as group 0."""

    def as_sketch(self, like: S) -> S:
        """Group 0 as a sketch of the class and parameters of `like`. It may share state with this table."""
        sketch = like.copy()
        assert isinstance(sketch, TableSketch)
        sketch._table = self
        return sketch

    @abstractmethod
    def state(self) -> Any: ...

    @abstractmethod
    def restored(self, state: Any) -> Self: ...


T = TypeVar("T", bound=Table)


class TableSketch(Sketch, Generic[T]):
    """A sketch that is group 0 of a table."""

    _table: T

    def update(self, items: Any, /, weights: WeightBatch = None) -> None:
        batch = self._table.raw(None, items, weights)
        self._table = self._table.combined([(self._table, None), (batch, None)], bounded=True)

    def copy(self) -> Self:
        return copy.copy(self)

    def _merge(self, others: Sequence[Self]) -> None:
        self._table = self._table.combined([(sketch._table, None) for sketch in (self, *others)], bounded=True)

    def _erase(self, erase: Erase) -> None:
        self._table = self._table.erased(erase)

    def _state(self) -> Any:
        return self._table.state()

    def _restore(self, state: Any) -> None:
        self._table = self._table.restored(state)


def groups_or_zero(groups: Ints | None, rows: int) -> Ints:
    return np.zeros(rows, np.int64) if groups is None else groups


def stack_rows(parts: Sequence[tuple[Sequence[Any], Ints | None]]) -> list[Any]:
    """Joins sets of columns whose first is the group, renumbering the groups and dropping those left out."""
    kept = []
    for (groups, *columns), renumbered in parts:
        if len(groups) and renumbered is not None:
            groups = renumbered[groups]
            if groups.min() < 0:
                wanted = groups >= 0
                groups, columns = groups[wanted], [column[wanted] for column in columns]
        if len(groups):
            kept.append([groups, *columns])
    if len(kept) < 2:
        return kept[0] if kept else [column[:0] for column in parts[0][0]]
    return [
        Labels.joined(columns) if isinstance(columns[0], Labels) else np.concatenate(columns)
        for columns in zip(*kept, strict=True)
    ]


def rows_of(columns: Sequence[Any], group: int) -> list[Any]:
    """One group's rows, renumbered 0, from columns whose first is the sorted group."""
    low, high = columns[0].searchsorted([group, group + 1])
    return [np.zeros(high - low, np.int64), *(column[low:high] for column in columns[1:])]
