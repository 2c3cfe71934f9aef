"""Makes the index of one partition's checkpoint from its blobs, for the reader."""

from collections.abc import Mapping

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.reading.panes import PaneIndex
from sketchstream_topologies.reading.snapshots import Checkpoint, Folded, PartitionIndex
from sketchstream_topologies.reading.spans import Source, Unfolded
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader, parsed
from sketchstream_topologies.state.manifest import Manifest, held_name
from sketchstream_topologies.state.progress import Progress, chunk_name


class Indexer:
    """Builds the `PartitionIndex` of one checkpoint from blobs that `ReadSession` fetches for it.

    It takes the blobs that the checkpoint does not share with `last`, the index before it, until it wants no more.
    There are two rounds at most: the tail and the manifest, and then the held rows that the manifest names.
    """

    def __init__(
        self,
        topology: Topology,
        unfolded: type[Unfolded],
        source: Source,
        checkpoint: Checkpoint,
        progress: Progress,
        last: PartitionIndex | None,
    ) -> None:
        self._topology, self.source, self._checkpoint, self._progress = topology, source, checkpoint, progress
        self._folded = last.folded if last and last.folded.name == progress.manifest_name else None
        self._unfolded, self._last = unfolded, last.unfolded if last else None
        self._known, self._chunks = self._last.chunks if self._last else (), dict[str, Rows]()
        manifest = [] if self._folded or progress.manifest_name is None else [progress.manifest_name]
        self.wanted = [*manifest, *(name for name in map(chunk_name, progress.tail()) if name not in self._known)]

    def take(self, blobs: Mapping[str, bytes]) -> None:
        """Parses the blobs in `wanted`, and sets `wanted` to those that it needs next."""
        chunks = [name for name in blobs if name != self._progress.manifest_name]
        self._chunks |= {name: parsed(name, blobs[name], Rows.from_bytes) for name in chunks}
        held = {} if self._folded else self._read_manifest(blobs).manifest.held
        self.wanted = [name for name in map(held_name, held) if name not in self._known]

    def index(self, blob_reader: BlobReader) -> PartitionIndex:
        """The finished index. The blob reader is for meters, whose tail has to be entered into stored pages."""
        folded, chunks = self._folded, self._chunks
        assert folded
        unfolded = self._unfolded(
            self._topology, self.source, folded.manifest, self._progress, chunks, blob_reader, self._last
        )
        return PartitionIndex(self.source, self._checkpoint, self._progress, folded, unfolded)

    def _read_manifest(self, blobs: Mapping[str, bytes]) -> Folded:
        name, fills = self._progress.manifest_name, self._progress.fills
        manifest = parsed(name, blobs[name], Manifest.from_bytes) if name else Manifest.new(self._topology)
        rollups = {
            rollup.name: PaneIndex(
                self.source, rollup, manifest.rollups[rollup.name], counts=fills is None or rollup.name in fills
            )
            for rollup in self._topology.rollups
            if rollup.name in manifest.rollups
        }
        manifest.rollups = {}
        self._folded = Folded(name, rollups, manifest)
        return self._folded
