"""The base of the two samples that keep whole rows, and so can answer questions that nobody foresaw."""

import copy
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.encoding import pack
from sketchcore.errors import SketchError
from sketchcore.inputs import check_whole
from sketchcore.labels import Erase
from sketchcore.samples.row_batch import RowBatch
from sketchcore.sketch import ENVELOPE_BYTES, Sketch

# A draw is a whole number below this. A threshold at it keeps everything.
EVERYTHING = 1 << 32
LEAST_BYTES = 2048
_USUAL_ROW_BYTES = 256
_MOST_ROWS = 1 << 20


class RowSample(Sketch):
    """Keeps up to `size` rows in up to `byte_limit` bytes, without the fields in `without`. Below both, it has all.

    Its arrays never change, so copies share them.
    """

    # The column that an erased row still has.
    _outlasts_erasure: str

    def __init__(self, size: int, byte_limit: int | None, without: Sequence[str]) -> None:
        self.size = check_whole("size", size, 1, _MOST_ROWS)
        usual = LEAST_BYTES + _USUAL_ROW_BYTES * self.size
        self._byte_limit = check_whole("byte_limit", usual if byte_limit is None else byte_limit, LEAST_BYTES)
        self.without = names_in("without", without)
        self.batch = RowBatch(0, {})
        # The least and the greatest value of each number, in all the rows seen.
        self.extents: dict[str, tuple[float, float]] = {}
        self._stored: Any = None
        self._is_whole_batch = False

    @property
    def parameters(self) -> dict[str, Any]:
        return {"size": self.size, "byte_limit": self._byte_limit, "without": self.without}

    @property
    def max_bytes(self) -> int:
        return self._byte_limit + len(pack(self.kind, self.parameters)) + ENVELOPE_BYTES

    def rows(self) -> list[dict[str, str | float]]:
        """The rows that are kept."""
        return self.batch.tolist()

    def copy(self) -> Self:
        return copy.copy(self)

    def _holding(self, batch: RowBatch) -> Self:
        """A sample like this one with a batch of any size in it. The subclass adds its draws."""
        whole = self.empty()
        whole.batch, whole.extents = batch.blanked(self._outlasts_erasure), batch.extents()
        whole._is_whole_batch = True
        return whole

    def _erase(self, erase: Erase) -> None:
        self.batch, self._stored = self.batch.erased(erase).blanked(self._outlasts_erasure), None

    def _of_runs(self, edges: list[int], items: Any, **columns: Any) -> Iterator[Self]:
        """With every row, so that a batch and the pane that it joins are thinned and weighed once, and not twice."""
        for low, high in pairwise(edges):
            own = {name: column[low:high] for name, column in columns.items()}
            yield self._with_all(items[low:high].without(self.without), **own)

    @property
    def _awaits_merge(self) -> bool:
        return self._is_whole_batch

    def _merge(self, others: Sequence[Self]) -> None:
        self._become([self, *others], self.size)

    def _become(self, parts: Sequence[Self], size: int) -> None:
        """Keeps as many of the parts' rows as fit. It changes nothing if it raises."""
        merged, extents = self.empty(), defaultdict[str, list[float]](list)
        for part in parts:
            for name, extent in part.extents.items():
                extents[name] += extent
        merged.extents = {
            name: (min(ends), max(ends)) for name, ends in sorted(extents.items()) if name not in self.without
        }
        while True:
            merged._choose(parts, size)
            merged._stored = [merged._own_state(), merged.batch.state(), merged.extents]
            if (taken := len(pack(self.kind, merged._stored))) <= self._byte_limit:
                break
            if size == 1:
                raise SketchError(f"one row takes {taken:,} bytes; raise byte_limit, or leave a field out")
            # Rows share their labels, so fewer of them take more each.
            size = max(1, int(0.97 * min(size, merged._places_used) * self._byte_limit / taken))
        vars(self).update(vars(merged))

    def _take(self, parts: Sequence[Self], places: Ints) -> RowBatch:
        """The rows at some ascending places in the parts' rows end to end."""
        starts = np.cumsum([0, *(len(part.batch) for part in parts)])
        edges = places.searchsorted(starts)
        return RowBatch.joined(
            [
                part.batch.without(self.without)[places[low:high] - start]
                for part, start, low, high in zip(parts, starts, edges, edges[1:], strict=False)
                if low < high
            ]
        )

    @property
    def _places_used(self) -> int:
        return len(self.batch)

    def _state(self) -> Any:
        return self._stored or [self._own_state(), self.batch.state(), self.extents]

    def _restore(self, state: Any) -> None:
        own, batch, extents = state
        self.batch, self.extents = (
            RowBatch.restored(batch),
            {name: (low, high) for name, (low, high) in extents.items()},
        )
        self._restore_own(own)

    @abstractmethod
    def _with_all(self, batch: RowBatch, **columns: Any) -> Any:
        """A sample like this one that keeps all of a batch. `columns` are further arguments of `update`."""

    @abstractmethod
    def _choose(self, parts: Sequence[Self], size: int) -> None:
        """Makes this the sample of all that the parts have seen, with at most `size` rows."""

    @abstractmethod
    def _own_state(self) -> Any: ...

    @abstractmethod
    def _restore_own(self, state: Any) -> None: ...


def names_in(parameter: str, names: Sequence[str]) -> list[str]:
    """A parameter that lists fields, checked and in order."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise SketchError(f"{parameter} lists the names of fields, such as ['country'], and not {names!r}")
    return sorted(set(listed))
