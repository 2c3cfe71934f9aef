"""One partition's state, as the worker and `scan` read it."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from sketchstream_topologies.definition.topology import Ladder, Topology
from sketchstream_topologies.meters.view import MeterView
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.covering import Cover, LadderReader
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.head import Head, held_name
from sketchstream_topologies.state.marks import Marks
from sketchstream_topologies.state.parts import RowsPart
from sketchstream_topologies.state.progress import Progress, chunk_name
from sketchstream_topologies.state.shelf import Shelf

# About what a value takes in memory, with its share of labels and of what is derived from it.
_VALUE_BYTES = 24


class PartitionView:
    """The state at one checkpoint. Any method raises StateMovedError once a blob of that checkpoint is gone."""

    def __init__(self, topology: Topology, number: int, shelf: Shelf, progress: bytes | None) -> None:
        self.progress = Progress.load(topology, progress)
        self._topology, self.number = topology, number
        self._shelf = shelf = shelf.of_edition(self.progress.edition)
        self.pace = shelf.pace
        self._head = Head.load(topology, shelf, self.progress.head_name)
        # The tail's last chunk is replaced by every checkpoint, so it is read at once.
        self._tail = shelf.load_latest("tail", list(map(chunk_name, self.progress.tail())), Rows.from_bytes, _size)
        self._ladders: dict[str, LadderReader] = {}

    @cached_property
    def meters(self) -> MeterView:
        return MeterView(self._topology, self.number, self._head, self._shelf, self._tail, self.progress.rows)

    def cover(self, ladder: Ladder, start: int, end: int, *, all_time: bool = True) -> Cover:
        """Everything in a range: panes, and rows that are not in panes."""
        if ladder.name not in self._ladders:
            self._ladders[ladder.name] = LadderReader(ladder, self._head.ladders[ladder.name], self._shelf)
        cover = self._ladders[ladder.name].cover(start, end, all_time=all_time)
        if self._topology.meters:
            cover.parts += self.meters.parts(ladder, start, end)
        else:
            for feed in self._unfolded:
                cover.parts += RowsPart.within(feed, ladder, start, end)
        return cover

    def marks(self, ladder: Ladder) -> list[Marks]:
        """Enough to tell whether a range would be answered from the same things as before, without answering."""
        if ladder.name not in self._head.ladders:
            return []
        of_panes = partial(self._pane_marks, ladder)
        found = [self._shelf.remember(("marks", ladder.name), of_panes, version=self.progress.folded)]
        if self._topology.meters:
            return found + self.meters.marks()
        return found + [Marks(feed.rows.times, None) for feed in self._unfolded]

    def _pane_marks(self, ladder: Ladder) -> Marks:
        index = self._head.ladders[ladder.name]
        entries = chain.from_iterable(tier.values() for tier in (*index.panes[:-1], *index.early))
        _, firsts, _, revisions = np.fromiter(chain.from_iterable(entries), np.int64).reshape(-1, 4).T
        order = np.argsort(firsts)
        return Marks.of(firsts[order], revisions[order].astype(np.uint64))

    @cached_property
    def _unfolded(self) -> list[Feed]:
        return list(self._feeds())

    def _feeds(self) -> Iterator[Feed]:
        def feed(parts: list[Rows]) -> Feed:
            complete = [part.with_all(self._topology.is_key) for part in parts]
            return Feed(self._topology, self.number, Rows.joined_on_demand(complete))

        def size(made: Feed) -> int:
            return _size(made.rows)

        if held := list(map(held_name, sorted(self._head.held))):
            chunks = partial(self._shelf.load_latest, "held", held, Rows.from_bytes, _size)
            yield self._shelf.remember("held feed", lambda: feed(chunks()), size, version=held)
        if self._tail:
            yield self._shelf.remember("tail feed", lambda: feed(self._tail), size, version=self.progress.rows)


def _size(rows: Rows) -> int:
    """Once all its columns have been made."""
    return len(rows) * (len(rows.columns) + 2) * _VALUE_BYTES
