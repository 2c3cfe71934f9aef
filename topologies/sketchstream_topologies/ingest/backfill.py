"""A backfill's state: events from files, in panes of their own beside those of the topic's partitions.

`sketchstream backfill` builds it, and from then on an agent expires its panes and fits it to a changed topology.
"""

from dataclasses import replace

import numpy as np

from sketchcore.arrays import NO_INTS, Ints
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import Blobs, NoBlobs, WriteBatch, compressed
from sketchstream_topologies.state.folding import RollupWriter
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.migration import migrate
from sketchstream_topologies.state.progress import PROGRESS, Progress, backfill_number
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.lengths import DAY

# Of one stream. Every answer merges them all.
MOST_BACKFILLS = 16
_BLOCK = 65_536


class _Panes:
    """The writer of a backfill's panes and manifest."""

    def __init__(self, topology: Topology, stored: Blobs, progress: Progress, manifest_name: str | None) -> None:
        self.topology, self.progress, self.writes = topology, progress, WriteBatch(stored)
        self.manifest, self._stored_manifest = Manifest.load(topology, BlobReader(stored), manifest_name), manifest_name

    def fold(self, rows: Rows, stream_time: int) -> None:
        topology, manifest = self.topology, self.manifest
        manifest.stream_time = max(manifest.stream_time, stream_time)
        self.progress.folded += 1
        inputs = SketchInputs(topology, backfill_number(self.progress.backfill), rows)
        for rollup in topology.rollups:
            writer = RollupWriter(rollup, manifest.rollups[rollup.name], self.writes, self.progress.folded)
            writer.fold(inputs, manifest.stream_time)

    def staged(self) -> tuple[dict[str, bytes], list[str]]:
        """The blobs to write and the names to remove, as one checkpoint."""
        self.writes.remove([self._stored_manifest] if self._stored_manifest else [])
        self.writes.write(str(self.progress.manifest_name), compressed(self.manifest.to_bytes()))
        self.writes.write(PROGRESS, self.progress.to_bytes())
        return self.writes.take()


class Backfill:
    """Counts rows, in any order of time, into the blobs of a new backfill.

    `stream_time` is that of the live stream, so that no pane is built only to expire. Revisions start from `now`, so
    a blob's name is never that of one in the backfill that this replaces.
    """

    def __init__(self, topology: Topology, name: str, stream_time: int, now: int) -> None:
        progress = replace(Progress.load(topology, None), backfill=name, folded=now)
        self._panes, self._waiting = _Panes(topology, NoBlobs(), progress, None), list[Rows]()
        self._stream_time, self._now = stream_time, now
        # The times of its first and last event.
        self.first, self.last = END, BEGINNING

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        progress = self._panes.progress
        self._waiting.append(Rows(rows.times, np.arange(progress.rows, progress.rows + len(rows)), rows.columns))
        self.first, self.last = min(self.first, int(rows.times.min())), max(self.last, int(rows.times.max()))
        progress.rows, progress.newest = progress.rows + len(rows), self.last
        if sum(map(len, self._waiting)) >= _BLOCK:
            self._fold()

    def blobs(self) -> dict[str, bytes]:
        """Ends the counting, and returns the whole state."""
        if self._waiting:
            self._fold()
        return self._panes.staged()[0]

    def _fold(self) -> None:
        block, self._waiting = Rows.joined(self._waiting), []
        self._panes.fold(block, min(max(self._stream_time, _latest_usual(block.times)), self._now))


def _latest_usual(times: Ints) -> int:
    """The latest time, but for a few that lie far beyond the rest and would have the rest expire."""
    middle, high = np.quantile(times, [0.5, 0.99], method="lower").tolist()
    return int(times[times <= high + max(DAY, high - middle)].max())


def brought_up_to_date(
    topology: Topology, stored: Blobs, data: bytes, stream_time: int
) -> tuple[dict[str, bytes], list[str]] | None:
    """The checkpoint that fits a stored backfill to the topology and the live stream's time, or None if it fits."""
    progress = Progress.load(topology, data)
    panes = _Panes(topology, stored, progress, progress.manifest_name)
    is_amended = migrate(topology, progress, panes.manifest, panes.writes)
    panes.fold(Rows(NO_INTS, NO_INTS, {}), stream_time)
    return panes.staged() if is_amended or panes.writes.written or panes.writes.removed else None


def refusal(topology: Topology) -> str | None:
    """Why a stream can have no backfill, if it cannot."""
    if topology.row_rules.can_be_replaced:
        return "a reading has to meet its meter's others to count once"
    return "a key's latest value is the last in the topic" if topology.model == "time-series" else None
