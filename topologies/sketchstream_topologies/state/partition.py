"""One partition's state, as the agent and `scan` build it.

The state is a function of the partition's log alone. Accepted rows collect in a tail, and are folded into panes only
when they make a whole block. So neither the size of a batch nor the moment of a checkpoint or a crash ever shows.
"""

from dataclasses import replace

import numpy as np

from sketchcore.arrays import Mask
from sketchstream_topologies.decoding.decoder import Decoded
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.book import MeterBook
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.adopting import adopt
from sketchstream_topologies.state.blobs import Blobs, Changes, compressed
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.folding import LadderWriter
from sketchstream_topologies.state.head import Head
from sketchstream_topologies.state.holding import rows_to_fold
from sketchstream_topologies.state.present import Proposal, median
from sketchstream_topologies.state.progress import CHUNK, PROGRESS, GapCause, Progress, chunk_name
from sketchstream_topologies.state.shelf import Shelf

_NO_ROOM = Rejection("too_many_meters", "a register needs its earlier readings, and meters.max_meters is reached")

# The same record, read the same way, can be rejected for these at one time and accepted at another.
_NOT_BY_CONTENT = (_NO_ROOM.reason, "unknown_schema", "unusable_schema")


class Partition:
    """If a method raises, the object may be half changed: drop it, and load the last checkpoint again."""

    def __init__(self, topology: Topology, number: int, stored: Blobs, progress: bytes | None = None) -> None:
        self._topology, self._number = topology, number
        self.changes = Changes(stored)
        self._progress = Progress.load(topology, progress)
        shelf = Shelf(self.changes)
        self._head = Head.load(topology, shelf, self._progress.head_name)
        self._stored_head = self._progress.head_name
        # Whether there is something to checkpoint even if no record is read.
        self.is_amended = adopt(topology, self._progress, self._head, self.changes)
        self._stored_chunks = self._progress.tail()
        self._tail = shelf.load_all(list(map(chunk_name, self._stored_chunks)), Rows.from_bytes)
        self._book = MeterBook(topology, self._head.meters, shelf) if topology.meters else None
        for rows in self._tail if self._book else []:
            self._admit(rows)

    def add(self, decoded: Decoded) -> dict[int, Rejection]:
        """Counts a batch. Returns its rejected records: those of `decoded`, and any that the state has no room for."""
        progress, rejected = self._progress, dict(decoded.rejected)
        done, last_accepted = 0, -1
        while done < len(decoded.rows):
            piece = slice(done, done + self.rows_to_next_block)
            rows, records, done = decoded.rows[piece], decoded.records[piece], piece.stop
            if (refused := self._admit(rows)).any():
                rejected |= dict.fromkeys(records[refused].tolist(), _NO_ROOM)
                rows, records = rows[~refused], records[~refused]
            self._tail.append(replace(rows, positions=np.arange(progress.rows, progress.rows + len(rows))))
            progress.rows += len(rows)
            if len(rows):
                last_accepted, progress.rejected_in_a_row = int(records[-1]), 0
                progress.close_gaps(int(rows.times[0]))
                progress.newest, progress.last_time = int(rows.times.max(initial=progress.newest)), int(rows.times[-1])
                if self._book:
                    progress.newest = max(progress.newest, self._book.newest_second_pass(rows))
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
        return self._topology.block - self.tail_rows

    @property
    def last_record(self) -> list[int]:
        """The offset and a hash of the last record that was read, or nothing."""
        return self._progress.last_record

    def note_records(self, first: int, last: int, fingerprint: int) -> None:
        """Called before a batch is added, with its first and last offset and a hash of its last record."""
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
        """Records are missing here. Answers about the time around them will say so."""
        self._progress.open_gap(cause, records)
        self.is_amended = True

    def stage(self) -> None:
        """Brings `changes` up to the present state, to be written as one."""
        progress, changes = self._progress, self.changes
        if progress.head_name not in (None, self._stored_head):
            changes.remove([self._stored_head] if self._stored_head else [])
            self._stored_head = progress.head_name
            changes.write(str(self._stored_head), compressed(self._head.to_bytes()))

        chunks = progress.tail()
        changes.remove(chunk_name(chunk) for chunk in self._stored_chunks if chunk not in chunks)
        # The tail begins with the chunks that are whole and stored, one to an element.
        whole = sum(chunk in chunks and chunk[1] - chunk[0] == CHUNK for chunk in self._stored_chunks)
        if chunks != self._stored_chunks and chunks:
            rest = Rows.joined(self._tail[whole:])
            self._tail[whole:] = [rest[start : start + CHUNK] for start in range(0, len(rest), CHUNK)]
            for chunk, rows in zip(chunks[whole:], self._tail[whole:], strict=True):
                changes.write(chunk_name(chunk), compressed(rows.to_bytes()))
        self._stored_chunks = chunks
        changes.write(PROGRESS, progress.to_bytes())
        self.is_amended = False

    def _admit(self, rows: Rows) -> Mask:
        return self._book.admit(rows) if self._book else np.zeros(len(rows), bool)

    def _fold(self) -> None:
        block, head, revision = Rows.joined(self._tail), self._head, self._progress.rows
        self._tail, self._progress.folded = [], revision
        propose: Proposal = self._book.present_of if self._book else lambda rows: median(rows.times)
        head.present, back_since = head.clock.advance(self._topology, head.present, block, propose)
        if back_since is not None:
            for ladder in self._topology.ladders:
                LadderWriter(ladder, head.ladders[ladder.name], self.changes, revision).reopen(back_since)
        if self._book:
            if back_since is not None:
                self._book.reopen(back_since)
            due = self._book.fold(block, head.present, self.changes, revision)
        else:
            due = iter([rows_to_fold(self._topology, head, self.changes, replace(block, stamps=None), revision)])
        del block
        for rows in due:
            feed = Feed(self._topology, self._number, rows)
            for ladder in self._topology.ladders:
                LadderWriter(ladder, head.ladders[ladder.name], self.changes, revision).fold(feed, head.present)
