"""The weighted sample: heavy items are drawn more often."""

from bisect import bisect_right
from collections.abc import Callable

from sketchcore.arrays import Array, Ints
from sketchcore.estimate import Estimate
from sketchcore.inputs import WeightBatch, WholeBatch, as_weights, check_share
from sketchcore.keys import KeyBatch
from sketchcore.samples.draws import fresh_draws, uniforms
from sketchcore.samples.sample import share_estimate
from sketchcore.samples.stream_sample import StreamSample
from sketchcore.samples.values import Value, as_values


class WeightedSample(StreamSample):
    """Draws `k` items without replacement, each draw in proportion to the weights of the items that are left.

    So the first of `sample()` is any item with probability weight / total, also after any merges. An item of weight 0
    is ignored. With `ids`, a merge equals the sample of the whole stream. Without them, streams that begin with the
    very same values choose among those alike, so their picks are not independent.

    Source: Efraimidis and Spirakis, "Weighted Random Sampling with a Reservoir", 2006.

    >>> flows = WeightedSample(k=1)
    >>> flows.update(["idle", "ping", "backup"], weights=[0, 1, 10**12])
    >>> flows.sample(), flows.weights
    (['backup'], [1000000000000])
    """

    kind = "weighted-sample"

    def update(self, items: KeyBatch, /, weights: WeightBatch = None, *, ids: WholeBatch | None = None) -> None:
        """Adds text, bytes or numbers. `ids` are unique among all items that will ever be merged."""
        self._add(*self._checked(items, weights), ids)

    def _checked(self, items: KeyBatch, weights: WeightBatch) -> tuple[Array, Ints]:
        values = as_values(items, self._max_value_bytes)
        return values, as_weights(weights, len(values))

    @property
    def total(self) -> int:
        """The weight of everything seen."""
        return self._total

    @property
    def weights(self) -> list[int]:
        """The weight of each of `sample()`."""
        return list(self._weights.tolist())

    def share(self, where: Callable[[Value], object], confidence: float = 0.95) -> Estimate | None:
        """The share of all weight on items for which `where` is true. None if there is no weight."""
        check_share("confidence", confidence)
        if not self._total:
            return None
        matches = [bool(where(value)) for value in self._values]
        ends = [0, *self._weights.cumsum().tolist()]
        # The interval needs draws with replacement. Such a draw repeats an earlier item with that item's share of
        # the weight, and is otherwise the next item of the sample.
        hits = used = 0
        for chance in uniforms(fresh_draws(int(self._draws.sum()), len(matches), self._seed)).tolist():
            row = bisect_right(ends, chance * self._total, hi=used + 1) - 1
            hits += matches[row]
            used += row == used
        known = int(self._weights[matches].sum())
        least, most = known / self._total, (known + self._total - ends[-1]) / self._total
        return share_estimate(hits, len(matches), confidence, least, most)
