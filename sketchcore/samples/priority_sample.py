"""The priority sample: a uniform sample of the last w items, in far less room than the window."""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, NO_OBJECTS, Array, Hashes, Ints, objects
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, WholeBatch, as_whole, check_share, check_whole, require_unweighted
from sketchcore.keys import KeyBatch
from sketchcore.positions import Order, joined, require_unique
from sketchcore.samples.draws import draws_of, fresh_draws, merge_salts, redrawn, running_ids
from sketchcore.samples.sample import Sample, share_estimate
from sketchcore.samples.values import VALUE_OVERHEAD, Value, as_values, stored
from sketchcore.sketch import ENVELOPE_BYTES

# The candidates outgrow their room with a chance below e to the minus this, which is under 2**-64.
_SAFETY = 45


class PrioritySample(Sample):
    """Draws `k` of the items at the last `w` positions, uniformly and without replacement.

    It keeps an item until k later ones have smaller draws: about k × (1 + ln(w/k)) items. Gaps in the positions leave
    fewer than w items to draw from. With `positions`, a merge equals the sample of the whole stream. A sample that
    was never given any is merged as the continuation of those before it. That is uniform too, unless streams without
    `ids` begin with the very same values: they then keep the same candidates, and chances are only roughly equal.

    Source: Babcock, Datar and Motwani, "Sampling from a Moving Window over Streaming Data", SODA 2002.

    >>> recent = PrioritySample(k=5, w=1000)
    >>> recent.update(range(100_000))
    >>> len(recent.sample()), min(recent.sample()) >= 99_000, len(recent.to_bytes()) < 1_000
    (5, True, True)
    """

    kind = "priority-sample"

    def __init__(self, k: int = 100, w: int = 10_000, *, seed: int = 0, max_value_bytes: int = 256) -> None:
        super().__init__(k, seed=seed, max_value_bytes=max_value_bytes)
        self._w = check_whole("w", w, 1, 1 << 62)
        self._order = Order()
        # Newest first.
        self._positions, self._draws, self._values = NO_INTS, NO_HASHES, NO_OBJECTS

    @property
    def parameters(self) -> dict[str, Any]:
        return {**super().parameters, "w": self._w}

    @property
    def max_bytes(self) -> int:
        return self._room * (16 + VALUE_OVERHEAD + self._max_value_bytes) + ENVELOPE_BYTES

    def update(
        self,
        items: KeyBatch,
        /,
        weights: WeightBatch = None,
        *,
        ids: WholeBatch | None = None,
        positions: WholeBatch | None = None,
    ) -> None:
        """Adds text, bytes or numbers. `positions` are unique in a stream, and stand in for absent `ids`."""
        values = as_values(items, self._max_value_bytes)
        require_unweighted(weights, len(values), "use WeightedSample for a weighted sample of the whole stream")
        places, order = self._order.advanced(positions, len(values))
        given = places.view(np.uint64) if ids is None else as_whole(ids, "ids", 64, len(values))
        digest = self._digest
        if ids is None and positions is None and len(values):
            given = running_ids(values, self._order.end, digest, self._seed)
            digest = int(given[-1])
        draws = draws_of(given, self._seed)
        rows = self._shortlist(places, draws, order)
        old = self._positions, self._draws, self._values
        self._keep([old, (places[rows], draws[rows], stored(values[rows]))], order, digest)

    def sample(self) -> list[Value]:
        return self.pooled([self])

    @staticmethod
    def pooled(samples: Sequence["PrioritySample"]) -> list[Value]:
        """A uniform sample of the windows of separate streams together. Their items must have had different `ids`."""
        draws = np.concatenate([NO_HASHES, *(sample._draws for sample in samples)])
        values = np.concatenate([NO_OBJECTS, *(sample._values for sample in samples)])
        return list(values[np.argsort(draws, kind="stable")[: min((sample._k for sample in samples), default=0)]])

    def share(self, where: Callable[[Value], object], confidence: float = 0.95) -> Estimate | None:
        """The share of the window's items for which `where` is true. None if there are no items."""
        check_share("confidence", confidence)
        if not len(self._values):
            return None
        hits, drawn = sum(bool(where(value)) for value in self.sample()), min(self._k, len(self._values))
        if drawn < self._k or min(self._w, self._order.end) <= self._k:
            return Estimate.exactly(hits / drawn)
        return share_estimate(hits, drawn, confidence)

    @property
    def _room(self) -> int:
        """Bernstein's bound on the candidates: the i-th newest item is one with probability k/i, independently."""
        mean = self._k * (1 + math.log(max(self._w / self._k, 1)))
        return min(self._w, math.ceil(mean + math.sqrt(2 * _SAFETY * mean) + _SAFETY))

    def _shortlist(self, positions: Ints, draws: Hashes, order: Order) -> Ints:
        """Rows of the window, newest first, without most of those that k later draws beat."""
        rows = (positions >= order.end - self._w).nonzero()[0]
        rows = rows[np.argsort(-positions[rows], kind="stable")]
        require_unique(positions[rows])
        listed, start = rows[: self._k], self._k
        while start < len(rows):
            block = rows[start : 2 * start]
            listed = np.append(listed, block[draws[block] < np.partition(draws[listed], self._k - 1)[self._k - 1]])
            start *= 2
        return listed

    def _keep(self, parts: Sequence[Sequence[Array]], order: Order, digest: int | None) -> None:
        positions, draws, values = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        rows = self._shortlist(positions, draws, order)
        rows = rows[_among_smallest(draws[rows].tolist(), self._k)]
        if len(rows) > self._room:
            rows = rows[np.sort(np.argsort(draws[rows], kind="stable")[: self._room])]
        self._positions, self._draws, self._values = positions[rows], draws[rows], values[rows]
        self._order, self._digest = order, digest

    def _merge(self, others: Sequence[Self]) -> None:
        parts = [self, *others]
        shifts, order = joined([part._order for part in parts])
        salts, digest = merge_salts([part._digest for part in parts], self._seed)
        draws = [part._draws if salt is None else part._redrawn(salt) for part, salt in zip(parts, salts, strict=True)]
        rows = [(p._positions + shift, own, p._values) for p, shift, own in zip(parts, shifts, draws, strict=True)]
        self._keep(rows, order, digest)

    def _redrawn(self, salt: int) -> Hashes:
        if self._order.placed:
            return self._draws
        # In order of draw, each candidate was the first to arrive of the items with fewer than k arrivals after them.
        arrivals = np.argsort(self._draws, kind="stable")
        newest: list[int] = []
        waiting = []
        for arrived, position in enumerate(self._positions[arrivals].tolist()):
            oldest = newest[0] + 1 if arrived >= self._k else max(self._order.end - self._w, 0)
            waiting.append(self._order.end - oldest - min(arrived, self._k - 1))
            (heapq.heappushpop if arrived >= self._k else heapq.heappush)(newest, position)
        draws = np.empty_like(self._draws)
        draws[arrivals] = redrawn(fresh_draws(salt, len(self._values), self._seed), np.maximum(waiting, 1), 1)
        return draws

    def _state(self) -> Any:
        return [self._order.state(), self._digest, self._order.end - self._positions, self._draws, self._values]

    def _restore(self, state: Any) -> None:
        order, self._digest, ages, draws, values = state
        self._order, self._values = Order(*order), objects(values)
        self._positions, self._draws = self._order.end - ages.reshape(len(values)), draws.reshape(len(values))


def _among_smallest(draws: list[int], k: int) -> list[int]:
    """The places of the draws that are among the k smallest up to there."""
    places = list(range(min(k, len(draws))))
    smallest = sorted(-draw for draw in draws[:k])
    for place in range(k, len(draws)):
        if -draws[place] > smallest[0]:
            heapq.heapreplace(smallest, -draws[place])
            places.append(place)
    return places
