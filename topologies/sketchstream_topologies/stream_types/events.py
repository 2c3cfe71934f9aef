"""The ordinary type of stream, in which every accepted record is one more event."""

from collections.abc import Iterator
from dataclasses import replace

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.kinds.rates import RATE
from sketchstream_topologies.kinds.status import STATUS
from sketchstream_topologies.patterns.rate_anomalies import RATE_ANOMALIES
from sketchstream_topologies.reading.tails import EventRows
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.out_of_order import rows_to_fold
from sketchstream_topologies.stream_types.interface import COUNT, Intake, StreamType


class EventStream(StreamType):
    """The stream type of clicks, searches, and any other topology that has no [meters] table."""

    asks = (COUNT, RATE, RATE_ANOMALIES, STATUS)
    load_unit = "events/s"
    unfolded = EventRows

    def intake(self, topology: Topology, manifest: Manifest, blob_reader: BlobReader) -> Intake:
        return _EventIntake(topology)


class _EventIntake(Intake):
    """The intake of an event stream, which folds each block at once, but for its out-of-order rows."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology

    def due(
        self, block: Rows, manifest: Manifest, writes: WriteBatch, revision: int, back_since: int | None
    ) -> Iterator[Rows]:
        return iter([rows_to_fold(self._topology, manifest, writes, replace(block, stamps=None), revision)])
