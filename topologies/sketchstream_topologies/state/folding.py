"""Folds rows into a rollup's panes, and closes and expires panes as stream time moves on. `Partition` calls it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sketchstream_topologies.definition.topology import Rollup
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.manifest import ALL_TIME, ARCHIVE, PaneMeta, RollupIndex
from sketchstream_topologies.state.panes import pane_blobs
from sketchstream_topologies.state.parts import NOTHING, Part, RowsPart, StoredPane
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.times.grid import BEGINNING, END, Grid

# A coarse pane stays open for this many of the finest panes after its end, since closed panes cost more to update.
OPEN_PANES = 2


@dataclass(frozen=True, slots=True)
class Reach:
    """The limits of each of a rollup's tiers at one stream time.

    A tier's panes before `closed` are built, and it takes rows from `kept_from` until `kept_until`. A tier's limits lie
    on the next tier's boundaries, so a pane has either all of its children or none.
    """

    closed: list[int]
    kept_from: list[int]
    kept_until: list[int]

    @classmethod
    def at(cls, stream_time: int, rollup: Rollup, index: RollupIndex) -> "Reach":
        grids = [tier.grid for tier in (*rollup.tiers, rollup.tiers[-1])]
        settled = stream_time - OPEN_PANES * rollup.grid.length
        closed = [max(was, grid.floor(settled)) for was, grid in zip(index.closed, grids, strict=True)]
        kept_from, kept_until = [], []
        low, high = END, BEGINNING
        for number, (tier, parent) in enumerate(zip(rollup.tiers, grids[1:], strict=True)):
            low = max(index.kept_from[number], min(parent.floor(min(low, stream_time - tier.keep)), closed[number + 1]))
            high = parent.ceil(max(high, stream_time + tier.ahead))
            kept_from.append(low)
            kept_until.append(high)
        return cls(closed, [*kept_from, BEGINNING], [*kept_until, END])


class RollupWriter:
    """Updates one rollup's panes and their index on one partition. `Partition` makes one for each fold."""

    def __init__(self, rollup: Rollup, index: RollupIndex, writes: WriteBatch, revision: int) -> None:
        self._rollup, self._index, self._writes, self._revision = rollup, index, writes, revision
        self._blob_reader = BlobReader(writes)

    def fold(self, inputs: SketchInputs, stream_time: int) -> None:
        """Adds rows to the panes, and then closes and expires panes up to `stream_time`.

        A row goes to the finest tier that keeps its time, and to each coarser pane that has closed already.

        The open ones get it from their children when they close. So a row that is on time is folded only once.
        """
        index, top, inputs = self._index, len(self._rollup.tiers), inputs.for_grouping(self._rollup.group)
        reach = Reach.at(stream_time, self._rollup, index)
        for start, part in self._slices(inputs, self._rollup.grid, reach.kept_from[0], reach.kept_until[0]):
            self._add(0, start, [part])
        for tier in range(1, top + 1):
            grid = self._rollup.tiers[tier].grid if tier < top else None
            for start, part in self._slices(inputs, grid, reach.kept_until[tier - 1], reach.kept_until[tier]):
                self._add(tier, start, [part], early=True)
            parts: dict[int, list[Part]] = defaultdict(list)
            # Once stream time has gone back, panes are closed beyond the times that they take.
            direct_until = min(max(index.closed[tier], reach.kept_from[tier - 1]), reach.kept_until[min(tier, top - 1)])
            for start, part in self._slices(inputs, grid, reach.kept_from[tier], direct_until):
                parts[start].append(part)
            for start, child in self._stored(tier - 1, index.closed[tier], reach.closed[tier]):
                parts[grid.floor(start) if grid else ALL_TIME].append(child)
            if grid:
                for start, child in self._stored(tier, index.closed[tier], reach.closed[tier], early=True):
                    parts[start].append(child)
            for start in sorted(parts):
                self._add(tier, start, parts[start])

        expiry = reach.kept_from[top - 1]
        expired = [pane for _, pane in self._stored(top - 1, BEGINNING, expiry)]
        self._add(top, ARCHIVE, [*expired, *RowsPart.within(inputs, self._rollup, BEGINNING, expiry)])
        for tier in range(top):
            self._drop(tier, reach.kept_from[tier])
            if tier + 1 < top:
                self._drop(tier + 1, reach.kept_from[tier], early=True)
        index.closed, index.kept_from = reach.closed, reach.kept_from

    def reopen(self, since: int) -> None:
        """Has every tier take rows from `since` on again, after stream time has gone back.

        A pane there has lost its children. What it holds becomes an early pane too, which stands beside the new ones.
        """
        tiers, kept_from = self._rollup.tiers, self._index.kept_from
        for tier, parent in enumerate((*tiers[1:], tiers[-1])):
            low = min(kept_from[tier], parent.grid.floor(since))
            for start, pane in self._stored(tier + 1, low, kept_from[tier]) if tier + 1 < len(tiers) else ():
                self._add(tier + 1, start, [pane], early=True)
            kept_from[tier] = low

    def _slices(self, inputs: SketchInputs, grid: Grid | None, start: int, end: int) -> Iterator[tuple[int, Part]]:
        """The rows in a range, pane by pane. With no grid, as one pane."""
        low, high = inputs.span(start, end)
        while low < high:
            begins, ends = grid.pane(int(inputs.rows.times[low])) if grid else (ALL_TIME, end)
            stop = min(high, inputs.span(ends, ends)[0])
            yield begins, RowsPart(inputs, self._rollup, low, stop)
            low = stop

    def _metas(self, tier: int, early: bool) -> dict[int, PaneMeta]:
        return (self._index.early if early else self._index.panes)[tier]

    def _pane(self, tier: int, start: int, early: bool) -> StoredPane:
        return StoredPane(self._blob_reader, self._rollup, tier, start, self._metas(tier, early)[start], early=early)

    def _stored(self, tier: int, start: int, end: int, *, early: bool = False) -> list[tuple[int, StoredPane]]:
        found = sorted(begins for begins in self._metas(tier, early) if start <= begins < end) if start < end else []
        return [(begins, self._pane(tier, begins, early)) for begins in found]

    def _add(self, tier: int, start: int, parts: list[Part], *, early: bool = False) -> None:
        if not parts:
            return
        metas = self._metas(tier, early)
        old = self._pane(tier, start, early) if start in metas else None
        parts = [old, *parts] if old else parts
        only_counts = self._rollup.is_sample and tier == len(self._rollup.tiers)
        blobs = [NOTHING] if only_counts else pane_blobs(self._rollup, parts)
        events = sum(sum(part.groups.events) for part in parts)
        if old:
            self._writes.remove(old.names())
        metas[start] = PaneMeta(events, min(p.first for p in parts), max(p.last for p in parts), self._revision)
        for name, blob in zip(self._pane(tier, start, early).names(), blobs, strict=True):
            self._writes.write(name, blob)

    def _drop(self, tier: int, before: int, *, early: bool = False) -> None:
        for start, pane in self._stored(tier, BEGINNING, before, early=early):
            self._writes.remove(pane.names())
            del self._metas(tier, early)[start]
