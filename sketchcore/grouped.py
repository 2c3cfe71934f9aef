"""One sketch for each of many groups, updated and merged together."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from sketchcore.arrays import Ints, run_starts, stable_order
from sketchcore.encoding import pack, unpack
from sketchcore.errors import MismatchError
from sketchcore.inputs import WeightBatch
from sketchcore.labels import Erase
from sketchcore.sketch import Sketch, reading
from sketchcore.table import Table, TableSketch, groups_or_zero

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
        return isinstance(self.like, TableSketch) or self.like._merges_exactly

    @property
    def least_bytes(self) -> int:
        """The most that one group can take once it has been `shrunk` as far as it goes."""
        return self.like.max_bytes - self._table.spare_bytes

    def shrunk(self, share: float) -> "Grouped[S]":
        return Grouped(self.like, self._table.shrunk(share))

    def erased(self, erase: Erase) -> "Grouped[S]":
        return Grouped(self.like, self._table.erased(erase))

    def __getitem__(self, group: int) -> S:
        """One group's sketch, to read from. It may share state with this object."""
        return self._table.only(group).as_sketch(self.like)

    def to_bytes(self) -> bytes:
        return pack(self._kind, [self.like.parameters, self._table.state()])

    @staticmethod
    def from_bytes(data: bytes) -> "Grouped[Any]":
        """Reads what `to_bytes` wrote, for a caller that does not know what sketches it holds."""
        kind, content = unpack(data)
        found = Sketch._class_of(kind.removeprefix("grouped "))
        with reading(kind):
            empty = Grouped(found(**content[0]))
            return Grouped(empty.like, empty._table.restored(content[1]))

    def read(self, data: bytes) -> "Grouped[S]":
        """Reads what `to_bytes` wrote, if its sketches are like these."""
        _, content = unpack(data, self._kind)
        with reading(self._kind):
            parameters, state = content
            if (
                parameters | {name: self.like.parameters[name] for name in self.like._free_parameters}
                == self.like.parameters
            ):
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
    # A raw table's groups, items and columns. They wait for `combined`, where most of many groups become one or none.
    batch: tuple[Ints, Any, dict[str, Any]] | None = None

    def raw(self, groups: Ints | None, items: Any, weights: WeightBatch, **columns: Any) -> Self:
        if weights is not None:
            columns["weights"] = np.broadcast_to(np.asarray(weights), len(items))
        return type(self)(self.like, batch=(groups_or_zero(groups, len(items)), items, columns))

    def _numbered(self, renumbered: Ints | None) -> Iterable[tuple[int, Sketch]]:
        if self.batch is None:
            found = self.sketches.items()
            return found if renumbered is None else ((int(renumbered[group]), sketch) for group, sketch in found)
        groups, items, columns = self.batch
        groups = groups if renumbered is None else renumbered[groups]
        wanted = (groups >= 0).nonzero()[0]
        if not len(wanted):
            return ()
        order = wanted[stable_order(groups[wanted])]
        starts = run_starts(groups[order])
        columns = {name: column[order] for name, column in columns.items()}
        sketches = self.like._of_runs([*starts.tolist(), len(order)], items[order], **columns)
        return zip(groups[order[starts]].tolist(), sketches, strict=True)

    def combined(self, parts: Sequence[tuple[Self, Ints | None]], *, bounded: bool) -> Self:
        sources = defaultdict(list)
        for table, renumbered in parts:
            for group, sketch in table._numbered(renumbered):
                sources[group].append(sketch)
        sources.pop(-1, None)
        sketches = {}
        for group, found in sorted(sources.items()):
            sketches[group] = found[0]
            if len(found) > 1 or found[0]._awaits_merge:
                sketches[group] = self.like.empty()
                sketches[group].merge(*found)
        return type(self)(self.like, sketches)

    def erased(self, erase: Erase) -> Self:
        sketches = {group: copy.copy(sketch) for group, sketch in self._numbered(None)}
        for sketch in sketches.values():
            sketch._erase(erase)
        return type(self)(self.like, sketches)

    def only(self, group: int) -> Self:
        sketches = self.sketches
        if self.batch is not None:
            groups, items, columns = self.batch
            its = (groups == group).nonzero()[0]
            batch = groups[its], items[its], {name: column[its] for name, column in columns.items()}
            sketches = dict(type(self)(self.like, batch=batch)._numbered(None))
        return type(self)(self.like, {0: sketches[group]} if group in sketches else {})

    def as_sketch(self, like: S) -> S:
        return cast(S, self.sketches[0]) if self.sketches else like.empty()

    def state(self) -> Any:
        return {group: sketch._state() for group, sketch in self._numbered(None)}

    def restored(self, state: Any) -> Self:
        sketches = {group: self.like.empty() for group in state}
        for group, sketch in sketches.items():
            sketch._restore(state[group])
        return type(self)(self.like, sketches)
