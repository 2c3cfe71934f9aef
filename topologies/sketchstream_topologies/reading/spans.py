"""Spans: the pieces of one partition's state that make up a range of time.

There are runs of panes (`panes.py`), slices of the tail (`tails.py`) and pages of meter readings (`meters.py`). A span
only says what is there and which blobs hold it. The merger decides what has to be read.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sketchstream_topologies.definition.topology import Kept, Ladder, Topology
from sketchstream_topologies.reading.summaries import Scan, Summary, merged
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.head import Head
from sketchstream_topologies.state.marks import Marks
from sketchstream_topologies.state.parts import RowsPart
from sketchstream_topologies.state.progress import Progress
from sketchstream_topologies.state.shelf import Shelf
from sketchstream_topologies.times.grid import Grid

# Merges are cached by segments of this many panes, with shorter ones at the ends of a range, which keep moving.
SEGMENT, END_SEGMENT = 64, 8


# Fetches some blobs of one partition in one round trip.
Read = Callable[[Sequence[str]], list[bytes]]


class Source(NamedTuple):
    """A partition, and a number for its state that changes whenever its blobs' names may come to mean other bytes."""

    partition: int
    epoch: int


@dataclass(frozen=True, slots=True)
class Job:
    """A scan with its names looked up, and the worker's caches: of single blobs, and of what is merged from many."""

    # Tells the stream's entries in the caches from those of others.
    reader: int
    scan: Scan
    topology: Topology
    ladder: Ladder
    sketches: tuple[Kept, ...]
    leaves: Cache
    merges: Cache

    @property
    def needs_blobs(self) -> bool:
        """A plain count of events is known from the indexes."""
        return bool(self.sketches or self.ladder.group or self.topology.meters)

    @property
    def merges_in_any_order(self) -> bool:
        return all(kept.empty.merges_in_any_order for kept in self.sketches)

    def key(self, group: int | None = None, segment: Hashable = None) -> Hashable:
        """The name of a cached merge. A segment's name has its own times, so that other ranges can share it."""
        return self.reader, self.scan if segment is None else self.wanted, group, segment

    def merged(self, parts: Sequence[Summary]) -> Summary:
        return merged(parts, self.scan, self.sketches, grouped=self.ladder.group is not None)

    @property
    def wanted(self) -> Scan:
        """The scan but for its range, as part of the name of anything cached that other ranges can share."""
        return self.scan._replace(start=0, end=0)

    def summary_of(self, feed: Feed, start: int, end: int) -> list[Summary]:
        """Of the feed's rows in a range, if it has any. Its tables are fit only for merging."""
        return [
            Summary(part.groups, part.first, part.last, tuple(map(part.table, self.sketches)))
            for part in RowsPart.within(feed, self.ladder, start, end)
        ]


class Leaf(NamedTuple):
    """The blobs of one partition that are still to be read, and how to make summaries once they have been."""

    partition: int
    names: Sequence[str]
    summaries: Callable[[Sequence[bytes]], list[Summary]]


class Span(ABC):
    """Events from the time `first` to the time `last`. Two spans with the same `key` and `extent` hold the same ones.

    `events` is None where only reading can tell, and `first` and `last` are then outer limits.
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
    def segments(self, job: Job) -> Iterable[tuple[Hashable, "Span"]]:
        """The span in pieces, each with a name that it shares with the pieces that it should be cached with."""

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
        head: Head,
        progress: Progress,
        new_chunks: Mapping[str, Rows],
        shelf: Shelf,
        last: "Unfolded | None",
    ) -> None:
        """`last` is of an earlier checkpoint, and has the other chunks. The shelf is not kept."""

    @abstractmethod
    def spans(self, start: int, end: int) -> list[Span]: ...

    @abstractmethod
    def marks(self, read: Read, cache: Cache) -> list[Marks]:
        """Fingerprints by time, from which a standing query tells the windows that have changed."""


def segment_of(time: int, grid: Grid, scan: Scan) -> tuple[int, int]:
    """The stretch of time around an instant whose events are cached together, cut off at the scan's start."""
    short, long = END_SEGMENT * grid.length, SEGMENT * grid.length
    body_from = scan.start + -scan.start % short
    if time < body_from:
        return scan.start, body_from
    return max(time - time % long, body_from), time - time % long + long
