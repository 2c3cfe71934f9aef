"""Folds rows into a ladder's panes, and closes and expires panes as the stream's present moves on."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sketchstream_topologies.definition.topology import Ladder
from sketchstream_topologies.state.blobs import Changes
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.head import ALL_TIME, ARCHIVE, Entry, LadderIndex
from sketchstream_topologies.state.panes import pane_blobs
from sketchstream_topologies.state.parts import Part, RowsPart, StoredPane, fetch_ahead
from sketchstream_topologies.state.shelf import Shelf
from sketchstream_topologies.times.grid import BEGINNING, END, Grid

# A coarse pane stays open for this many of the finest panes after its end, since closed panes cost more to update.
OPEN_PANES = 2


@dataclass(frozen=True, slots=True)
class Reach:
    """For each tier: its panes before `closed` are built, and it takes rows from `kept_from` until `kept_until`.

    A tier's limits lie on the next tier's boundaries, so a pane has either all of its children or none.
    """

    closed: list[int]
    kept_from: list[int]
    kept_until: list[int]

    @classmethod
    def at(cls, present: int, ladder: Ladder, index: LadderIndex) -> "Reach":
        grids = [tier.grid for tier in (*ladder.tiers, ladder.tiers[-1])]
        settled = present - OPEN_PANES * ladder.grid.length
        closed = [max(was, grid.floor(settled)) for was, grid in zip(index.closed, grids, strict=True)]
        kept_from, kept_until = [], []
        low, high = END, BEGINNING
        for number, (tier, parent) in enumerate(zip(ladder.tiers, grids[1:], strict=True)):
            low = max(index.kept_from[number], min(parent.floor(min(low, present - tier.keep)), closed[number + 1]))
            high = parent.ceil(max(high, present + tier.ahead))
            kept_from.append(low)
            kept_until.append(high)
        return cls(closed, [*kept_from, BEGINNING], [*kept_until, END])


class LadderWriter:
    def __init__(self, ladder: Ladder, index: LadderIndex, changes: Changes, revision: int) -> None:
        self._ladder, self._index, self._changes, self._revision = ladder, index, changes, revision
        self._shelf = Shelf(changes)

    def fold(self, feed: Feed, present: int) -> None:
        """A row goes to the finest tier that keeps its time, and to each coarser pane that has closed already.

        The open ones get it from their children when they close. So a row that is on time is folded only once.
        """
        index, top = self._index, len(self._ladder.tiers)
        reach = Reach.at(present, self._ladder, index)
        for start, part in self._slices(feed, self._ladder.grid, reach.kept_from[0], reach.kept_until[0]):
            self._add(0, start, [part])
        for tier in range(1, top + 1):
            grid = self._ladder.tiers[tier].grid if tier < top else None
            for start, part in self._slices(feed, grid, reach.kept_until[tier - 1], reach.kept_until[tier]):
                self._add(tier, start, [part], early=True)
            parts: dict[int, list[Part]] = defaultdict(list)
            # Once the present has gone back, panes are closed beyond the times that they take.
            direct_until = min(max(index.closed[tier], reach.kept_from[tier - 1]), reach.kept_until[min(tier, top - 1)])
            for start, part in self._slices(feed, grid, reach.kept_from[tier], direct_until):
                parts[start].append(part)
            for start, child in self._stored(tier - 1, index.closed[tier], reach.closed[tier]):
                parts[grid.floor(start) if grid else ALL_TIME].append(child)
            if grid:
                for start, child in self._stored(tier, index.closed[tier], reach.closed[tier], early=True):
                    parts[start].append(child)
            for start in sorted(parts):
                self._add(tier, start, parts[start])

        expiry = reach.kept_from[top - 1]
        expired: list[Part] = [pane for _, pane in self._stored(top - 1, BEGINNING, expiry)]
        self._add(top, ARCHIVE, expired + RowsPart.within(feed, self._ladder, BEGINNING, expiry))
        for tier in range(top):
            self._drop(tier, reach.kept_from[tier])
            if tier + 1 < top:
                self._drop(tier + 1, reach.kept_from[tier], early=True)
        index.closed, index.kept_from = reach.closed, reach.kept_from

    def reopen(self, since: int) -> None:
        """Has every tier take rows from `since` on again, for a present that has gone back.

        A pane there has lost its children. What it holds becomes an early pane too, which stands beside the new ones.
        """
        tiers, kept_from = self._ladder.tiers, self._index.kept_from
        for tier, parent in enumerate((*tiers[1:], tiers[-1])):
            low = min(kept_from[tier], parent.grid.floor(since))
            for start, pane in self._stored(tier + 1, low, kept_from[tier]) if tier + 1 < len(tiers) else ():
                self._add(tier + 1, start, [pane], early=True)
            kept_from[tier] = low

    def _slices(self, feed: Feed, grid: Grid | None, start: int, end: int) -> Iterator[tuple[int, Part]]:
        """The rows in a range, pane by pane. With no grid, as one pane."""
        low, high = feed.span(start, end)
        while low < high:
            begins, ends = grid.pane(int(feed.rows.times[low])) if grid else (ALL_TIME, end)
            stop = min(high, feed.span(ends, ends)[0])
            yield begins, RowsPart(feed, self._ladder, low, stop)
            low = stop

    def _entries(self, tier: int, early: bool) -> dict[int, Entry]:
        return (self._index.early if early else self._index.panes)[tier]

    def _pane(self, tier: int, start: int, early: bool) -> StoredPane:
        return StoredPane(self._shelf, self._ladder, tier, start, self._entries(tier, early)[start], early=early)

    def _stored(self, tier: int, start: int, end: int, *, early: bool = False) -> list[tuple[int, StoredPane]]:
        found = sorted(begins for begins in self._entries(tier, early) if start <= begins < end) if start < end else []
        return [(begins, self._pane(tier, begins, early)) for begins in found]

    def _add(self, tier: int, start: int, parts: list[Part], *, early: bool = False) -> None:
        if not parts:
            return
        entries = self._entries(tier, early)
        old = self._pane(tier, start, early) if start in entries else None
        parts = [old, *parts] if old else parts
        if old and len(parts) == 2:
            fetch_ahead(parts, self._ladder, list(self._ladder.sketches.values()))
        blobs = pane_blobs(self._ladder, parts)
        events = sum(sum(part.groups.events) for part in parts)
        self._shelf.forget_fetched()
        if old:
            self._changes.remove(old.names())
        entries[start] = Entry(events, min(p.first for p in parts), max(p.last for p in parts), self._revision)
        for name, blob in zip(self._pane(tier, start, early).names(), blobs, strict=True):
            self._changes.write(name, blob)

    def _drop(self, tier: int, before: int, *, early: bool = False) -> None:
        for start, pane in self._stored(tier, BEGINNING, before, early=early):
            self._changes.remove(pane.names())
            del self._entries(tier, early)[start]
