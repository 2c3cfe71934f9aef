"""A planned window together with its merged summary, as the render step reads it for all of an answer's groups."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.planner import WindowPlan
from sketchstream_topologies.reading.reader import RowReader
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.reading.summaries import Scan, ScanResult, Summary
from sketchstream_topologies.times.grid import BEGINNING

T = TypeVar("T")


@dataclass(frozen=True)
class GroupSelection:
    """The sets of groups that get a result each, as `select_groups` chooses them for an answer.

    A slot is the place of one set in `labels`, and so of its result. With `rest`, the last slot also takes every group
    that is in no set.
    """

    labels: tuple[frozenset[str], ...]
    rest: bool = False

    @classmethod
    def one(cls, groups: frozenset[str] | None) -> "GroupSelection":
        """A single result for some groups, or for all."""
        return cls((groups or frozenset(),), rest=groups is None)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: slot for slot, labels in enumerate(self.labels) for label in labels}

    def of(self, labels: list[str]) -> Ints:
        """Each group's slot, or -1."""
        elsewhere = len(self.labels) - 1 if self.rest else -1
        return np.array([self._places.get(label, elsewhere) for label in labels], np.int64)


@dataclass(frozen=True)
class Merged:
    """What the render step is given: the scans' results, the snapshots that they were planned on, and readers of rows.

    All go by stream.
    """

    results: Mapping[tuple[str, Scan], ScanResult]
    snapshots: Mapping[str, Snapshot]
    row_readers: Mapping[str, RowReader]
    warnings: Warnings


class Window:
    """One range of time, merged over every partition. The render step makes it, and a `Slice` of it for each slot."""

    def __init__(self, plan: WindowPlan, merged: Merged, selection: GroupSelection) -> None:
        self.sure, self.doubtful = merged.results[plan.stream, plan.scan]
        # The times of its first and last event, in any group.
        self.first = min(summary.first for summary in (self.sure, self.doubtful) if summary)
        self.last = max(summary.last for summary in (self.sure, self.doubtful) if summary)
        # A partition may have moved on since the plan was made.
        covered = plan.between(self.first, self.last) if plan.scan.start == BEGINNING != plan.start else plan
        self.plan, self.rollup, self.start, self.end, self.edges = (
            plan,
            plan.rollup,
            covered.start,
            covered.end,
            covered.edges,
        )
        self.selection = GroupSelection.one(plan.scan.groups) if plan.own_groups else selection
        self.snapshot, self.warn, self._merged = merged.snapshots[plan.stream], merged.warnings.warn, merged
        self.topology = self.snapshot.topology
        self._shared: dict[Hashable, Any] = {}

    @property
    def row_reader(self) -> RowReader:
        return self._merged.row_readers[self.plan.stream]

    @property
    def is_empty(self) -> bool:
        """Whether no group has an event that is sure to be in it."""
        return self.sure.first > self.sure.last

    @cached_property
    def events(self) -> list[int]:
        """The number of events in each slot."""
        return self.events_in(self.sure)

    def events_in(self, summary: Summary) -> list[int]:
        if self.rollup.group is None:
            return summary.groups.events
        counts = np.zeros(len(self.selection.labels) + 1, np.int64)
        np.add.at(counts, self.selection.of(summary.groups.labels), np.array(summary.groups.events, np.int64))
        return list(counts[:-1].tolist())

    def group_sizes(self) -> Counter[str]:
        return Counter(dict(zip(self.sure.groups.labels, self.sure.groups.events, strict=True)))

    def table(self, summary: Summary, config: SketchConfig) -> Grouped[Any] | None:
        """A sketch of one of its two summaries, with a group for each slot."""
        table = summary.tables[self.plan.scan.sketches.index(config.name)]
        if table is None or self.plan.scan.pooled:
            return table
        parts = [(table, self.selection.of(summary.groups.labels))]
        return self.shared((id(summary), config.name), lambda: config.empty.combined(parts, bounded=False))

    def related(self, name: Hashable) -> "Window":
        """Another window that the ask planned under that name."""
        return self.shared(("related", name), lambda: Window(self.plan.related[name], self._merged, self.selection))

    def shared(self, name: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute`, for work that serves every slot. It is done for the first that asks."""
        if name not in self._shared:
            self._shared[name] = compute()
        found: T = self._shared[name]
        return found
