"""The entity sample: all the rows of some users, devices or other entities, which are drawn at random."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Hashes, Ints, distinct
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate
from sketchcore.frequency.misra_gries import MisraGries
from sketchcore.hashing import mix
from sketchcore.inputs import WeightBatch, check_share, require_unweighted
from sketchcore.keys import Keys, hash_keys
from sketchcore.labels import Erase
from sketchcore.samples.margins import estimated_count
from sketchcore.samples.row_batch import Row, RowBatch
from sketchcore.samples.row_sample import EVERYTHING, RowSample

# One entity may take this share of the rows.
_CAP_SHARE = 50
_NAMED, _NAMED_BYTES = 64, 4096


class EntitySample(RowSample):
    """Keeps every row of a random share of the entities, `rate`, so that funnels and retention can be computed later.

    An entity is a value of the text field `of`. It is drawn by its hash, so all samples choose the same ones, and rows
    without one are only counted. Once not everything fits, an entity with more than `cap` rows is only counted too, or
    a crawler would take all the room. Estimates are then about the other entities, and `busiest` names the largest.

    Source: Gibbons, "Distinct Sampling for Highly-Accurate Answers to Distinct Values Queries", VLDB 2001.

    >>> visits = EntitySample("user", size=2000)
    >>> visits.update([{"user": f"u{n}", "step": step} for n in range(9000) for step in range(1 + (n % 3 == 0))])
    >>> 3000 in visits.estimate(lambda rows: len(rows) > 1, confidence=0.99)
    True
    """

    kind = "entity-sample"
    _free_parameters = ("size", "byte_limit", "without")

    def __init__(
        self, of: str, size: int = 4096, *, byte_limit: int | None = None, without: Sequence[str] = ()
    ) -> None:
        super().__init__(size, byte_limit, without)
        if not isinstance(of, str) or of in self.without:
            raise SketchError(f"`of` names the field of the entity, which has to be stored, and {of!r} will not do")
        self._outlasts_erasure = of
        self.of, self.cap = of, max(self.size // _CAP_SHARE, min(self.size, 10))
        # All rows seen, and those of them that had no entity.
        self.count = self.anonymous = 0
        self.threshold = EVERYTHING
        # The hashes of the drawn entities that are over the cap, and their rows' number. None while all rows fit.
        self.capped: tuple[Hashes, Ints] | None = None
        # Counts all entities, drawn or not.
        self.busiest = MisraGries(_NAMED, byte_limit=min(self._byte_limit // 4, _NAMED_BYTES))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"of": self.of} | super().parameters

    @property
    def rate(self) -> float:
        """The chance that an entity is in the sample."""
        return self.threshold / EVERYTHING

    @property
    def entities(self) -> Keys:
        """The entity of each row that is kept."""
        keys = self.batch.column(self.of, is_key=True)
        if not isinstance(keys, Keys):
            raise SketchError(f"{self.of} names the entity, so it is text and not a number; convert it with str")
        return keys

    def update(self, items: Row | Iterable[Row] | RowBatch, /, weights: WeightBatch = None) -> None:
        """Adds rows."""
        batch = RowBatch.of(items).without(self.without)
        require_unweighted(weights, len(batch), "put the weight in the row")
        self._merge([all_entities(self, batch)])

    def _with_all(self, batch: RowBatch, **columns: Any) -> "EntitySample":
        return all_entities(self, batch)

    def estimate(
        self, where: Callable[[list[dict[str, str | float]]], object] | None = None, confidence: float = 0.95
    ) -> Estimate:
        """The number of entities, of those within the cap, for whose rows `where` is true, or of all of them."""
        check_share("confidence", confidence)
        by_entity = defaultdict(list)
        for row in self.rows():
            by_entity[row[self.of]].append(row)
        seen, weight = sum(not where or bool(where(rows)) for rows in by_entity.values()), 1 / self.rate
        return estimated_count(seen, seen * weight, seen * weight * (weight - 1), weight, confidence)

    def _choose(self, parts: Sequence[Self], size: int) -> None:
        self.count, self.anonymous = sum(part.count for part in parts), sum(part.anonymous for part in parts)
        self.threshold, self.busiest = min(part.threshold for part in parts), self.busiest.empty()
        # A part that was stored with another `byte_limit` has a table of another size, which merges all the same.
        self.busiest._merge([part.busiest for part in parts if part.count])

        capped = [part.capped for part in parts if part.capped]
        rows = sum(len(part.batch) for part in parts)
        if not capped and rows <= size:
            self.batch = self._take(parts, np.arange(rows))
            return
        hashes = np.concatenate([*(hash_keys(part.entities) for part in parts), *(found for found, _ in capped)])
        counts = np.concatenate([np.ones(rows, np.int64), *(counts for _, counts in capped)])
        places = (entity_draws(hashes) < self.threshold).nonzero()[0]
        first, entity_of = distinct(hashes[places])
        entities, totals = hashes[places[first]], np.bincount(entity_of, counts[places]).astype(np.int64)
        over = totals > self.cap
        over[entity_of[places >= rows]] = True

        draws = entity_draws(entities)
        order = np.argsort(draws)
        fitting = int(np.where(over, 1, totals)[order].cumsum().searchsorted(size, "right"))
        if fitting < len(order):
            self.threshold = max(int(draws[order[fitting]]), 1)
        drawn = draws < self.threshold
        self.capped = entities[drawn & over], totals[drawn & over]
        self.batch = self._take(parts, places[(drawn & ~over)[entity_of]])

    @property
    def _places_used(self) -> int:
        return len(self.batch) + (len(self.capped[0]) if self.capped else 0)

    def _erase(self, erase: Erase) -> None:
        super()._erase(erase)
        self.busiest = self.busiest.copy()
        self.busiest._erase(lambda labels, hashes, _: erase(labels, hashes, self.of))

    def _own_state(self) -> Any:
        return [self.count, self.anonymous, self.threshold, self.capped, self.busiest._state()]

    def _restore_own(self, state: Any) -> None:
        self.count, self.anonymous, self.threshold, capped, busiest = state
        self.capped = capped and (capped[0], capped[1])
        self.busiest._restore(busiest)


def all_entities(like: EntitySample, batch: RowBatch) -> EntitySample:
    """A batch of any size as a sample that keeps every entity. It is fit for reading and merging."""
    whole = like._holding(batch)
    named = whole.entities.codes >= 0
    whole.count, whole.anonymous = len(named), int((~named).sum())
    if whole.anonymous:
        whole.batch = whole.batch[named]
    whole.busiest.update(whole.entities)
    return whole


def entity_draws(hashes: Hashes) -> Ints:
    """The draws of the entities with these hashes. One is in a sample if its draw is below the `threshold`."""
    return (mix(hashes, 0) >> np.uint64(32)).view(np.int64)
