"""Notices when a range reaches into a time of which the state knows only part."""

from collections.abc import Iterator, Sequence

from sketchstream_topologies.definition.topology import Kept, Ladder, Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.state.progress import Gap
from sketchstream_topologies.state.view import PartitionView
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import WEEK

# An answer with one of these warnings is not complete, and waiting will not make it so.
LASTING = ("gap", "started_later")
# Retention deletes whole segments, so by Kafka's defaults the partitions of one topic begin up to this far apart.
_SEGMENT = WEEK


def gaps_in(views: Sequence[PartitionView], start: int, end: int) -> Iterator[tuple[str, str]]:
    """Warnings. All time runs from the first data, so what every partition had lost before that is no gap in it."""
    for view in views:
        for gap in view.progress.gaps:
            before_all = start == gap.before == BEGINNING and gap.after <= _first_read(views) + _SEGMENT
            if before_all:
                yield "history_begins", f"Partition {view.number} {_described(gap)}. All time begins after them."
            elif gap.overlaps(start, end):
                yield "gap", f"Partition {view.number} {_described(gap)}, and the answer lacks them."


def _first_read(views: Sequence[PartitionView]) -> int:
    """Where the partition that reaches furthest back begins."""
    firsts = (view.progress.gaps[:1] for view in views if view.progress.rows)
    return min((gaps[0].after if gaps and gaps[0].before == BEGINNING else BEGINNING for gaps in firsts), default=END)


def later_starts(
    topology: Topology, views: Sequence[PartitionView], ladder: Ladder, kept: Kept | None, start: int, end: int
) -> Iterator[tuple[str, str]]:
    """Warnings about a ladder, or one of its sketches, that the topology gained after some events of the range."""
    what = f"The sketch {kept.name}" if kept else f"Grouping by {ladder.group}" if ladder.group else "This sketch"
    for view in views:
        blobs = view.progress.layout.get(ladder.name)
        if blobs is None or (kept and kept.name not in blobs):
            problem = f"{what} is in this worker's topology, and not in the agents' state of partition {view.number}"
            raise RequestError("unavailable", f"{problem}. Give both the same topology, and ask again.")
    name = f"{ladder.name}/{kept.name}" if kept else ladder.name
    lacking = [
        since
        for view in views
        if start < (since := view.progress.since.get(name, BEGINNING))
        and ((cover := view.cover(topology.totals, start, min(end, since))).parts or cover.doubtful)
    ]
    if lacking:
        since = max(lacking)
        yield (
            "started_later",
            f"{what} was added to the topology later, and may lack events before {format_instant(since)}.",
        )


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
