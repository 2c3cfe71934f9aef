"""One sketch for each of many groups, updated and merged together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from sketchcore.arrays import Ints, run_starts, stable_order
from sketchcore.encoding import pack, unpack
from sketchcore.errors import MismatchError
from sketchcore.inputs import WeightBatch
from sketchcore.sketch import Sketch, reading
from sketchcore.table import Table, TableSketch

S = TypeVar("S", bound=Sketch)


class Grouped(Generic[S]):
    """Sketches like `like`, one for each group number. It never changes: each operation returns a new one.

    Batches are numpy arrays or `Keys`, with a group number, counted from 0, for each row.
    """

    __slots__ = ("_table", "like")

    def __init__(self, like: S, table: Table | None = None) -> None:
        self.like = like
        if table is None:
            table = like.empty()._table if isinstance(like, TableSketch) else _SketchPerGroup(like)
        self._table: Table = table

    def batch(self, groups: Ints | None, items: Any, weights: WeightBatch = None, **columns: Any) -> "Grouped[S]":
        """The rows alone, as a part for `combined`. `columns` are further arguments of the sketch's `update`."""
        return Grouped(self.like, self._table.raw(groups, items, weights, **columns))

    def combined(self, parts: Sequence[tuple["Grouped[S]", Ints | None]], *, bounded: bool = True) -> "Grouped[S]":
        """The parts merged, as `Table.combined` describes. This object's own content is not among them."""
        if not parts:
            return Grouped(self.like)
        tables = [(part._table, renumbered) for part, renumbered in parts]
        return Grouped(self.like, self._table.combined(tables, bounded=bounded))

    @property
    def merges_in_any_order(self) -> bool:
        """Whether merges that are not `bounded` give one result, however their parts are bracketed."""
        return isinstance(self.like, TableSketch)

    @property
    def least_bytes(self) -> int:
        """The most that one group can take once it has been `shrunk` as far as it goes."""
        return self.like.max_bytes - self._table.spare_bytes

    def shrunk(self, share: float) -> "Grouped[S]":
        return Grouped(self.like, self._table.shrunk(share))

    def __getitem__(self, group: int) -> S:
        """One group's sketch, to read from. It may share state with this object."""
        return self._table.only(group).as_sketch(self.like)

    def to_bytes(self) -> bytes:
        return pack(self._kind, [self.like.parameters, self._table.state()])

    def read(self, data: bytes) -> "Grouped[S]":
        """Reads what `to_bytes` wrote, if its sketches are like these."""
        _, content = unpack(data, self._kind)
        with reading(self._kind):
            parameters, state = content
            if parameters == self.like.parameters:
                return Grouped(self.like, self._table.restored(state))
        raise MismatchError(f"the bytes hold sketches made with {parameters}, not with {self.like.parameters}")

    @property
    def _kind(self) -> str:
        return f"grouped {self.like.kind}"


@dataclass(frozen=True, slots=True)
class _SketchPerGroup(Table):
    """The table of a sketch that has none of its own: slower with many groups, but it asks nothing of the sketch."""

    like: Sketch
    sketches: dict[int, Sketch] = field(default_factory=dict)

    def raw(self, groups: Ints | None, items: Any, weights: WeightBatch, **columns: Any) -> Self:
        if weights is not None:
            columns["weights"] = np.broadcast_to(np.asarray(weights), len(items))
        sketches = {}
        for group, rows in _rows_by_group(groups, len(items)):
            sketches[group] = self.like.empty()
            sketches[group].update(items[rows], **{name: column[rows] for name, column in columns.items()})
        return type(self)(self.like, sketches)

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        sources = defaultdict(list)
        for table, renumbered in parts:
            for group, sketch in table.sketches.items():
                sources[group if renumbered is None else int(renumbered[group])].append(sketch)
        sources.pop(-1, None)
        sketches = {}
        for group, found in sorted(sources.items()):
            sketches[group] = found[0]
            if len(found) > 1:
                sketches[group] = self.like.empty()
                sketches[group].merge(*found)
        return type(self)(self.like, sketches)

    def only(self, group: int) -> Self:
        return type(self)(self.like, {0: self.sketches[group]} if group in self.sketches else {})

    def as_sketch(self, like: S) -> S:
        return cast(S, self.sketches[0]) if self.sketches else like.empty()

    def state(self) -> Any:
        return {group: sketch._state() for group, sketch in self.sketches.items()}

    def restored(self, state: Any) -> Self:
        sketches = {group: self.like.empty() for group in state}
        for group, sketch in sketches.items():
            sketch._restore(state[group])
        return type(self)(self.like, sketches)


def _rows_by_group(groups: Ints | None, rows: int) -> list[tuple[int, Ints | slice]]:
    if groups is None or not rows:
        return [(0, slice(None))] if rows else []
    order = stable_order(groups)
    starts = run_starts(groups[order])
    return list(zip(groups[order[starts]].tolist(), np.split(order, starts[1:]), strict=True))
