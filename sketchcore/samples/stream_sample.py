"""A sample of a whole stream: the k items that arrive first when each waits a random time divided by its weight."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Array, Hashes, Ints, objects
from sketchcore.inputs import WeightBatch, WholeBatch, as_whole, check_total, exact_sum
from sketchcore.keys import KeyBatch
from sketchcore.samples.draws import draws_of, fresh_draws, merge_salts, redrawn, running_ids, waits
from sketchcore.samples.sample import Sample
from sketchcore.samples.values import VALUE_OVERHEAD, Value, stored
from sketchcore.sketch import ENVELOPE_BYTES


class StreamSample(Sample):
    """The base of the reservoir and the weighted sample. Its rows are in order of arrival."""

    _count = _total = 0
    _draws, _weights = NO_HASHES, NO_INTS

    @property
    def max_bytes(self) -> int:
        return self._k * (16 + VALUE_OVERHEAD + self._max_value_bytes) + ENVELOPE_BYTES

    @property
    def count(self) -> int:
        """How many items the sample was drawn from."""
        return self._count

    def sample(self) -> list[Value]:
        return list(self._values)

    def _add(self, values: Array, weights: Ints, ids: WholeBatch | None) -> None:
        given = None if ids is None else as_whole(ids, "ids", 64, len(values))
        if not weights.all():
            given = None if given is None else given[weights > 0]
            values, weights = values[weights > 0], weights[weights > 0]
        if not len(values):
            return
        self._total = check_total(self._total + exact_sum(weights))
        if given is None:
            given = running_ids(values, self._count, self._digest, self._seed)
            self._digest = int(given[-1])
        self._count += len(values)
        draws = draws_of(given, self._seed)
        rows = self._earliest(draws, weights)
        self._keep([(self._draws, self._weights, self._values), (draws[rows], weights[rows], stored(values[rows]))])

    def _of_runs(self, edges: list[int], items: Any, **columns: Any) -> Iterator[Self]:
        """Checks, draws and sorts the whole batch at once, since a run is often a single item."""
        if columns.get("ids") is None:
            yield from super()._of_runs(edges, items, **columns)
            return
        values, weights = self._checked(items, columns.get("weights"))
        draws = draws_of(as_whole(columns["ids"], "ids", 64, len(values)), self._seed)
        rows = weights.nonzero()[0]
        runs = np.searchsorted(edges, rows, "right")
        rows = rows[np.lexsort((draws[rows], waits(draws[rows]) / weights[rows], runs))]
        draws, weights, values = draws[rows], weights[rows], stored(values[rows])
        totals, blank = [0, *weights.cumsum().tolist()], self.empty()
        for low, high in pairwise(runs.searchsorted(np.arange(len(edges)), "right").tolist()):
            sketch, kept = copy.copy(blank), slice(low, min(high, low + self._k))
            sketch._count, sketch._total = high - low, totals[high] - totals[low]
            sketch._draws, sketch._weights, sketch._values = draws[kept], weights[kept], values[kept]
            yield sketch

    @abstractmethod
    def _checked(self, items: KeyBatch, weights: WeightBatch) -> tuple[Array, Ints]:
        """A batch's values, and the weight of each."""

    def _earliest(self, draws: Hashes, weights: Ints) -> Ints:
        times = waits(draws) / weights
        last = np.partition(times, self._k - 1)[self._k - 1] if len(times) > self._k else np.inf
        rows = (times <= last).nonzero()[0]
        return rows[np.lexsort((draws[rows], times[rows]))][: self._k]

    def _keep(self, parts: Sequence[Sequence[Array]]) -> None:
        draws, weights, values = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        rows = self._earliest(draws, weights)
        self._draws, self._weights, self._values = draws[rows], weights[rows], values[rows]

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [self, *others]
        total = check_total(sum(part._total for part in parts))
        salts, digest = merge_salts([part._digest for part in parts], self._seed)
        rows = [
            (part._draws, part._weights, part._values) if salt is None else part._redrawn(salt)
            for part, salt in zip(parts, salts, strict=True)
        ]
        self._keep(rows)
        self._count, self._total = sum(part._count for part in parts), total
        self._digest = digest

    def _redrawn(self, salt: int) -> Sequence[Array]:
        weights, values = self._weights, self._values
        gaps, shuffle = np.split(fresh_draws(salt, 2 * len(weights), self._seed), 2)
        if self._total == self._count:
            # With equal weights any order is as likely, and a new one keeps equal sketches from offering equal items.
            values = values[np.argsort(shuffle)]
        return redrawn(gaps, self._total - (weights.cumsum() - weights), weights), weights, values

    def _state(self) -> Any:
        return [self._count, self._total, self._digest, self._draws, self._weights, self._values]

    def _restore(self, state: Any) -> None:
        self._count, self._total, self._digest, draws, weights, values = state
        self._draws, self._weights = draws.reshape(len(values)), weights.reshape(len(values))
        self._values = objects(values)
