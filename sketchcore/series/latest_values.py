"""The time-series stream model, in which an update replaces a key's value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_FLOATS,
    NO_HASHES,
    NO_INTS,
    NO_OBJECTS,
    Array,
    Ints,
    lengths_of_runs,
    objects,
    run_starts,
)
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate, Item
from sketchcore.inputs import NumberBatch, WholeBatch, as_numbers, check_whole
from sketchcore.keys import Key, KeyBatch, Keys, hash_keys, key_order
from sketchcore.labels import Erase, Labels
from sketchcore.positions import Order, joined
from sketchcore.sketch import ENVELOPE_BYTES, Sketch
from sketchcore.tombstones import is_tombstone

# What a kept key can cost beside its own bytes: a value, two positions and a length.
_ROW_BYTES = 29


@dataclass(frozen=True, slots=True)
class _Part:
    """`rows` are (hash, label, value, position, doubt). A dropped update as late as `doubt` may have replaced a row.

    Dropped updates had positions up to `dropped_until` and values from `low` to `high`. The position -1 means none.
    """

    rows: Sequence[Array] = (NO_HASHES, NO_OBJECTS, NO_FLOATS, NO_INTS, NO_INTS)
    dropped_until: int = -1
    low: float = np.inf
    high: float = -np.inf

    def moved(self, shift: int) -> "_Part":
        if not shift:
            return self
        *columns, positions, doubts = self.rows
        rows = [*columns, positions + shift, np.where(doubts < 0, -1, doubts + shift)]
        return _Part(rows, self.dropped_until + shift if self.dropped_until >= 0 else -1, self.low, self.high)


class LatestValues(Sketch):
    """Keeps each key's latest value, which is given as its weight and may be any number. A key never seen has 0.

    It is exact while the keys fit, in any order of updates and merges. Of two updates at one position, the larger
    counts as later. Past `capacity` keys, or `byte_limit` bytes at each key's own plus 29, it keeps the largest values
    and the range of those that it dropped, and its bounds always hold. They can be wide, for no small summary knows
    who leads once the leaders fall. A sketch that was never given positions is merged as the continuation of those
    before it.

    Source of the model: Muthukrishnan, "Data Streams: Algorithms and Applications", 2005.

    >>> levels = LatestValues()
    >>> levels.update([7, 3, 2, 7, 9, 3], weights=[3, 3, 9, 2, 1, 1])
    >>> [levels.frequency(key).value for key in (2, 3, 7, 9)]
    [9.0, 1.0, 2.0, 1.0]
    """

    kind = "latest-values"

    def __init__(self, capacity: int = 512, *, byte_limit: int | None = None) -> None:
        self._capacity = check_whole("capacity", capacity, 1, 1 << 24)
        byte_limit = 256 * max(self._capacity, 64) if byte_limit is None else byte_limit
        self._byte_limit = check_whole("byte_limit", byte_limit, 256)
        self._order, self._part = Order(), _Part()

    @property
    def parameters(self) -> dict[str, Any]:
        return {"capacity": self._capacity, "byte_limit": self._byte_limit}

    @property
    def max_bytes(self) -> int:
        return self._byte_limit + ENVELOPE_BYTES

    def update(
        self, items: KeyBatch, /, weights: NumberBatch | None = None, *, positions: WholeBatch | None = None
    ) -> None:
        """Sets each key to its weight, 1 by default. The update with the highest of `positions` is the latest."""
        keys = Keys.of(items)
        values = as_numbers(1 if weights is None else weights)
        if not isinstance(weights, Iterable):
            values = np.repeat(values, len(keys))
        if len(values) != len(keys):
            raise SketchError(f"there are {len(values)} weights for {len(keys)} items; give one each")
        places, order = self._order.advanced(positions, len(keys))
        rows = [keys.hashes[keys.codes], keys.labels[keys.codes].objects(), values, places, np.full(len(keys), -1)]
        self._part, self._order = self._combined([self._part, _Part(rows)]), order

    def frequency(self, key: Key) -> Estimate:
        """One key's latest value."""
        found = self._items((self._part.rows[0] == hash_keys([key])[0]).nonzero()[0])
        item = found[0] if found else Item(key, 0.0, min(self._part.low, 0.0), max(self._part.high, 0.0))
        return Estimate(item.value, item.lower, item.upper, exact=item.lower == item.upper)

    def top(self, k: int = 10) -> list[Item]:
        """The k kept keys with the largest values, largest first and ties by key."""
        listed = np.flatnonzero([not is_tombstone(label) for label in self._part.rows[1]])
        values = self._part.rows[2][listed]
        least = values[k - 1] if check_whole("k", k) < len(values) else -np.inf
        items = self._items(listed[values >= least])
        return sorted(items, key=lambda item: (-item.value, key_order(item.key)))[:k]

    def top_is_exact(self, k: int = 10) -> bool:
        """Whether `top(k)` is sure to list the true top keys, with their true values."""
        top = self.top(k)
        if self._part.dropped_until < 0:
            return True
        return len(top) == k and all(item.lower == item.upper > self._part.high for item in top)

    def _items(self, rows: Ints) -> list[Item]:
        part = self._part
        _, labels, values, _, doubts = (column[rows].tolist() for column in part.rows)
        return [
            Item(label, value, *((value, value) if doubt < 0 else (min(value, part.low), max(value, part.high))))
            for label, value, doubt in zip(labels, values, doubts, strict=True)
        ]

    def _combined(self, parts: Sequence[_Part]) -> _Part:
        hashes, labels, values, positions, doubts = map(np.concatenate, zip(*(p.rows for p in parts), strict=True))
        if not len(hashes) and all(part.dropped_until < 0 for part in parts):
            return _Part()
        order = np.argsort(hashes)
        starts = run_starts(hashes[order])
        key_of = np.repeat(np.arange(len(starts)), lengths_of_runs(starts, len(order)))
        latest, doubt = (np.maximum.reduceat(column[order], starts) for column in (positions, doubts))
        value = np.maximum.reduceat(np.where(positions[order] == latest[key_of], values[order], -np.inf), starts)
        ranked = np.argsort(-value, kind="stable")
        sizes = [_size(label) + _ROW_BYTES for label in labels[order[starts[ranked[: self._capacity]]]]]
        kept, dropped = np.split(ranked, [np.cumsum(sizes).searchsorted(self._byte_limit, "right")])

        first, doubt = order[starts[kept]], doubt[kept]
        for part in parts:
            if len(older := (latest[kept] <= part.dropped_until).nonzero()[0]):
                unheld = older[~np.isin(hashes[first[older]], part.rows[0])]
                doubt[unheld] = np.maximum(doubt[unheld], part.dropped_until)
        return _Part(
            [hashes[first], labels[first], value[kept], latest[kept], np.where(doubt < latest[kept], -1, doubt)],
            int(latest[dropped].max(initial=max(part.dropped_until for part in parts))),
            float(value[dropped].min(initial=min(part.low for part in parts))),
            float(value[dropped].max(initial=max(part.high for part in parts))),
        )

    def _merge(self, others: Sequence[Self]) -> None:
        sketches = [self, *others]
        shifts, order = joined([sketch._order for sketch in sketches])
        parts = [sketch._part.moved(shift) for sketch, shift in zip(sketches, shifts, strict=True)]
        self._part, self._order = self._combined(parts), order

    def _erase(self, erase: Erase) -> None:
        hashes, labels, *columns = self._part.rows
        labels = erase(Labels.of(labels.tolist()), hashes, "").objects()
        self._part = replace(self._part, rows=[hashes, labels, *columns])

    def _state(self) -> Any:
        part = self._part
        return [self._order.state(), list(part.rows[1:]), part.dropped_until, part.low, part.high]

    def _restore(self, state: Any) -> None:
        order, (labels, *columns), dropped_until, low, high = state
        values, positions, doubts = (column.reshape(len(labels)) for column in columns)
        rows = [hash_keys(labels), objects(labels), values, positions, doubts]
        self._order, self._part = Order(*order), _Part(rows, dropped_until, low, high)


def _size(key: Key) -> int:
    return 8 if isinstance(key, int) else len(key.encode() if isinstance(key, str) else key)
