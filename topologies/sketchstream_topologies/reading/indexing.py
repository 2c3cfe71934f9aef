"""Makes the index of one partition's checkpoint from its blobs, for the reader."""

from collections.abc import Mapping

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.reading.meters import Readings
from sketchstream_topologies.reading.panes import PaneIndex
from sketchstream_topologies.reading.snapshots import Checkpoint, Folded, PartitionIndex
from sketchstream_topologies.reading.spans import Source, Unfolded
from sketchstream_topologies.reading.tails import EventRows
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.head import Head, held_name
from sketchstream_topologies.state.progress import Progress, chunk_name
from sketchstream_topologies.state.shelf import Shelf, parsed


class Indexer:
    """Takes the blobs that a checkpoint does not share with `last`, the index before it, until it wants no more.

    There are two rounds at most: the tail and the head, and then the held rows that the head names.
    """

    def __init__(
        self,
        topology: Topology,
        source: Source,
        checkpoint: Checkpoint,
        progress: Progress,
        last: PartitionIndex | None,
    ) -> None:
        self._topology, self.source, self._checkpoint, self._progress = topology, source, checkpoint, progress
        self._folded = last.folded if last and last.folded.name == progress.head_name else None
        self._last = last.unfolded if last else None
        self._known, self._chunks = self._last.chunks if self._last else (), dict[str, Rows]()
        head = [] if self._folded or progress.head_name is None else [progress.head_name]
        self.wanted = [*head, *(name for name in map(chunk_name, progress.tail()) if name not in self._known)]

    def take(self, blobs: Mapping[str, bytes]) -> None:
        """Those in `wanted`."""
        chunks = [name for name in blobs if name != self._progress.head_name]
        self._chunks |= {name: parsed(name, blobs[name], Rows.from_bytes) for name in chunks}
        held = {} if self._folded else self._read_head(blobs).head.held
        self.wanted = [name for name in map(held_name, held) if name not in self._known]

    def index(self, shelf: Shelf) -> PartitionIndex:
        """The shelf is for meters, whose tail has to be entered into stored pages."""
        folded, chunks = self._folded, self._chunks
        assert folded
        kind: type[Unfolded] = Readings if self._topology.meters else EventRows
        unfolded = kind(self._topology, self.source, folded.head, self._progress, chunks, shelf, self._last)
        return PartitionIndex(self.source, self._checkpoint, self._progress, folded, unfolded)

    def _read_head(self, blobs: Mapping[str, bytes]) -> Folded:
        name = self._progress.head_name
        head = parsed(name, blobs[name], Head.from_bytes) if name else Head.new(self._topology)
        ladders = {
            ladder.name: PaneIndex(self.source, ladder, head.ladders[ladder.name])
            for ladder in self._topology.ladders
            if ladder.name in head.ladders
        }
        head.ladders = {}
        self._folded = Folded(name, ladders, head)
        return self._folded
