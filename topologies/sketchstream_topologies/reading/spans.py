"""Spans: the pieces of one partition's state that make up a range of time.

There are runs of panes (`panes.py`), slices of the tail (`tails.py`) and pages of meter readings
(`meters/unfolded.py`). A span only says what is there and which blobs hold it. The merge step decides what has
to be read.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Topology
from sketchstream_topologies.reading.summaries import Scan, Summary, merged
from sketchstream_topologies.rows import Rows, before_name
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.fingerprints import RangeFingerprints
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.parts import RowsPart
from sketchstream_topologies.state.progress import Progress
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.times.grid import END

# At the ends of a range, which keep moving, merges are cached by runs of this many panes.
RUN = 8
# What folds keep changing is cached by groups of this many partitions, so that one fold costs one group's merge.
GROUP = 16
# Fetches some blobs of one partition in one round trip.
Read = Callable[[Sequence[str]], list[bytes]]


class Source(NamedTuple):
    """A partition, and a number for its state that changes whenever its blobs' names may come to mean other bytes."""

    partition: int
    epoch: int

    @property
    def group(self) -> int:
        return self.partition // GROUP


class Caches(NamedTuple):
    """A worker's three caches of work between answers, from small to large.

    Kept apart, the many cannot push out the few.
    """

    # Single panes, chunks and pages, once parsed.
    leaves: Cache
    segments: Cache
    scans: Cache

    @classmethod
    def within(cls, size: int) -> "Caches":
        return cls(Cache(size // 5), Cache(size * 3 // 5), Cache(size // 5))


class Segment(NamedTuple):
    """The cache key of spans that are merged as one, and that later ranges are likely to have in common."""

    # A group of partitions for spans that folds change, or None for settled panes, which go by `tier`.
    group: int | None
    tier: int | None
    start: int
    end: int | None


@dataclass(frozen=True)
class Job:
    """A scan with its names looked up, as the merge step works on it."""

    # Tells the stream's entries in the caches from those of others.
    reader: int
    scan: Scan
    topology: Topology
    rollup: Rollup
    sketches: tuple[SketchConfig, ...]
    caches: Caches

    @cached_property
    def steps(self) -> list[tuple[int, int]]:
        """For each tier, where the first whole run of its panes begins in the range, and the first whole parent."""
        start, grids, found = self.scan.start, [tier.grid for tier in self.rollup.tiers], []
        for grid, parent in zip(grids, [*grids[1:], None], strict=True):
            parent_from = parent.ceil(start) if parent else start + -start % (RUN * RUN * grid.length)
            found.append((min(start + -start % (RUN * grid.length), parent_from), parent_from))
        return found

    def stretch(self, tier: int, time: int) -> tuple[int, int]:
        """The part of the range around an instant that a sliding start reaches all at once."""
        edges = [self.scan.start, *self.steps[tier], END]
        place = max(bisect_right(edges, time), 1)
        return edges[place - 1], edges[place]

    @property
    def needs_blobs(self) -> bool:
        """A plain count of events is known from the indexes."""
        return bool(self.sketches or self.rollup.group or self.topology.row_rules.can_be_replaced)

    @cached_property
    def merges_in_any_order(self) -> bool:
        return all(config.empty.merges_in_any_order for config in self.sketches)

    @cached_property
    def wanted(self) -> Hashable:
        """All about the scan but its range, as part of the name of anything cached."""
        return self.reader, self.scan._replace(start=0, end=0)

    @cached_property
    def names(self) -> list[str]:
        """Its rollup and its sketches, as a checkpoint's `since` and `fills` name them."""
        return [self.rollup.name, *(f"{self.rollup.name}/{name}" for name in self.scan.sketches)]

    @cached_property
    def is_key(self) -> dict[str, bool]:
        """The columns of rows that it may read, each with whether it has keys."""
        return self.topology.is_key | ({before_name(self.rollup.group): False} if self.rollup.group else {})

    def merged(self, parts: Sequence[Summary]) -> Summary:
        return merged(parts, self.scan, self.sketches, grouped=self.rollup.group is not None)

    def summary_of(self, inputs: SketchInputs, start: int, end: int) -> list[Summary]:
        """The summary of the inputs' rows in a range, if there are any. Its tables are fit only for merging."""
        return [
            Summary(part.groups, part.first, part.last, tuple(map(part.table, self.sketches)))
            for part in RowsPart.within(inputs.for_grouping(self.rollup.group), self.rollup, start, end)
        ]


class Leaf(NamedTuple):
    """The smallest unit of reading: some blobs of one partition, and how to make summaries of them once fetched."""

    partition: int
    names: Sequence[str]
    summaries: Callable[[Sequence[bytes]], list[Summary]]


class Span(ABC):
    """A piece of one partition's state, with events from the time `first` to the time `last`, for the merge step.

    Two spans with the same `key` and `extent` hold the same events. `events` is None where only reading can tell, and
    `first` and `last` are then outer limits.
    """

    __slots__ = ("events", "extent", "first", "key", "last", "source")
    source: Source
    key: Hashable
    extent: tuple[int, ...]
    events: int | None
    first: int
    last: int

    @property
    def size(self) -> int:
        """How many leaves it has."""
        return 1

    @abstractmethod
    def leaves(self, job: Job) -> Iterable[Leaf]: ...

    @abstractmethod
    def segments(self, job: Job) -> Iterable[tuple[Segment, "Span"]]:
        """The span in pieces, each with the segment that it is cached in."""

    def added_since(self, extent: tuple[int, ...]) -> "Span | None":
        """What it has gained since it had that other extent, or None if it has changed in any other way."""
        return None


class Unfolded(ABC):
    """A partition's events that are not in panes: the tail and held rows of an event stream, or meters' readings."""

    # The memory that it takes, where that does not follow from the topology's `block`.
    extra_bytes = 0
    # The names of the chunks of rows that it need not be given again.
    chunks: Container[str]

    @abstractmethod
    def __init__(
        self,
        topology: Topology,
        source: Source,
        manifest: Manifest,
        progress: Progress,
        new_chunks: Mapping[str, Rows],
        blob_reader: BlobReader,
        last: "Unfolded | None",
    ) -> None:
        """`last` is of an earlier checkpoint, and has the other chunks. The blob reader is not kept."""

    @abstractmethod
    def spans(self, start: int, end: int) -> list[Span]: ...

    @abstractmethod
    def fingerprints(self, read: Read, cache: Cache) -> list[RangeFingerprints]:
        """Fingerprints by time, from which a standing query tells the windows that have changed."""

    def beside(self, rivals: Sequence["Unfolded"], fetch: Callable[[int, str], bytes], cache: Cache) -> "Unfolded":
        """For a backfill: without the rows that other partitions have too, where rows can be told apart.

        `fetch` takes a partition and a blob's name.
        """
        return self

    def store(self, manifest: Manifest, writes: WriteBatch, revision: int) -> int:
        """Makes lasting what `beside` has left out, and returns how many rows those are."""
        return 0
