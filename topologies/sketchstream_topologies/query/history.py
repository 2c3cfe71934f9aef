"""Finds, for the planner, where a range reaches into a time of which the state knows only part."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from sketchstream_topologies.definition.sketch_types import column_name
from sketchstream_topologies.definition.topology import Rollup, SketchConfig
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.reading.snapshots import PartitionIndex, Snapshot
from sketchstream_topologies.state.progress import Gap
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import WEEK

# An answer with one of these warnings is not complete, and waiting will not make it so.
LASTING = ("gap", "started_later", "rows_expired")
# Retention deletes whole segments, so by Kafka's defaults the partitions of one topic begin up to this far apart.
_SEGMENT = WEEK


class History:
    """A stream's gaps, and the sketches that were added to it later. The planner asks it about each window."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._partitions, self._totals = snapshot.partitions, snapshot.topology.totals
        self._counting = snapshot.counting
        # The time from which a backfill has made each rollup or sketch whole.
        self._filled = {
            name: each.progress.filled_from for each in self._partitions for name in each.progress.fills or ()
        }
        self._of_topic, self._backfills = snapshot.of_topic, snapshot.backfills
        self._gaps = [(partition.number, gap) for partition in self._partitions for gap in partition.progress.gaps]
        self._starts: dict[tuple[str, str | None], list[tuple[PartitionIndex, int]] | None] = {}

    def gaps(self, start: int, end: int) -> Iterator[tuple[str, str]]:
        """Yields a warning's code and message for each gap in a range.

        All time runs from the first data, so what every partition had lost before that is no gap in it. Nor is the
        time of a backfill, which stands in for what was lost.
        """
        first_read = self._first_read() if start == BEGINNING and self._gaps else BEGINNING
        for number, gap in self._gaps:
            is_first = start == gap.before == BEGINNING
            backfilled = self._backfilled[0][0] if is_first and self._backfilled else END
            if is_first and gap.after <= min(first_read + _SEGMENT, backfilled):
                yield "history_begins", f"Partition {number} {_described(gap)}. All time begins after them."
            elif gap.overlaps(start, end) and not self._is_filled(gap, backfilled if backfilled < END else start, end):
                yield "gap", f"Partition {number} {_described(gap)}, and the answer lacks them."

    @cached_property
    def _backfilled(self) -> list[tuple[int, int]]:
        """The backfills' ranges in order, each out to the edges of its first and last pane."""
        grid, extents = self._totals.grid, (each.extent(self._totals) for each in self._backfills)
        return sorted((grid.floor(first), grid.end(last)) for first, last in extents if first <= last)

    def _is_filled(self, gap: Gap, start: int, end: int) -> bool:
        """Whether backfills span what a range has of a gap, up to the panes of the events that were read around it."""
        grid, (low, high) = self._totals.grid, sorted(gap[:2])
        reached = max(start, low if low == BEGINNING else grid.end(low))
        needed = min(end, high if high == END else grid.floor(high))
        touching = [(first, until) for first, until in self._backfilled if gap.overlaps(first, until + 1)]
        for first, until in touching:
            reached = max(reached, until) if first <= reached else reached
        return bool(touching) and reached >= needed

    def has(self, rollup: Rollup, config: SketchConfig | None) -> bool:
        """Whether the agents keep a rollup, or one of its sketches. Their topology may be older than the worker's."""
        return self._starts_of(rollup, config) is not None

    def require(self, rollup: Rollup, config: SketchConfig | None) -> None:
        if not self.has(rollup, config):
            lacking = next(each for each in self._partitions if not _keeps(each, rollup, config))
            where = f"the backfill {name}" if (name := lacking.progress.backfill) else f"partition {lacking.number}"
            problem = f"{_named(rollup, config)} is in this worker's topology, and not in the agents' state of {where}"
            raise RequestError("unavailable", f"{problem}. Give both the same topology, and ask again.")

    def later_start(
        self, rollup: Rollup, config: SketchConfig | None, start: int, end: int
    ) -> Iterator[tuple[str, str]]:
        """A warning, if the topology gained a rollup or one of its sketches after some events of the range."""
        lacking = [
            since
            for partition, since in self._starts_of(rollup, config) or ()
            if start < since and partition.spans(self._totals, start, min(end, since))
        ]
        if lacking:
            problem = f"was added to the topology later, and may lack events before {format_instant(max(lacking))}."
            yield "started_later", f"{_named(rollup, config)} {problem}"

    def later_fields(
        self, rollup: Rollup, sample: SketchConfig, fields: Iterable[str], start: int, end: int
    ) -> Iterator[tuple[str, str]]:
        """A warning, if a sample began to store one of the fields after some events of the range."""
        for field in sorted(fields):
            starts = [(each, self._column_since(each, rollup, sample, field)) for each in self._counting]
            if lacking := [
                since for each, since in starts if start < since and each.spans(self._totals, start, min(end, since))
            ]:
                problem = (
                    f"may lack {field} before {format_instant(max(lacking))}, since it was added to the topology later."
                )
                yield "started_later", f"The rows of {sample.name} {problem}"

    def _column_since(self, partition: PartitionIndex, rollup: Rollup, sample: SketchConfig, field: str) -> int:
        """A column that began with its sample has been filled with it, but for the rows that were read without it."""
        since = partition.progress.since
        column, read = since.get(column_name(sample.name, field), BEGINNING), since.get(f"field {field}", BEGINNING)
        began_together = column <= since.get(rollup.name, BEGINNING)
        return min(column, max(read, self._since(partition, rollup.name))) if began_together else column

    def _since(self, partition: PartitionIndex, name: str) -> int:
        """The time from which a partition's events are all in a rollup or a sketch."""
        since = partition.progress.since.get(name, BEGINNING)
        return min(since, self._filled.get(name, END)) if partition.progress.seam_of(name) else since

    def _starts_of(self, rollup: Rollup, config: SketchConfig | None) -> list[tuple[PartitionIndex, int]] | None:
        key = rollup.name, config.name if config else None
        if key not in self._starts:
            name = f"{rollup.name}/{config.name}" if config else rollup.name
            starts = [(each, self._since(each, name)) for each in self._counting if name in each.progress.since]
            self._starts[key] = starts if all(_keeps(each, rollup, config) for each in self._partitions) else None
        return self._starts[key]

    def _first_read(self) -> int:
        """Where the partition that reaches furthest back begins."""
        firsts = (partition.progress.gaps[:1] for partition in self._of_topic if partition.progress.rows)
        return min(
            (gaps[0].after if gaps and gaps[0].before == BEGINNING else BEGINNING for gaps in firsts), default=END
        )


def _keeps(partition: PartitionIndex, rollup: Rollup, config: SketchConfig | None) -> bool:
    blobs = partition.progress.layout.get(rollup.name)
    return blobs is not None and (config is None or config.name in blobs)


def _named(rollup: Rollup, config: SketchConfig | None) -> str:
    if rollup.is_sample:
        return f"The sample {rollup.blobs[0]}"
    return f"The sketch {config.name}" if config else f"Grouping by {rollup.group}" if rollup.group else "This sketch"


def _described(gap: Gap) -> str:
    first, last = sorted(gap[:2])
    when = " ".join(
        [
            *([f"from {format_instant(first)}"] if first != BEGINNING else []),
            *([f"to {format_instant(last)}"] if last != END else []),
        ]
    )
    if gap.cause == "replaced":
        return f"may have had unread records when its topic was made anew, {when}".rstrip(", ")
    return f"had {gap.records:,} records that Kafka deleted before they were read, {when}".rstrip(", ")
