"""The event sample: whole rows, drawn at random, with a larger share of the rare kinds."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from sketchcore.arrays import NO_HASHES, NO_INTS, Floats, Hashes, Ints, Mask, distinct, sort
from sketchcore.columns import is_present
from sketchcore.errors import SketchError
from sketchcore.estimate import Estimate
from sketchcore.hashing import mix
from sketchcore.inputs import WeightBatch, WholeBatch, as_whole, check_share, require_unweighted
from sketchcore.samples.draws import draws_of
from sketchcore.samples.margins import estimated_count
from sketchcore.samples.row_batch import Row, RowBatch
from sketchcore.samples.row_sample import EVERYTHING, RowSample, names_in
from sketchcore.tails import first_true

# The share of the rows that is drawn with no regard to strata. It serves the filters that cut across them.
UNIFORM_SHARE = 0.6
_MOST_STRATA, _LEAST_ROWS_A_STRATUM = 256, 16
_WHOLE_HASH = 64


class EventSample(RowSample):
    """Keeps up to `size` of a stream's rows. Each stands for `weights` of them, so any filter can be applied later.

    A row is kept if its random draw is below the threshold of its stratum: the rows that agree in the fields `strata`.
    Three fifths of the room go to the lowest draws of all, and the rest to the strata that those leave smallest. So a
    rare stratum is kept whole. Each one's count is exact, and its weights add up to that. Past 256 strata, or one for
    every 16 rows of `size`, they are pooled by hash.

    Sources: Ting, "Adaptive Threshold Sampling", SIGMOD 2022. Acharya, Gibbons and Poosala, "Congressional Samples for
    Approximate Answering of Group-By Queries", SIGMOD 2000.

    >>> events = EventSample(size=500, strata=["event"])
    >>> events.update([{"event": "page" if n % 200 else "order", "ms": n % 1000} for n in range(20_000)])
    >>> events.count, sum(row["event"] == "order" for row in events.rows())
    (20000, 100)
    >>> 2000 in events.estimate(lambda row: row["ms"] >= 900, confidence=0.99)
    True
    """

    kind = "event-sample"
    _free_parameters = ("size", "byte_limit", "strata", "without")
    _outlasts_erasure = "ts"

    def __init__(
        self,
        size: int = 4096,
        *,
        byte_limit: int | None = None,
        strata: Sequence[str] = (),
        without: Sequence[str] = (),
    ) -> None:
        super().__init__(size, byte_limit, without)
        self.strata = names_in("strata", strata)
        if both := set(self.strata) & set(self.without):
            raise SketchError(f"{min(both)} is in both strata and without; a stratum's value is stored, so choose one")
        # The fields in which all rows of a stratum are known to agree, seen or not.
        self.uniform_in = self.strata
        # For each stratum: the low `_bits` of its hash, its threshold and its exact count.
        self._bits, self._names, self._thresholds, self.sizes = _WHOLE_HASH, NO_HASHES, NO_INTS, NO_INTS
        # For each column of numbers, the strata in which any row has had one.
        self.valued: dict[str, Mask] = {}
        # For each row.
        self.stratum_of, self._draws = NO_INTS, NO_INTS

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"strata": self.strata}

    @property
    def count(self) -> int:
        """How many rows it has seen."""
        return int(self.sizes.sum())

    @property
    def weights(self) -> Floats:
        """How many rows each of `rows` stands for."""
        return (self.sizes / np.bincount(self.stratum_of, minlength=len(self.sizes)))[self.stratum_of]

    def update(
        self, items: Row | Iterable[Row] | RowBatch, /, weights: WeightBatch = None, *, ids: WholeBatch | None = None
    ) -> None:
        """Adds rows. `ids` are unique among all rows that will ever be merged.

        Without them a row's place and content are its id, so two samples of the very same stream draw alike.
        """
        batch = RowBatch.of(items).without(self.without)
        require_unweighted(weights, len(batch), "put the weight in the row")
        self._merge([self._with_all(batch, ids=ids)])

    def _with_all(self, batch: RowBatch, **columns: Any) -> "EventSample":
        if (ids := columns.get("ids")) is None:
            places = np.arange(self.count, self.count + len(batch), dtype=np.uint64)
            identities = mix(places, 0) ^ batch.hashes(sorted(batch.columns))
        else:
            identities = as_whole(ids, "ids", 64, len(batch))
        return all_events(self, batch, identities)

    def estimate(self, where: Callable[[Row], object], confidence: float = 0.95) -> Estimate:
        """The number of rows for which `where` is true."""
        check_share("confidence", confidence)
        hits = np.array([bool(where(row)) for row in self.rows()], bool)
        kept, found = (
            np.bincount(strata, minlength=len(self.sizes)) for strata in (self.stratum_of, self.stratum_of[hits])
        )
        weights = self.sizes / kept
        variance = weights * (weights - 1) * found * (kept - found) / np.maximum(kept - 1, 1)
        value, heaviest = float(weights @ found), float(weights.max(initial=1))
        return estimated_count(int(hits.sum()), value, float(variance.sum()), heaviest, confidence)

    def _choose(self, parts: Sequence[Self], size: int) -> None:
        parts = [part for part in parts if part.count]
        if not parts:
            return
        bits, strata = _pooled(names := np.concatenate([part._names for part in parts]), parts, size)
        names, thresholds = np.unique(names & _mask(bits)), np.full(strata.max() + 1, EVERYTHING)
        np.minimum.at(thresholds, strata, np.concatenate([part._thresholds for part in parts]))
        sizes = np.zeros(len(names), np.int64)
        np.add.at(sizes, strata, np.concatenate([part.sizes for part in parts]))

        firsts = np.cumsum([0, *(len(part.sizes) for part in parts)])
        stratum_of = strata[np.concatenate([p.stratum_of + first for p, first in zip(parts, firsts, strict=False)])]
        draws = np.concatenate([part._draws for part in parts])
        places = (draws < thresholds[stratum_of]).nonzero()[0]
        if len(places) > size:
            places = np.sort(places[_lowest(stratum_of[places], draws[places], size, thresholds)])

        agreed = [name for name in self.strata if all(name in part.uniform_in for part in parts)]
        self.uniform_in, self.batch = agreed if bits == _WHOLE_HASH else [], self._take(parts, places)
        self._bits, self._names, self._thresholds, self.sizes = bits, names, thresholds, sizes
        self.valued = {
            name: np.bincount(strata, np.concatenate([p.valued.get(name, np.zeros(len(p.sizes))) for p in parts])) > 0
            for name in self.extents
        }
        self.stratum_of, self._draws = stratum_of[places], draws[places]

    def _own_state(self) -> Any:
        strata = [self._bits, self._names, self._thresholds, self.sizes, self.uniform_in, self.valued]
        return [strata, self.stratum_of, self._draws.astype(np.uint32)]

    def _restore_own(self, state: Any) -> None:
        strata, self.stratum_of, draws = state
        self._bits, self._names, self._thresholds, self.sizes, self.uniform_in, self.valued = strata
        self._draws = draws.astype(np.int64)


def all_events(like: EventSample, batch: RowBatch, ids: Hashes) -> EventSample:
    """A batch of any size as a sample that keeps every row. It is fit for reading, merging and `thinned`."""
    whole = like._holding(batch)
    whole._draws = (draws_of(ids, 0) >> np.uint64(32)).view(np.int64)
    first, whole.stratum_of = distinct(hashes := batch.hashes(like.strata))
    whole._names, whole.sizes = hashes[first], np.bincount(whole.stratum_of)
    whole._thresholds = np.full(len(first), EVERYTHING)
    whole.valued = {name: np.bincount(whole.stratum_of, is_present(batch.columns[name])) > 0 for name in whole.extents}
    return whole


def thinned(sample: EventSample, size: int) -> EventSample:
    """The sample that a smaller `size` would have drawn."""
    if size >= len(sample.batch):
        return sample
    smaller = sample.empty()
    smaller.extents = sample.extents
    smaller._choose([sample], size)
    return smaller


def _mask(bits: int) -> np.uint64:
    return np.uint64((1 << bits) - 1)


def _pooled(names: Hashes, parts: Sequence[EventSample], size: int) -> tuple[int, Ints]:
    """How many bits of a hash name a stratum, and the new number of each of the parts' strata."""
    bits, most = min(part._bits for part in parts), min(max(size // _LEAST_ROWS_A_STRATUM, 1), _MOST_STRATA)
    if len(np.unique(names & _mask(bits))) > most:
        bits = most.bit_length() - 1
    return bits, np.unique(names & _mask(bits), return_inverse=True)[1]


def _lowest(stratum_of: Ints, draws: Ints, size: int, thresholds: Ints) -> Ints:
    """The places of at most `size` rows to keep. It lowers `thresholds` to match."""
    order = sort((stratum_of.view(np.uint64) << np.uint64(56)) | (draws.view(np.uint64) << np.uint64(24)))[0]
    have, uniform = np.bincount(stratum_of, minlength=len(thresholds)), int(UNIFORM_SHARE * size)
    least = np.bincount(stratum_of[draws < np.partition(draws, uniform)[uniform]], minlength=len(have))

    def kept(each: int) -> Ints:
        counts: Ints = np.maximum(least, np.minimum(have, each))
        return counts

    counts = kept(first_true(lambda each: bool(kept(each).sum() > size), 1, size + 1) - 1)
    starts, ordered, cut = have.cumsum() - have, draws[order], counts < have
    first_dropped = (starts + counts)[cut]
    thresholds[cut] = np.maximum(ordered[first_dropped], ordered[first_dropped - 1] + 1)
    places: Ints = order[np.arange(len(order)) < (starts + counts).repeat(have)]
    return places
