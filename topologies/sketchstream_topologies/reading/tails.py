"""An event stream's rows that are not in panes yet: a partition's tail, and the rows that it holds back.

Only their times stay in memory. A full chunk never changes, so it is sketched once. Of the open chunk at the tail's
end, which every checkpoint replaces, only the new rows are.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sketchcore.arrays import NO_INTS, Ints
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.reading.spans import Job, Leaf, Read, Segment, Source, Span, Unfolded
from sketchstream_topologies.reading.summaries import Summary
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader, parsed
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.fingerprints import RangeFingerprints
from sketchstream_topologies.state.manifest import Manifest, held_name
from sketchstream_topologies.state.progress import CHUNK, Progress, chunk_name
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.times.grid import BEGINNING, END, Grid

# About what a value takes in memory, with its share of labels and of what is derived from it.
_VALUE_BYTES = 24


@dataclass(frozen=True, slots=True, eq=False)
class Chunk:
    """A blob of rows, with their times in the order stored. Only the open chunk has its `rows` at hand.

    `position` is where it begins in the tail, and None for held rows.
    """

    name: str
    position: int | None
    times: Ints
    rows: Rows | None


class RowSpan(Span):
    """A chunk's rows in a range of time, from its row `since` on."""

    __slots__ = ("_end", "_since", "_start", "chunk")

    def __init__(self, source: Source, chunk: Chunk, start: int = BEGINNING, end: int = END, since: int = 0) -> None:
        self.source, self.chunk, self._start, self._end, self._since = source, chunk, start, end, since
        times = chunk.times[since:]
        inside = times if (start, end) == (BEGINNING, END) else times[(times >= start) & (times < end)]
        self.events = len(inside)
        self.first, self.last = (int(inside.min()), int(inside.max())) if len(inside) else (END, BEGINNING)
        self.key = source.epoch, chunk.name if chunk.position is None else chunk.position
        self.extent = self._extent(len(chunk.times))

    def _extent(self, rows: int) -> tuple[int, ...]:
        """Of the first so many rows, how many lie before the range, and how many before its end."""
        if (self._start, self._end) == (BEGINNING, END):
            return rows, 0, rows
        times = self.chunk.times[:rows]
        return rows, int(np.count_nonzero(times < self._start)), int(np.count_nonzero(times < self._end))

    def added_since(self, extent: tuple[int, ...]) -> Span | None:
        grown = extent[0] < len(self.chunk.times) and self._extent(extent[0]) == extent
        return RowSpan(self.source, self.chunk, self._start, self._end, extent[0]) if grown else None

    def segments(self, job: Job) -> Iterable[tuple[Segment, Span]]:
        # The open chunk is kept out of the large segments too: one row with a fast clock would cut it.
        is_whole = self.chunk.rows is None and self.events == len(self.chunk.times)
        start, end = (job.stretch(0, self.first)[0], None) if is_whole else (job.scan.start, job.scan.end)
        return [(Segment(self.source.group, None, start, end), self)]

    def leaves(self, job: Job) -> Iterable[Leaf]:
        if not self.events:
            return []
        name, is_whole = self.chunk.name, self.chunk.rows is None and self.events == len(self.chunk.times)
        key = (self.source.epoch, name, job.wanted) if is_whole else None
        if known := key and job.caches.leaves.get(key):
            return [Leaf(self.source.partition, (), lambda _: known)]
        inputs = (
            None if self._since or self.chunk.rows is not None else job.caches.leaves.get((self.source.epoch, name))
        )
        names = [] if inputs or self.chunk.rows is not None else [name]
        return [Leaf(self.source.partition, names, partial(self._summaries, job, key, inputs))]

    @property
    def places(self) -> Ints:
        """Its rows' places in the chunk."""
        if self.events == len(self.chunk.times) - self._since:
            return np.arange(self._since, len(self.chunk.times))
        times = self.chunk.times[self._since :]
        return ((times >= self._start) & (times < self._end)).nonzero()[0] + self._since

    def _summaries(self, job: Job, key: Hashable, inputs: SketchInputs | None, blobs: Sequence[bytes]) -> list[Summary]:
        if inputs is None:
            rows = self.chunk.rows or parsed(self.chunk.name, blobs[0], Rows.from_bytes)
            # Only the rows that are needed, unless the inputs can serve again.
            serves_again = not (key or self._since or self.chunk.rows)
            inside = (
                (rows.times >= self._start) & (rows.times < self._end) if not serves_again else np.ones(len(rows), bool)
            )
            inside[: self._since] = False
            inputs = SketchInputs(job.topology, self.source.partition, rows.by_time_on_demand(inside.nonzero()[0]))
            if serves_again:
                job.caches.leaves.put((self.source.epoch, self.chunk.name), inputs, _size(rows))
        summaries = job.summary_of(inputs, self._start, self._end)
        if key:
            summaries = [job.merged(summaries)]
            job.caches.leaves.put(key, summaries)
        return summaries


class JoinedRows(Span):
    """A partition's whole tail in a range, or its held rows, as one batch: for a sketch that merging makes coarser."""

    __slots__ = ("_spans",)

    def __init__(self, spans: list[RowSpan]) -> None:
        self._spans, self.source = spans, spans[0].source
        self.first, self.last = min(span.first for span in spans), max(span.last for span in spans)
        self.events = sum(span.events or 0 for span in spans)
        self.key = tuple(span.key for span in spans)
        self.extent = tuple(number for span in spans for number in span.extent)

    def segments(self, job: Job) -> Iterable[tuple[Segment, Span]]:
        return [(Segment(self.source.group, None, job.scan.start, job.scan.end), self)]

    def leaves(self, job: Job) -> Iterable[Leaf]:
        key = self.key, job.wanted, self.first
        if (known := job.caches.leaves.get(key)) and known[0] == self.extent:
            return [Leaf(self.source.partition, (), lambda _: known[1])]
        names = [span.chunk.name for span in self._spans if span.chunk.rows is None]

        def summaries(blobs: Sequence[bytes]) -> list[Summary]:
            read = {name: parsed(name, blob, Rows.from_bytes) for name, blob in zip(names, blobs, strict=True)}
            chunks = [(span.chunk.rows or read[span.chunk.name]).with_all(job.is_key) for span in self._spans]
            inputs = SketchInputs(job.topology, self.source.partition, Rows.joined_on_demand(chunks))
            found = [job.merged(job.summary_of(inputs, self.first, self.last + 1))]
            job.caches.leaves.put(key, (self.extent, found))
            return found

        return [Leaf(self.source.partition, names, summaries)]


def leaves_of(spans: Sequence[Span], job: Job) -> list[Leaf]:
    """The spans' leaves. The open chunks of many partitions each gain a few rows, which are sketched as one batch."""
    is_by_partition = any({"ids", "positions"} & set(config.kind.columns) for config in job.sketches)
    leaves, at_hand = list[Leaf](), []
    for span in spans:
        if isinstance(span, RowSpan) and span.chunk.rows and job.merges_in_any_order and not is_by_partition:
            at_hand.append((span.chunk.rows, span.places))
        else:
            leaves += span.leaves(job)

    def summaries(blobs: Sequence[bytes]) -> list[Summary]:
        inputs = SketchInputs(job.topology, 0, Rows.gathered(at_hand, job.is_key))
        return job.summary_of(inputs, BEGINNING, END)

    return [*leaves, Leaf(spans[0].source.partition, (), summaries)] if at_hand else leaves


def with_rows_joined(spans: Sequence[Span]) -> list[Span]:
    """The spans in their order, with each partition's held chunks as one, and its tail as one."""
    runs: dict[Hashable, list[Any]] = defaultdict(list)
    for span in spans:
        runs[(span.source, span.chunk.position is None) if isinstance(span, RowSpan) else span].append(span)
    return [JoinedRows(run) if isinstance(run[0], RowSpan) else run[0] for run in runs.values()]


class _ClosedChunks:
    """The held chunks and the full ones, by name. They outlast most checkpoints, and so do their fingerprints."""

    def __init__(self, spans: dict[str, RowSpan], grid: Grid) -> None:
        self.spans, self._grid = spans, grid

    @cached_property
    def fingerprints(self) -> RangeFingerprints:
        times = np.concatenate([NO_INTS, *(span.chunk.times for span in self.spans.values())])
        return RangeFingerprints.counting(self._grid.floors(times))


class EventRows(Unfolded):
    """The reader's index of an event stream's held rows and tail, on one partition at one checkpoint."""

    _closed: _ClosedChunks

    def __init__(
        self,
        topology: Topology,
        source: Source,
        manifest: Manifest,
        progress: Progress,
        new_chunks: Mapping[str, Rows],
        blob_reader: BlobReader,
        last: Unfolded | None,
    ) -> None:
        earlier = last._closed if isinstance(last, EventRows) else _ClosedChunks({}, topology.totals.grid)
        known, self._open = earlier.spans, list[RowSpan]()
        closed = {
            name: known.get(name) or RowSpan(source, Chunk(name, None, new_chunks[name].times, None))
            for name in map(held_name, sorted(manifest.held))
        }
        for start, end in progress.tail():
            name = chunk_name((start, end))
            if end - start < CHUNK:
                self._open.append(RowSpan(source, Chunk(name, start, new_chunks[name].times, new_chunks[name])))
            else:
                closed[name] = known.get(name) or RowSpan(source, Chunk(name, start, new_chunks[name].times, None))
        self._closed = earlier if closed.keys() == earlier.spans.keys() else _ClosedChunks(closed, topology.totals.grid)
        self.chunks = closed

    def spans(self, start: int, end: int) -> list[Span]:
        found: list[Span] = []
        for whole in (*self._closed.spans.values(), *self._open):
            if start <= whole.first and whole.last < end:
                found.append(whole)
            elif whole.first < end and start <= whole.last:
                span = RowSpan(whole.source, whole.chunk, start, end)
                found += [span] if span.events else []
        return found

    def fingerprints(self, read: Read, cache: Cache) -> list[RangeFingerprints]:
        return [self._closed.fingerprints, *(RangeFingerprints(np.sort(span.chunk.times), None) for span in self._open)]


def _size(rows: Rows) -> int:
    """The bytes that rows take once all their columns have been made."""
    return len(rows) * (len(rows.columns) + 2) * _VALUE_BYTES
