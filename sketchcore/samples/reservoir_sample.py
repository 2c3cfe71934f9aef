"""The reservoir: a uniform sample of a whole stream."""

from collections.abc import Callable

import numpy as np

from sketchcore.arrays import Array, Ints
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, WholeBatch, check_share, require_unweighted
from sketchcore.keys import KeyBatch
from sketchcore.samples.sample import share_estimate
from sketchcore.samples.stream_sample import StreamSample
from sketchcore.samples.values import Value, as_values


class ReservoirSample(StreamSample):
    """Keeps `k` of a stream's m items, without replacement: each with probability k/m, also after any merges.

    With `ids`, a merge equals the sample of the whole stream. Without them it is as fair to each item, but streams
    that begin with the very same values choose among those alike, so their picks are not independent.

    Source of the problem: Vitter, "Random Sampling with a Reservoir", 1985. The form that merges keeps the k smallest
    random draws, as in Cohen and Kaplan, "Summarizing Data using Bottom-k Sketches", PODC 2007.

    >>> orders = ReservoirSample(k=400)
    >>> orders.update(range(100_000))
    >>> len(orders.sample()), 0.25 in orders.share(lambda order: order < 25_000, confidence=0.99)
    (400, True)
    """

    kind = "reservoir-sample"

    def update(self, items: KeyBatch, /, weights: WeightBatch = None, *, ids: WholeBatch | None = None) -> None:
        """Adds text, bytes or numbers. `ids` are unique among all items that will ever be merged."""
        self._add(*self._checked(items, weights), ids)

    def _checked(self, items: KeyBatch, weights: WeightBatch) -> tuple[Array, Ints]:
        values = as_values(items, self._max_value_bytes)
        require_unweighted(weights, len(values), "use WeightedSample")
        return values, np.ones(len(values), np.int64)

    def share(self, where: Callable[[Value], object], confidence: float = 0.95) -> Estimate | None:
        """The share of all items for which `where` is true. None if there are no items."""
        check_share("confidence", confidence)
        if not self._count:
            return None
        hits, drawn = sum(bool(where(value)) for value in self._values), len(self._values)
        return share_estimate(hits, drawn, confidence, hits / self._count, (self._count - drawn + hits) / self._count)
