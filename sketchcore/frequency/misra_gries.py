"""Misra-Gries: the default sketch for top keys and heavy hitters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.arrays import (
    NO_HASHES,
    NO_INTS,
    Array,
    Ints,
    from_run_lengths,
    lengths_of_runs,
    ranks_in_runs,
    run_lengths,
    run_starts,
    sort,
    sort_rows,
    stable_order,
    sum_rows,
    sum_runs,
)
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate, Item
from sketchcore.hashing import hash_key
from sketchcore.inputs import WeightBatch, as_weights, check_total, check_whole, exact_sum, threshold_of
from sketchcore.keys import Key, KeyBatch, Keys, as_key, key_order, labelled
from sketchcore.labels import NO_LABELS, Erase, Labels
from sketchcore.sketch import ENVELOPE_BYTES
from sketchcore.table import Table, TableSketch, groups_or_zero, rows_of, stack_rows

# What a kept key can cost beside its own bytes: two counters and a length.
_ROW_BYTES = 19
_LEAST_BYTES = 256


@dataclass(frozen=True, slots=True)
class _Table(Table):
    """`rows` are (group, hash, label, seen, counter), and `totals` are (group, total weight, floor).

    `counter` is Misra-Gries' own, and `floor` is all that has been taken off the counters. A key's weight is at most
    counter + floor, and at least `seen`: its weight while it was kept, from which nothing is ever taken.
    """

    capacity: int
    byte_limit: int
    rows: Sequence[Any] = (NO_INTS, NO_HASHES, NO_LABELS, NO_INTS, NO_INTS)
    totals: Sequence[Array] = (NO_INTS, NO_INTS, NO_INTS)

    def raw(self, groups: Ints | None, items: KeyBatch, weights: WeightBatch) -> Self:
        if groups is None and weights is None and not isinstance(items, Keys):
            labels, hashes = labelled(items)
            order, hashes = sort(hashes)
            starts = run_starts(hashes)
            labels, hashes, seen = labels[order[starts]], hashes[starts], lengths_of_runs(starts, len(order))
            groups = np.zeros(len(seen), np.int64)
        else:
            keys = Keys.of(items)
            counts = as_weights(weights, len(keys))
            groups, codes, seen = sum_rows(groups_or_zero(groups, len(keys)), keys.codes, counts)
            labels, hashes = keys.labels[codes], keys.hashes[codes]
        present, totals = _sums_by_group(groups, seen)
        rows = [groups, hashes, labels, seen, seen]
        return type(self)(self.capacity, self.byte_limit, rows, [present, totals, np.zeros_like(totals)])

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        present, totals, floors = stack_rows([(table.totals, renumbered) for table, renumbered in parts])
        check_total(exact_sum(totals))
        present, totals, floors = _sums_by_group(present, totals, floors)

        groups, hashes, labels, seen, counters = stack_rows([(table.rows, renumbered) for table, renumbered in parts])
        order, starts = sort_rows(groups, hashes)
        first, seen, counters = order[starts], sum_runs(seen[order], starts), sum_runs(counters[order], starts)
        groups = groups[first]
        if not (bounded and len(first)):
            rows = [groups, hashes[first], labels[first].trimmed(), seen, counters]
            return type(self)(self.capacity, self.byte_limit, rows, [present, totals, floors])
        kept, cuts = self._prune(groups, labels, first, counters, present[-1] + 1)
        groups, first = groups[kept], first[kept]
        rows = [groups, hashes[first], labels[first].compacted(), seen[kept], counters[kept] - cuts[groups]]
        return type(self)(self.capacity, self.byte_limit, rows, [present, totals, floors + cuts[present]])

    def _prune(self, groups: Ints, labels: Labels, label_rows: Ints, counters: Ints, size: int) -> tuple[Ints, Ints]:
        """The rows to keep, largest first in each group and ties by hash, and each group's largest dropped counter."""
        if groups[-1]:
            order = stable_order(counters.max() - counters)
            order = order[stable_order(groups[order])]
            ranks = ranks_in_runs(groups)
            order, ranks = order[ranks <= self.capacity], ranks[ranks <= self.capacity]
        else:
            order = _largest(counters, self.capacity + 1)
            ranks = np.arange(len(order))
        # Every group gets the same number of places: the most that fit in the bytes.
        sizes = labels[label_rows[order]].sizes + _ROW_BYTES
        places = min(self.capacity, int(np.bincount(ranks, sizes).cumsum().searchsorted(self.byte_limit, "right")))
        cuts = np.zeros(size, np.int64)
        dropped = order[ranks == places]
        cuts[groups[dropped]] = counters[dropped]
        return order[ranks < places], cuts

    @property
    def spare_bytes(self) -> int:
        return self.byte_limit - _LEAST_BYTES

    def shrunk(self, share: float) -> Self:
        tighter = replace(self, byte_limit=_LEAST_BYTES + int(share * self.spare_bytes))
        return replace(tighter.combined([(self, None)], bounded=True), byte_limit=self.byte_limit)

    def erased(self, erase: Erase) -> Self:
        groups, hashes, labels, *counts = self.rows
        return replace(self, rows=[groups, hashes, erase(labels, hashes, ""), *counts])

    def only(self, group: int) -> Self:
        return replace(self, rows=rows_of(self.rows, group), totals=rows_of(self.totals, group))

    def state(self) -> Any:
        groups, _, labels, seen, counters = self.rows
        return [run_lengths(groups), labels.state(), seen, counters, list(self.totals)]

    def restored(self, state: Any) -> Self:
        lengths, stored, seen, counters, totals = state
        labels = Labels.restored(stored)
        rows = [from_run_lengths(lengths), labels.hashes(), labels, seen, counters]
        return replace(self, rows=rows, totals=totals)


def _largest(counters: Ints, count: int) -> Ints:
    """The rows of the `count` largest counters, in descending order and ties by row. Most rows have the least."""
    is_least = counters == counters.min()
    above = (~is_least).nonzero()[0]
    order = above[stable_order(counters.max() - counters[above])][:count]
    return order if len(order) == count else np.concatenate([order, is_least.nonzero()[0][: count - len(order)]])


def _sums_by_group(groups: Ints, *columns: Ints) -> list[Ints]:
    if len(groups) and not groups.max():
        return [np.zeros(1, np.int64), *(column.sum(keepdims=True) for column in columns)]
    present = np.bincount(groups).nonzero()[0]
    sums = np.zeros((len(columns), groups.max(initial=0) + 1), np.int64)
    for target, column in zip(sums, columns, strict=True):
        np.add.at(target, groups, column)
    return [present, *sums[:, present]]


class MisraGries(TableSketch[_Table]):
    """Finds the keys with the most weight, with bounds that always hold.

    It keeps at most `capacity` keys, and is exact while all keys fit. After that, no weight is off by more than
    total / (capacity + 1), also after any merges. A key that was never dropped stays exact.

    `byte_limit` caps the kept keys, at their own bytes plus 19 each; the default allows 256 bytes for each place.
    Where it leaves room for fewer than `capacity` keys, that smaller number sets the error, and the bounds show it.

    Sources: Misra and Gries, "Finding Repeated Elements", 1982. Agarwal et al., "Mergeable Summaries", PODS 2012.

    >>> pages = MisraGries(capacity=2)
    >>> pages.update(["/", "/", "/", "/cart", "/cart", "/help"])
    >>> pages.top(1)
    [Item(key='/', value=3, lower=3, upper=3)]
    >>> pages.frequency("/help")
    Estimate(value=0, lower=0, upper=1, exact=False)
    """

    kind = "misra-gries"

    def __init__(self, capacity: int = 512, *, byte_limit: int | None = None) -> None:
        capacity = check_whole("capacity", capacity, 1, 1 << 24)
        byte_limit = 256 * max(capacity, 64) if byte_limit is None else byte_limit
        self._table = _Table(capacity, check_whole("byte_limit", byte_limit, _LEAST_BYTES))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"capacity": self._table.capacity, "byte_limit": self._table.byte_limit}

    @property
    def max_bytes(self) -> int:
        return self._table.byte_limit + ENVELOPE_BYTES

    @property
    def total(self) -> int:
        """The weight of everything seen."""
        return int(self._table.totals[1].sum())

    @property
    def max_unlisted(self) -> int:
        """The most that a key which is not kept can weigh. No kept key's weight exceeds its `value` by more."""
        return int(self._table.totals[2].sum())

    def frequency(self, key: Key) -> Estimate:
        """One key's weight."""
        _, hashes, _, seen, counters = self._table.rows
        row = hashes == np.uint64(hash_key(as_key(key)))
        lower, upper = int(seen[row].sum()), int(counters[row].sum()) + self.max_unlisted
        return Estimate(lower, lower, upper, exact=lower == upper)

    def top(self, k: int = 10) -> list[Item]:
        """The k keys with the most weight, largest first and ties by key."""
        seen = self._table.rows[3] * self._table.rows[2].listed()
        least = np.partition(seen, -k)[-k] if check_whole("k", k) < len(seen) else 0
        return self._items(seen >= least)[:k]

    def top_is_exact(self, k: int = 10) -> bool:
        """Whether `top(k)` is sure to list the true top keys, with their true weights."""
        if not self.max_unlisted:
            return True
        top = self.top(k)
        if len(top) < k or any(item.lower != item.upper for item in top):
            return False
        _, _, _, seen, counters = self._table.rows
        doubtful = counters[counters + self.max_unlisted > seen]
        return bool(doubtful.max(initial=0) + self.max_unlisted < top[-1].value)

    def heavy(self, phi: float = 0.01) -> list[Item]:
        """Every key with more than the share `phi` of the total, and perhaps some whose bounds straddle it."""
        threshold = threshold_of(phi, self.total)
        if self.max_unlisted > threshold:
            raise SketchError(
                f"a key with {phi:g} of the total may have been dropped; ask for a share above "
                f"{self.max_unlisted / self.total:.2g}, or keep more keys"
            )
        return self._items(self._table.rows[4] > threshold - self.max_unlisted)

    def _items(self, chosen: Array) -> list[Item]:
        floor, chosen = self.max_unlisted, chosen & self._table.rows[2].listed()
        columns = (column[chosen].tolist() for column in self._table.rows[2:])
        items = [Item(label, seen, seen, counter + floor) for label, seen, counter in zip(*columns, strict=True)]
        return sorted(items, key=lambda item: (-item.value, key_order(item.key)))
