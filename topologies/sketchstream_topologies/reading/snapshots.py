"""A stream at its latest checkpoints, as far as planning needs to know it: what is where, and none of the sketches."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.reading.panes import PaneIndex
from sketchstream_topologies.reading.spans import Source, Span, Unfolded
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import Progress, is_backfill
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.lengths import SECOND

# An agent reports about twice a second. This leaves room for a slow Redis.
SILENT_AFTER = 10 * SECOND


class Checkpoint(NamedTuple):
    """One partition's checkpoint as a `Store` returns it: its `progress` blob, unparsed.

    `generation` changes when its state is begun anew or imported.
    """

    partition: int
    progress: bytes | None
    generation: Hashable = None


@dataclass(frozen=True, slots=True)
class PartitionStatus:
    """How far a partition's agent has got, from which an answer tells whether it is complete.

    Times are by Redis's clock, and None means never.
    """

    partition: int
    offset: int | None
    seen_at: int | None
    caught_up_at: int | None
    # The end of the partition's log, where the worker has asked Kafka for it, or else as the agent last saw it.
    end_offset: int | None
    # Whether the request asked to wait for `end_offset`.
    awaited: bool = False
    # Why the agent cannot go on with this partition.
    problem: str | None = None

    def is_live(self, now: int) -> bool:
        return not self.problem and self.seen_at is not None and now - self.seen_at <= SILENT_AFTER

    @property
    def lag(self) -> int | None:
        return None if self.end_offset is None else max(0, self.end_offset - (self.offset or 0))


@dataclass(frozen=True, slots=True)
class Folded:
    """A partition's manifest as a reader keeps it, from one fold to the next. `rollups` take the place of its own."""

    name: str | None
    rollups: Mapping[str, PaneIndex]
    manifest: Manifest


@dataclass(frozen=True, slots=True)
class PartitionIndex:
    """The index of one partition's panes and rows at one checkpoint.

    The reader makes it, and uses it again for as long as that checkpoint is the latest.
    """

    source: Source
    checkpoint: Checkpoint
    progress: Progress
    folded: Folded
    unfolded: Unfolded

    @property
    def number(self) -> int:
        return self.source.partition

    def spans(self, rollup: Rollup, start: int, end: int) -> list[Span]:
        """Everything that may have events in a range: panes, and rows that are not in panes."""
        cover = self.folded.rollups[rollup.name].cover(start, end)
        return [*cover.spans, *cover.doubtful, *self.unfolded.spans(start, end)]

    def extent(self, rollup: Rollup, start: int = BEGINNING, end: int = END) -> tuple[int, int]:
        """The times of the first and the last event of the panes and rows in a range, or (END, BEGINNING)."""
        spans = self.spans(rollup, start, end)
        return min((span.first for span in spans), default=END), max((span.last for span in spans), default=BEGINNING)


@dataclass(frozen=True)
class Snapshot:
    """The indexes of all of a stream's partitions at one moment. A `ReadSession` makes it, and the planner reads it.

    Backfills are among the `partitions`. `statuses` say how far the agent of each of the topic's own has got. Without
    them there is nothing more, as in `scan`.
    """

    topology: Topology
    partitions: Sequence[PartitionIndex]
    now: int
    statuses: Sequence[PartitionStatus] | None = None

    @property
    def default_until(self) -> str:
        """What `until` means when a request has none."""
        return "latest" if self.statuses is None else "now"

    @cached_property
    def of_topic(self) -> list[PartitionIndex]:
        """The partitions that are no backfills."""
        return [partition for partition in self.partitions if not is_backfill(partition.number)]

    @cached_property
    def backfills(self) -> list[PartitionIndex]:
        """Those that have events of their own."""
        return [each for each in self.partitions if is_backfill(each.number) and each.progress.fills is None]

    @cached_property
    def counting(self) -> list[PartitionIndex]:
        """All but the backfills of sketches, whose events the others have counted."""
        return [partition for partition in self.partitions if partition.progress.fills is None]

    @cached_property
    def first_event(self) -> int:
        return self.extent(self.topology.totals, BEGINNING, END)[0]

    @cached_property
    def newest_event(self) -> int:
        return max((partition.progress.newest for partition in self.partitions), default=BEGINNING)

    @cached_property
    def latest(self) -> int:
        """The end of the newest event's pane: a window back from there is whole panes, and no longer than asked."""
        return self.now if self.newest_event == BEGINNING else self.topology.totals.grid.end(self.newest_event)

    @cached_property
    def counted_until(self) -> int | None:
        """The time before which a lack of events is not merely an agent's backlog."""
        if self.statuses is None:
            return None
        pairs = zip(self.statuses, self.of_topic, strict=True)
        return min([self.now, *(max(each.caught_up_at or BEGINNING, index.progress.newest) for each, index in pairs)])

    def extent(self, rollup: Rollup, start: int, end: int) -> tuple[int, int]:
        """As `PartitionIndex.extent`, of all partitions."""
        firsts, lasts = zip(
            (END, BEGINNING), *(each.extent(rollup, start, end) for each in self.partitions), strict=True
        )
        return min(firsts), max(lasts)

    def has_events(self, rollup: Rollup, start: int, end: int) -> bool:
        return any(partition.spans(rollup, start, end) for partition in self.partitions)
