"""One partition's state, as the agent and `scan` build it.

The state is a function of the partition's log alone. Accepted rows collect in a tail, and are folded into panes only
a whole block at a time. So neither the size of a batch nor the moment of a checkpoint or a crash ever shows.
"""

from dataclasses import replace

import numpy as np

from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.ingest.decoder import Decoded
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import Blobs, WriteBatch, compressed
from sketchstream_topologies.state.erasure import NOTHING_ERASED, Eraser
from sketchstream_topologies.state.folding import RollupWriter
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.migration import migrate
from sketchstream_topologies.state.progress import CHUNK, PROGRESS, GapCause, Progress, chunk_name, fold_delay
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.stream_types import stream_type_of

# The same record, read the same way, can be rejected for these at one time and accepted at another.
_NOT_BY_CONTENT = ("too_many_meters", "unknown_schema", "unusable_schema")


class Partition:
    """The writer of one partition's state: it counts decoded batches, and stages the blobs of the next checkpoint.

    The agent's `Lease` has one, and so has `InMemoryStream`. If a method raises, the object may be half changed: drop
    it, and load the last checkpoint again.
    """

    def __init__(
        self,
        topology: Topology,
        number: int,
        stored: Blobs,
        progress: bytes | None = None,
        eraser: Eraser | None = None,
    ) -> None:
        self._topology, self._number = topology, number
        self._eraser = eraser or Eraser(NOTHING_ERASED, topology.schema)
        self.writes = WriteBatch(stored)
        self._progress = Progress.load(topology, progress)
        blob_reader = BlobReader(self.writes)
        manifest = Manifest.load(topology, blob_reader, self._progress.manifest_name)
        self._manifest: Manifest | None = manifest
        self._stored_manifest = self._progress.manifest_name
        # Whether there is something to checkpoint even if no record is read.
        self.is_amended = migrate(topology, self._progress, manifest, self.writes)
        self._stored_chunks = self._progress.tail()
        # The tail is the stored chunks that are `_unloaded`, followed by `_tail`.
        self._unloaded: list[tuple[int, int]] = []
        self._tail = self._load(self._stored_chunks)
        self._intake = stream_type_of(topology).intake(topology, manifest, blob_reader)
        for rows in self._tail:
            self._intake.admit(rows)

    def add(self, decoded: Decoded) -> dict[int, Rejection]:
        """Counts a batch. Returns its rejected records: those of `decoded`, and any that the state has no room for."""
        progress, rejected = self._progress, dict(decoded.rejected)
        done, last_accepted, accepted = 0, -1, self._eraser.rows(decoded.rows)
        while done < len(decoded.rows):
            piece = slice(done, done + self.rows_to_next_block)
            rows, records, done = accepted[piece], decoded.records[piece], piece.stop
            if refused := self._intake.admit(rows):
                rejected |= {int(records[place]): rejection for place, rejection in refused.items()}
                admitted = np.delete(np.arange(len(rows)), list(refused))
                rows, records = rows[admitted], records[admitted]
            self._tail.append(replace(rows, positions=np.arange(progress.rows, progress.rows + len(rows))))
            progress.rows += len(rows)
            if len(rows):
                last_accepted, progress.rejected_in_a_row = int(records[-1]), 0
                progress.close_gaps(int(rows.times[0]))
                progress.newest, progress.last_time = (
                    max(progress.newest, self._intake.newest(rows)),
                    int(rows.times[-1]),
                )
            if not self.rows_to_next_block:
                self._fold()
        progress.rejected_in_a_row += sum(record > last_accepted for record in rejected)
        progress.reasons.update(rejection.reason for rejection in rejected.values())
        progress.invalid.update(decoded.invalid)
        progress.filtered += decoded.filtered
        return rejected

    @property
    def tail_rows(self) -> int:
        return self._progress.rows - self._progress.folded

    @property
    def rows_to_next_block(self) -> int:
        return self._topology.block + fold_delay(self._topology, self._number) - self.tail_rows

    @property
    def last_record(self) -> list[int]:
        """The offset and a hash of the last record that was read, or nothing."""
        return self._progress.last_record

    def note_records(self, first: int, last: int, fingerprint: int) -> None:
        """Notes a batch's first and last offset and a hash of its last record, before the batch is added."""
        self._progress.last_record = [last, fingerprint]
        if self._progress.read_as[:1] != [self._topology.reading]:
            self._progress.read_as = [self._topology.reading, first]

    def skips_copy(self, offset: int, reason: str) -> bool:
        """Whether to leave out a copy of the record at `offset`, which an agent once rejected for `reason`.

        If this state read the original as it reads the copy, both have the same verdict, so it has been counted.
        """
        progress = self._progress
        may_differ = reason in _NOT_BY_CONTENT and progress.reasons[reason] > 0
        skips = offset >= progress.read_as[1] and not may_differ
        progress.filtered += skips
        return skips

    def note_gap(self, cause: GapCause, records: int) -> None:
        """Notes that records are missing here. Answers about the time around them will say so."""
        self._progress.open_gap(cause, records)
        self.is_amended = True

    def stage(self) -> None:
        """Brings `writes` up to the current state, to be written as one."""
        progress, writes = self._progress, self.writes
        if progress.manifest_name not in (None, self._stored_manifest):
            writes.remove([self._stored_manifest] if self._stored_manifest else [])
            self._stored_manifest = progress.manifest_name
            writes.write(str(self._stored_manifest), compressed(self._loaded_manifest().to_bytes()))

        chunks = progress.tail()
        writes.remove(chunk_name(chunk) for chunk in self._stored_chunks if chunk not in chunks)
        if chunks != self._stored_chunks and chunks:
            whole = len(self._whole_chunks())
            loaded = whole - len(self._unloaded)
            rest = Rows.joined(self._tail[loaded:])
            self._tail[loaded:] = [rest[start : start + CHUNK] for start in range(0, len(rest), CHUNK)]
            for chunk, rows in zip(chunks[whole:], self._tail[loaded:], strict=True):
                writes.write(chunk_name(chunk), compressed(rows.to_bytes()))
        self._stored_chunks = chunks
        writes.write(PROGRESS, progress.to_bytes())
        self.is_amended = False

    def unload(self) -> None:
        """Frees what is staged and only the next fold needs, which reads it back: whole chunks, and the manifest."""
        whole = self._whole_chunks()
        if loaded := len(whole) - len(self._unloaded):
            # The rest may be a slice of those chunks' arrays.
            self._unloaded, self._tail = whole, [Rows.joined([rows]) for rows in self._tail[loaded:]]
        if not self._intake.needs_manifest and self._progress.manifest_name == self._stored_manifest:
            self._manifest = None

    def _whole_chunks(self) -> list[tuple[int, int]]:
        """The full chunks that are staged. The tail begins with them, one to an element."""
        chunks = self._progress.tail()
        return [chunk for chunk in self._stored_chunks if chunk[1] - chunk[0] == CHUNK and chunk in chunks]

    def _load(self, chunks: list[tuple[int, int]]) -> list[Rows]:
        return BlobReader(self.writes).load_all(list(map(chunk_name, chunks)), Rows.from_bytes)

    def _loaded_manifest(self) -> Manifest:
        if self._manifest is None:
            self._manifest = Manifest.load(self._topology, BlobReader(self.writes), self._stored_manifest)
        return self._manifest

    def _fold(self) -> None:
        block = Rows.joined([*self._load(self._unloaded), *self._tail])
        manifest, size = self._loaded_manifest(), self._topology.block
        self._progress.folded = revision = self._progress.folded + size
        self._unloaded = []
        self._tail = [Rows.joined([block[start : start + CHUNK]]) for start in range(size, len(block), CHUNK)]
        block = block[:size]
        propose = self._intake.stream_time_of
        manifest.stream_time, back_since = manifest.clock.advance(self._topology, manifest.stream_time, block, propose)
        if back_since is not None:
            for rollup in self._topology.rollups:
                RollupWriter(rollup, manifest.rollups[rollup.name], self.writes, revision).reopen(back_since)
        due = self._intake.due(block, manifest, self.writes, revision, back_since)
        del block
        for rows in due:
            inputs = SketchInputs(self._topology, self._number, rows)
            for rollup in self._topology.rollups:
                RollupWriter(rollup, manifest.rollups[rollup.name], self.writes, revision).fold(
                    inputs, manifest.stream_time
                )
