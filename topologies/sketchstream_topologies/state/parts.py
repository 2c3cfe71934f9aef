"""The parts that panes and answers are merged from: stored panes, and slices of rows."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sketchcore import CounterOverflowError
from sketchcore.arrays import Ints
from sketchcore.encoding import pack, unpack
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import GROUPS, Rollup, SketchConfig
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.manifest import PaneMeta
from sketchstream_topologies.state.sketch_inputs import SketchInputs

OTHER = "(other)"
# Stored in place of a sketch whose counters would have wrapped. It spoils only the answers that need that sketch.
OVERFLOWED = pack("overflowed", None)
NOTHING = pack("nothing", None)


@dataclass(frozen=True, slots=True)
class Groups:
    """A part's groups, numbered by their place here, with the events of each.

    In a `full` part, OTHER holds the groups that found no room, and perhaps some events of those in `partial`.
    """

    labels: list[str]
    events: list[int]
    full: bool = False
    partial: frozenset[str] = frozenset()

    def may_lack(self, label: str) -> bool:
        return self.full and label != OTHER and (label in self.partial or label not in self.labels)

    def to_bytes(self) -> bytes:
        return pack("groups", [self.labels, self.events, self.full, sorted(self.partial)])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Groups":
        labels, events, full, partial = unpack(data, "groups")[1]
        return cls(labels, events, full, frozenset(partial))


class Part(ABC):
    """Something to merge: the events from the time `first` to the time `last`, as one rollup's sketches."""

    first: int
    last: int

    @property
    @abstractmethod
    def groups(self) -> Groups: ...


class RowsPart(Part):
    """A part made of the rows from `low` to `high` of some sketch inputs. It sketches them when asked."""

    def __init__(self, inputs: SketchInputs, rollup: Rollup, low: int, high: int) -> None:
        self._inputs, self._group, self._low, self._high = inputs, rollup.group, low, high
        self.first, self.last = int(inputs.rows.times[low]), int(inputs.rows.times[high - 1])

    @classmethod
    def within(cls, inputs: SketchInputs, rollup: Rollup, start: int, end: int) -> list[Self]:
        """The rows in a range of time as one part, or as none."""
        low, high = inputs.span(start, end)
        return [cls(inputs, rollup, low, high)] if low < high else []

    @cached_property
    def _grouping(self) -> tuple[Ints | None, Groups]:
        counted = None if self._inputs.counted is None else self._inputs.counted[self._low : self._high]
        if self._group is None:
            return None, Groups([""], [self._high - self._low if counted is None else int(counted.sum())])
        codes, labels = self._inputs.groups(self._group)
        codes = codes[self._low : self._high]
        used = np.bincount(codes) > 0
        codes = (used.cumsum() - 1)[codes]
        events = np.bincount(codes, counted).astype(np.int64)
        return codes, Groups([labels[code] for code in used.nonzero()[0].tolist()], events.tolist())

    @property
    def groups(self) -> Groups:
        return self._grouping[1]

    def table(self, config: SketchConfig) -> Grouped[Any] | None:
        """One sketch for each of its groups, or None where no event had the sketch's fields."""
        return self._inputs.batch(config, self._low, self._high, self._grouping[0])


class StoredPane(Part):
    """A part that is a pane in the store, which `RollupWriter` reads to update it or to build its parent.

    A pane has a blob for each sketch, so that an answer fetches only the one it needs, and one for its groups.
    """

    def __init__(
        self, blob_reader: BlobReader, rollup: Rollup, tier: int, start: int, meta: PaneMeta, *, early: bool
    ) -> None:
        self.blob_reader, self._rollup, self._events = blob_reader, rollup, meta.events
        self.tier, self.start, self.first, self.last = tier, start, meta.first, meta.last
        self._prefix = pane_prefix(rollup.name, tier, start, meta, early)

    def name(self, config: SketchConfig | None) -> str:
        """The name of a sketch's blob, or with None of the groups' blob."""
        return self._prefix + (config.name if config else GROUPS)

    def names(self) -> list[str]:
        return [self._prefix + blob for blob in self._rollup.blobs]

    @cached_property
    def groups(self) -> Groups:
        return (
            self.blob_reader.load(self.name(None), Groups.from_bytes)
            if self._rollup.group
            else Groups([""], [self._events])
        )


def pane_prefix(rollup: str, tier: int, start: int, meta: PaneMeta, early: bool) -> str:
    return f"{'early' if early else 'pane'}/{rollup}/{tier}/{start}/{meta.revision}/"


def parse_table(config: SketchConfig, data: bytes) -> Grouped[Any] | bytes:
    return data if data in (OVERFLOWED, NOTHING) else config.empty.read(data)


def unwrapped(config: SketchConfig, table: Grouped[Any] | bytes) -> Grouped[Any] | None:
    """What `parse_table` gave, or None for a pane in which no event had the sketch's fields."""
    if table == OVERFLOWED:
        raise CounterOverflowError(f"the weights in the sketch {config.name} have added up to more than 2**63")
    return None if isinstance(table, bytes) else table


def _read_stored(parts: Iterable[Part], config: SketchConfig | None) -> dict[Any, Any]:
    """One sketch of each stored pane among the parts, or with None its groups, from one round trip to each store."""
    by_reader = defaultdict(list)
    for part in parts:
        if isinstance(part, StoredPane):
            by_reader[part.blob_reader].append(part)
    parse: Callable[[bytes], Any] = partial(parse_table, config) if config else Groups.from_bytes
    found: dict[Any, Any] = {}
    for blob_reader, panes in by_reader.items():
        found.update(zip(panes, blob_reader.load_all([pane.name(config) for pane in panes], parse), strict=True))
    return found


def load_groups(parts: Iterable[Part]) -> None:
    """Gives the stored panes among the parts their `groups`, which each would otherwise fetch on its own."""
    for pane, groups in _read_stored(parts, None).items():
        pane.groups = groups


def merged_table(
    config: SketchConfig, parts: Sequence[tuple[Part, Ints | None]], *, bounded: bool, onto: Grouped[Any] | None = None
) -> Grouped[Any] | None:
    """One sketch of all the parts. Beside each part is the new number of each of its groups."""
    stored, tables = _read_stored((part for part, _ in parts), config), []
    for part, renumbered in parts:
        table = part.table(config) if isinstance(part, RowsPart) else unwrapped(config, stored[part])
        tables += [] if table is None else [(table, renumbered)]
    tables += [(onto, None)] if onto else []
    return config.empty.combined(tables, bounded=bounded) if tables else None
