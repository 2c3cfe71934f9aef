"""A stream's state with every tier full, built in seconds.

It is the state of a log in which each partition's traffic repeats every few of the finest panes. Those few are folded
from events, and each coarser pane is merged from its children, both by the agent's own code. Panes with the same
content are made once and stored under each one's name. There are no panes ahead of the present.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.service.bench import PARTITIONS
from benchmarks.service.seeding import NamedBlobs, head_and_progress
from sketchstream_topologies.decoding.decoder import Decoder
from sketchstream_topologies.definition.topology import Ladder, Topology
from sketchstream_topologies.state.blobs import Changes, NoBlobs
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.folding import Reach
from sketchstream_topologies.state.head import ALL_TIME, Entry, Head, LadderIndex
from sketchstream_topologies.state.panes import pane_blobs
from sketchstream_topologies.state.parts import Part, RowsPart, StoredPane, pane_prefix
from sketchstream_topologies.state.shelf import Shelf

# The finest panes after which a partition's traffic repeats.
CYCLE = 6
_CACHE_BYTES = 200_000_000


class History:
    def __init__(self, topology: Topology, values: Sequence[bytes]) -> None:
        """The events are shared out among the partitions and the panes of a cycle. Their own times are ignored."""
        self._topology, self._step = topology, topology.totals.grid.length
        self._each, rest = divmod(len(values), PARTITIONS * CYCLE)
        if rest:
            raise ValueError(f"give a multiple of {PARTITIONS * CYCLE} events")
        self._panes = [_Panes(topology, number, values[number::PARTITIONS]) for number in range(PARTITIONS)]

    def partitions(self, present: int) -> list[NamedBlobs]:
        """Each partition's blobs, with events up to the end of the pane that holds `present`."""
        return [self._blobs(panes, present) for panes in self._panes]

    def events(self, present: int, start: int, end: int) -> int:
        """How many the state at `present` has in a range of whole panes."""
        first, last = self._extent(present)
        return PARTITIONS * self._each * max(0, min(end, last) - max(start, first)) // self._step

    def _extent(self, present: int) -> tuple[int, int]:
        totals = self._topology.totals
        return Reach.at(present, totals, LadderIndex.new(totals)).kept_from[-2], totals.grid.end(present)

    def _blobs(self, panes: "_Panes", present: int) -> NamedBlobs:
        first, last = self._extent(present)
        rows, head = self.events(present, first, last) // PARTITIONS, Head({}, present)
        for ladder in self._topology.ladders:
            index = head.ladders[ladder.name] = LadderIndex.new(ladder)
            reach, top = Reach.at(present, ladder, index), len(ladder.tiers)
            index.closed, index.kept_from = reach.closed, reach.kept_from
            spans = [(top, ALL_TIME, first, reach.closed[top])]
            for number, tier in enumerate(ladder.tiers):
                starts = tier.grid.starts(max(first, reach.kept_from[number]), reach.closed[number] if number else last)
                spans += [(number, start, start, min(last, tier.grid.end(start))) for start in starts.tolist()]
            for number, name, start, end in spans:
                entry = index.panes[number][name] = Entry(
                    self._each * (end - start) // self._step, start, end - 1, rows
                )
                prefix = pane_prefix(ladder.name, number, name, entry, False)
                yield from zip((prefix + blob for blob in ladder.blobs), panes.blobs(ladder, start, end), strict=True)
        yield from head_and_progress(self._topology, head, rows, last - 1)


class _Panes:
    """One partition's distinct panes. Two are alike if they are as long, and begin at the same point of the cycle."""

    def __init__(self, topology: Topology, number: int, values: Sequence[bytes]) -> None:
        self._grids = [tier.grid for tier in topology.totals.tiers]
        self._step, self._each = self._grids[0].length, len(values) // CYCLE
        self._stored = Changes(NoBlobs())
        self._shelf = Shelf(self._stored, Cache(_CACHE_BYTES // PARTITIONS))
        self._made: dict[tuple[str, int, int], StoredPane] = {}
        for place in range(CYCLE):
            decoded = Decoder(topology).decode(values[place::CYCLE], np.full(self._each, -1))
            if len(decoded.rows) != self._each:
                raise SystemExit(f"The history's events were not all accepted: {list(decoded.rejected.values())[:1]}")
            feed = Feed(topology, number, decoded.rows)
            for ladder in topology.ladders:
                self._make(ladder, place, 1, [RowsPart(feed, ladder, 0, self._each)])
        # The coarser ones are made now, so that little time passes between a chosen present and the stored state.
        for ladder in topology.ladders:
            self._pane(ladder, 0, self._grids[-1].length)

    def blobs(self, ladder: Ladder, start: int, end: int) -> list[bytes]:
        return [self._stored.written[name] for name in self._pane(ladder, start, end).names()]

    def _pane(self, ladder: Ladder, start: int, end: int) -> StoredPane:
        place, steps = start // self._step % CYCLE, (end - start) // self._step
        if (ladder.name, place, steps) not in self._made:
            length = max(grid.length for grid in self._grids if grid.length < end - start)
            children = [self._pane(ladder, at, min(end, at + length)) for at in range(start, end, length)]
            self._make(ladder, place, steps, children)
        return self._made[ladder.name, place, steps]

    def _make(self, ladder: Ladder, place: int, steps: int, parts: Sequence[Part]) -> None:
        entry = Entry(self._each * steps, 0, 0, steps)
        pane = self._made[ladder.name, place, steps] = StoredPane(self._shelf, ladder, 0, place, entry, early=False)
        for name, blob in zip(pane.names(), pane_blobs(ladder, parts), strict=True):
            self._stored.write(name, blob)
