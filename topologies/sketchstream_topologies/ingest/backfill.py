"""A backfill's state: events from files, in panes of their own beside those of the topic's partitions.

`sketchstream backfill` builds it, and from then on an agent expires its panes and fits it to a changed topology.

A window of the last `w` events is the topic's. Only in a range where the topic has no event is it that of the latest
backfill, in the order of its files.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sketchcore.arrays import NO_INTS, Ints
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import SketchConfig, Topology
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.spans import Source
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import Blobs, NoBlobs, WriteBatch, compressed
from sketchstream_topologies.state.erasure import NOTHING_ERASED, ErasedList, Eraser
from sketchstream_topologies.state.folding import RollupWriter
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.migration import migrate
from sketchstream_topologies.state.progress import PROGRESS, Progress, backfill_number
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.lengths import DAY

# Of one stream. Every answer merges them all.
MOST_BACKFILLS = 16
_BLOCK = 65_536


class BackfillError(ValueError):
    """Why a backfill cannot be made, in sentences for the user."""


class Only(NamedTuple):
    """The sketches, by rollup, that some rows are for, and the rollups in which they are also counted as events."""

    sketches: tuple[tuple[str, frozenset[str]], ...]
    counted: frozenset[str]


class _SomeSketches(SketchInputs):
    """Rows as input for some of a rollup's sketches alone."""

    def __init__(self, topology: Topology, partition: int, rows: Rows, sketches: frozenset[str], counted: bool) -> None:
        super().__init__(topology, partition, rows)
        self._sketches, self.counted = sketches, None if counted else np.zeros(len(rows), bool)

    def batch(self, config: SketchConfig, low: int, high: int, groups: Ints | None) -> Grouped[Any] | None:
        return super().batch(config, low, high, groups) if config.name in self._sketches else None


class _Panes:
    """The writer of a backfill's panes and manifest, and for meters of its pages."""

    def __init__(self, topology: Topology, stored: Blobs, progress: Progress, manifest_name: str | None) -> None:
        self.topology, self.progress, self.writes = topology, progress, WriteBatch(stored)
        self.manifest, self._stored_manifest = Manifest.load(topology, BlobReader(stored), manifest_name), manifest_name
        self._number, self._type = backfill_number(progress.backfill), stream_type_of(topology)
        self.intake = self._type.intake(topology, self.manifest, BlobReader(self.writes))

    def fold(self, rows: Rows, stream_time: int, only: Only | None = None) -> None:
        topology, manifest, rows = self.topology, self.manifest, rows.with_all(self.topology.is_key)
        manifest.stream_time = max(manifest.stream_time, stream_time)
        self.progress.folded = revision = self.progress.folded + 1
        # Events go straight into panes: a backfill is written once, so none needs to be held back.
        due: Iterable[Rows] = [rows]
        if self._type.keeps_rows:
            due = self.intake.due(rows, manifest, self.writes, revision, None)
        for each in due:
            if manifest.stream_time == BEGINNING:
                continue
            inputs, chosen = SketchInputs(topology, self._number, each), dict(only.sketches if only else ())
            for rollup in topology.rollups:
                if only and rollup.name in chosen:
                    inputs = _SomeSketches(
                        topology, self._number, each, chosen[rollup.name], rollup.name in only.counted
                    )
                elif only:
                    continue
                RollupWriter(rollup, manifest.rollups[rollup.name], self.writes, revision).fold(
                    inputs, manifest.stream_time
                )

    def leave_out_repeats(self, session: ReadSession, *, above: int) -> int:
        """Drops the readings that the partitions numbered above some number have too. Returns how many."""
        reader, source = BlobReader(self.writes), Source(self._number, self._number)
        own = self._type.unfolded(self.topology, source, self.manifest, self.progress, {}, reader, None)

        def fetch(number: int, name: str) -> bytes:
            return (self.writes.get([name])[0] or b"") if number == self._number else session.blob(number, name)

        rivals = [index.unfolded for number, index in session.indexes.items() if above < number != self._number]
        self.progress.folded += 1
        left = own.beside(rivals, fetch, session.reader.caches.segments)
        return left.store(self.manifest, self.writes, self.progress.folded)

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

    def __init__(
        self, topology: Topology, name: str, stream_time: int, now: int, erased: ErasedList = NOTHING_ERASED
    ) -> None:
        progress = replace(Progress.load(topology, None), backfill=name, folded=now)
        self._panes, self._eraser = _Panes(topology, NoBlobs(), progress, None), Eraser(erased, topology.schema)
        self._waiting: dict[Only | None, list[Rows]] = defaultdict(list)
        self._stream_time, self._now, self._keeps_rows = stream_time, now, stream_type_of(topology).keeps_rows
        # The times of its first and last event.
        self.first, self.last = END, BEGINNING

    def add(self, rows: Rows, only: Only | None = None) -> None:
        if not len(rows):
            return
        progress, rows = self._panes.progress, self._eraser.rows(rows)
        self._waiting[only].append(Rows(rows.times, np.arange(progress.rows, progress.rows + len(rows)), rows.columns))
        self.first, self.last = min(self.first, int(rows.times.min())), max(self.last, int(rows.times.max()))
        progress.rows, progress.newest = progress.rows + len(rows), self.last
        if sum(map(len, self._waiting[only])) >= _BLOCK:
            self._fold(only)

    def fills(self, digests: Mapping[str, int], since: int) -> None:
        """Makes it the backfill of some sketches, whose events the partitions have counted."""
        progress = self._panes.progress
        progress.fills, progress.filled_from = dict(digests), since

    def leave_out_repeats(self, session: ReadSession) -> int:
        """Drops the meter readings that are counted already, once all rows are in. Returns how many."""
        self._fold_all()
        return self._panes.leave_out_repeats(session, above=-END)

    def blobs(self) -> dict[str, bytes]:
        """Ends the counting, and returns the whole state."""
        self._fold_all()
        if self._keeps_rows:
            self._panes.fold(Rows(NO_INTS, NO_INTS, {}), self._stream_time)
        return self._panes.staged()[0]

    def _fold_all(self) -> None:
        for only in list(self._waiting):
            self._fold(only)

    def _fold(self, only: Only | None) -> None:
        block, panes = Rows.joined(self._waiting.pop(only)), self._panes
        self._stream_time = min(max(self._stream_time, _latest_usual(block.times)), self._now)
        # Readings are all kept until the end, so that each meets its repeats wherever those are in the files.
        panes.fold(block, BEGINNING if self._keeps_rows else self._stream_time, only)
        if panes.manifest.meters.counts["over_cap"]:
            problem = "The files have more meters than meters.max_meters, so repeats could not be found."
            raise BackfillError(f"{problem} Nothing was stored. Split them by meter into several backfills.")


def _latest_usual(times: Ints) -> int:
    """The latest time, but for a few that lie far beyond the rest and would have the rest expire."""
    middle, high = np.quantile(times, [0.5, 0.99], method="lower").tolist()
    return int(times[times <= high + max(DAY, high - middle)].max())


def brought_up_to_date(
    topology: Topology, stored: Blobs, data: bytes, stream_time: int, others: Callable[[], ReadSession]
) -> tuple[dict[str, bytes], list[str]] | None:
    """The checkpoint that fits a stored backfill to the topology and the live stream's time, or None if it fits.

    It also drops the meter readings that the `others` have had since. Answers leave those out anyway, but could no
    longer once they had expired.
    """
    progress = Progress.load(topology, data)
    panes = _Panes(topology, stored, progress, progress.manifest_name)
    is_amended = migrate(topology, progress, panes.manifest, panes.writes)
    if panes.manifest.meters.pages:
        panes.leave_out_repeats(others(), above=backfill_number(progress.backfill))
    panes.fold(Rows(NO_INTS, NO_INTS, {}), stream_time)
    return panes.staged() if is_amended or panes.writes.written or panes.writes.removed else None


def refusal(topology: Topology) -> str | None:
    """Why a stream can have no backfill, if it cannot."""
    return "a key's latest value is the last in the topic" if topology.model == "time-series" else None
