"""A range of time on every partition, merged for the groups that a question is about."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.grouped import Grouped
from sketchstream_topologies.asks.history import gaps_in, later_starts
from sketchstream_topologies.definition.topology import Kept, Ladder, Topology
from sketchstream_topologies.kinds.kind import Result
from sketchstream_topologies.state.bundles import bundled
from sketchstream_topologies.state.parts import Part, fetch_ahead, merged_table
from sketchstream_topologies.state.view import PartitionView
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant

T = TypeVar("T")


@dataclass(frozen=True)
class Slots:
    """The sets of groups that get an answer each. With `rest`, the last also takes every group that is in no set."""

    labels: tuple[frozenset[str], ...]
    rest: bool = False

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: slot for slot, labels in enumerate(self.labels) for label in labels}

    def of(self, labels: list[str]) -> Ints:
        elsewhere = len(self.labels) - 1 if self.rest else -1
        return np.array([self._places.get(label, elsewhere) for label in labels], np.int64)


EVERYTHING = Slots((frozenset(),), rest=True)


@dataclass
class Reader:
    """What one answer is read from, and the warnings that it has gathered, one for each code."""

    topology: Topology
    views: Sequence[PartitionView]
    now: int
    # What `until` means when a request has none.
    default_until: str
    warnings: dict[str, str] = field(default_factory=dict)
    # How far every partition's agent has got. None where the views are all there is.
    counted_until: int | None = None
    # For each partition, the time before which its agent has read everything that was produced.
    caught_up_at: list[int] | None = None
    # The stream in `with`, where that is another. It shares the warnings.
    other: "Reader | None" = None

    remembered: dict[Any, Any] = field(default_factory=dict, init=False)

    def warn(self, code: str, message: str) -> None:
        self.warnings.setdefault(code, message)

    def warn_all(self, warnings: Iterable[tuple[str, str]]) -> None:
        for warning in warnings:
            self.warn(*warning)

    @cached_property
    def first_event(self) -> int:
        covers = [view.cover(self.topology.totals, BEGINNING, END) for view in self.views]
        return min((part.first for cover in covers for part in cover.parts), default=END)

    @property
    def newest_event(self) -> int:
        return max((view.progress.newest for view in self.views), default=BEGINNING)

    def pace(self) -> None:
        for view in self.views[:1]:
            view.pace()

    def window(
        self, ladder: Ladder, start: int, end: int, slots: Slots, *, all_time: bool = True, quiet: bool = False
    ) -> "Window":
        """The range, widened until it is whole panes on every partition. A `quiet` one raises no warnings."""
        asked = start, end = ladder.grid.floor(start), ladder.grid.ceil(end)
        self.pace()
        started_later = list(later_starts(self.topology, self.views, ladder, None, start, end))
        while True:
            covers = [view.cover(ladder, start, end, all_time=all_time) for view in self.views]
            wider = min([start, *(cover.start for cover in covers)]), max([end, *(cover.end for cover in covers)])
            if wider == (start, end):
                break
            start, end = wider
        if not quiet:
            self.warn_all([*started_later, *gaps_in(self.views, start, end)])
        parts, doubtful = [cover.parts for cover in covers], [cover.doubtful for cover in covers]
        return Window(self, ladder, start, end, slots, parts, doubtful, widened=(start, end) != asked)

    def warn_if_widened(self, window: "Window", start: int, end: int) -> None:
        finest = self.topology.totals.grid
        if window.start < finest.floor(start) or finest.ceil(end) < window.end:
            edges = [format_instant(edge) for edge in (window.start, window.end) if edge not in (BEGINNING, END)]
            cause = "finer panes have expired there" if window.widened else "this sketch has no finer panes"
            self.warn("range_widened", f"The answer covers more than was asked, out to {' and '.join(edges)}: {cause}.")


@dataclass(eq=False)
class Window:
    reader: Reader
    ladder: Ladder
    start: int
    end: int
    slots: Slots
    by_partition: list[list[Part]]
    straddling_by_partition: list[list[Part]]
    widened: bool = False
    _tables: dict[Any, Grouped[Any]] = field(default_factory=dict, init=False)
    _shared: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def parts(self) -> list[Part]:
        return [part for parts in self.by_partition for part in parts]

    @cached_property
    def straddling(self) -> list[Part]:
        return [part for parts in self.straddling_by_partition for part in parts]

    @cached_property
    def partitions(self) -> list["Window"]:
        pairs = zip(self.by_partition, self.straddling_by_partition, strict=True)
        return [replace(self, by_partition=[parts], straddling_by_partition=[doubtful]) for parts, doubtful in pairs]

    def edges(self, prefix: str = "") -> Result:
        return {f"{prefix}from": format_instant(self.start), f"{prefix}until": format_instant(self.end)}

    def trimmed(self) -> "Window":
        """All time runs from the first data to the last."""
        parts, grid = self.parts + self.straddling, self.ladder.grid
        if not parts:
            return replace(self, start=self.end)
        last = max(part.last for part in parts)
        return replace(self, start=grid.floor(min(part.first for part in parts)), end=min(self.end, grid.end(last)))

    @cached_property
    def renumbered(self) -> list[tuple[Part, Ints | None]]:
        """The parts that have anything for a slot, each with the slots of its groups."""
        if self.ladder.group is None:
            return [(part, None) for part in self.parts]
        fetch_ahead(self.parts, self.ladder, [])
        return [(part, slots) for part in self.parts if (slots := self.slots.of(part.groups.labels)).max() >= 0]

    @cached_property
    def events(self) -> list[int]:
        """For each slot."""
        if self.ladder.group is None:
            return [sum(part.groups.events[0] for part in self.parts)]
        counts = np.zeros(len(self.slots.labels) + 1, np.int64)
        for part, slots in self.renumbered:
            np.add.at(counts, 0 if slots is None else slots, part.groups.events)
        return list(counts[:-1].tolist())

    def group_sizes(self) -> Counter[str]:
        fetch_ahead(self.parts, self.ladder, [])
        sizes: Counter[str] = Counter()
        for part in self.parts:
            for label, events in zip(part.groups.labels, part.groups.events, strict=True):
                sizes[label] += events
        return sizes

    def whole_table(self, kept: Kept) -> Grouped[Any]:
        """The merge of all its parts, with a group for each slot."""
        if (kept.name, None) in self._tables or not self.slots.rest:
            # A bundle merges every group, which is wasted on a question about a few.
            return self.table(kept, self.renumbered, None)
        fetch_ahead(self.parts, self.ladder, [])
        parts, by_group = bundled(self.parts, self.ladder, kept), self.ladder.group is not None
        return self.table(
            kept, [(part, self.slots.of(part.groups.labels) if by_group else None) for part in parts], None
        )

    def table(self, kept: Kept, parts: Sequence[tuple[Part, Ints | None]], key: Any) -> Grouped[Any]:
        """The merge of some of this window's parts, which `key` tells from other such merges."""
        self.reader.pace()
        if (kept.name, key) not in self._tables:
            self.reader.warn_all(
                later_starts(self.reader.topology, self.reader.views, self.ladder, kept, self.start, self.end)
            )
            fetch_ahead([part for part, _ in parts], self.ladder, [kept])
            self._tables[kept.name, key] = merged_table(kept, parts, bounded=False) or kept.empty
        return self._tables[kept.name, key]

    def shared(self, name: str, compute: Callable[[], T]) -> T:
        """Work that serves every slot, done for the first that asks."""
        if name not in self._shared:
            self._shared[name] = compute()
        found: T = self._shared[name]
        return found

    def restricted(self, wanted: Callable[[Part], bool]) -> "Window":
        parts = [list(filter(wanted, parts)) for parts in self.by_partition]
        return Window(self.reader, self.ladder, self.start, self.end, self.slots, parts, self.straddling_by_partition)
