"""Finds the fewest panes of one partition that make up a range."""

from bisect import bisect_left
from dataclasses import dataclass, field

from sketchstream_topologies.definition.topology import Ladder
from sketchstream_topologies.state.head import ALL_TIME, ARCHIVE, Entry, LadderIndex
from sketchstream_topologies.state.parts import Part, StoredPane
from sketchstream_topologies.state.shelf import Shelf
from sketchstream_topologies.times.grid import BEGINNING, END


@dataclass
class Cover:
    """`parts` hold only events in the range. `doubtful` ones straddle its edge and cannot be split.

    Where the edge fell inside a pane whose children have expired, `start` or `end` has moved out to that pane's edge.
    """

    start: int
    end: int
    parts: list[Part] = field(default_factory=list)
    doubtful: list[Part] = field(default_factory=list)


class LadderReader:
    def __init__(self, ladder: Ladder, index: LadderIndex, shelf: Shelf) -> None:
        self._ladder, self._index, self._shelf = ladder, index, shelf
        self._starts = [sorted(entries) for entries in index.panes]

    def cover(self, start: int, end: int, *, all_time: bool = True) -> Cover:
        """Without `all_time`, the last tier's panes stand in for the all-time one, which knows less of when."""
        cover, index, top = Cover(start, end), self._index, len(self._ladder.tiers)
        whole = index.panes[top].get(ALL_TIME)
        if all_time and whole and start <= whole.first and whole.last < end:
            self._take(cover, top, ALL_TIME, whole)
            regions = [(index.closed[top], END)]
        else:
            regions = [(BEGINNING, END)]
            if (archive := index.panes[top].get(ARCHIVE)) and archive.first < end and start <= archive.last:
                grid = self._ladder.tiers[-1].grid
                self._widen(cover, archive, grid.floor(archive.first), grid.end(archive.last))
                self._take(cover, top, ARCHIVE, archive)
        for begins, entry in index.early[top].items():
            self._take_early(cover, top, begins, entry)
        for tier in reversed(range(top)):
            regions = self._descend(cover, tier, regions, start, end)
        return cover

    def _descend(
        self, cover: Cover, tier: int, regions: list[tuple[int, int]], start: int, end: int
    ) -> list[tuple[int, int]]:
        """Takes this tier's panes in the regions, and returns the regions that the tier below has to fill."""
        index, grid, starts = self._index, self._ladder.tiers[tier].grid, self._starts[tier]
        below = []
        for low, high in regions:
            first, stop = bisect_left(starts, max(low, grid.floor(start))), bisect_left(starts, min(high, end))
            for begins in starts[first:stop]:
                entry = index.panes[tier][begins]
                if entry.last < start or end <= entry.first:
                    continue
                if (start <= entry.first and entry.last < end) or tier == 0 or begins < index.kept_from[tier - 1]:
                    self._widen(cover, entry, begins, grid.end(begins))
                    self._take(cover, tier, begins, entry)
                else:
                    below.append((begins, grid.end(begins)))
            if high > index.closed[tier]:
                below.append((max(low, index.closed[tier]), high))
        for begins, entry in index.early[tier].items():
            if any(low <= begins < high for low, high in below):
                self._take_early(cover, tier, begins, entry)
        return below

    @staticmethod
    def _widen(cover: Cover, entry: Entry, begins: int, ends: int) -> None:
        if entry.first < cover.start or entry.last >= cover.end:
            cover.start, cover.end = min(cover.start, begins), max(cover.end, ends)

    def _take(self, cover: Cover, tier: int, begins: int, entry: Entry) -> None:
        cover.parts.append(StoredPane(self._shelf, self._ladder, tier, begins, entry, early=False))

    def _take_early(self, cover: Cover, tier: int, begins: int, entry: Entry) -> None:
        """Widening to an early pane would let one sender's bad clock coarsen everybody's answers."""
        if entry.first < cover.end and cover.start <= entry.last:
            inside = cover.start <= entry.first and entry.last < cover.end
            pane = StoredPane(self._shelf, self._ladder, tier, begins, entry, early=True)
            (cover.parts if inside else cover.doubtful).append(pane)
