"""The backfill of events from files: all their rows, in every sketch."""

from collections.abc import Callable, Iterator
from contextlib import closing

from sketchstream.backfilling.stream import Target
from sketchstream.errors import SketchstreamError
from sketchstream.files.reading import Reading
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.snapshots import PartitionIndex
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import format_length


def backfill_events(target: Target, files: Reading, *, allow_overlap: bool) -> Iterator[str]:
    """Counts the files and stores them. Yields what there is to say."""
    topology, backfill = target.topology, target.backfill
    read_files(files, backfill.add)
    when = f"from {format_instant(backfill.first)} to {format_instant(backfill.last)}"
    are_readings = topology.row_rules.can_be_replaced

    def has_events(index: PartitionIndex) -> bool:
        """Of meters, only the readings that are in panes count here, since the kept ones can be compared."""
        cover = index.folded.rollups[topology.totals.name].cover(backfill.first, backfill.last + 1)
        rows = () if are_readings else index.unfolded.spans(backfill.first, backfill.last + 1)
        return bool(cover.spans or cover.doubtful or rows)

    def overlapping(session: ReadSession) -> str:
        names = {index.progress.backfill for index in session.snapshot.counting if has_events(index)}
        return " and ".join(f"the backfill {name}" if name else "the topic" for name in sorted(names))

    if (are_readings or not allow_overlap) and (others := target.with_others(overlapping)):
        raise SketchstreamError(
            f"The rows run {when}, and in that time there are already "
            + (
                f"readings of {others} that are past meters.keep, and cannot be compared with them. Nothing was "
                "stored. Cut the files to the time that is missing."
                if are_readings
                else f"events of {others}. Any that are in both would count twice, so nothing was stored. Cut the "
                "files to the time that is missing, or add --allow-overlap if these are other events."
            )
        )
    repeats = target.with_others(backfill.leave_out_repeats) if are_readings else 0
    verb = "Replaced" if target.store() else "Stored"
    yield f"{verb} the backfill {target.name} of {topology.stream}: {files.taken - repeats:,} events {when}."
    if repeats:
        yield f"Left out {repeats:,} readings that are counted already."
    keep = topology.totals.tiers[-1].keep
    if target.stream_time != BEGINNING and backfill.first < target.stream_time - keep:
        yield f"Events over {format_length(keep)} old have no panes, and count only as one lump."


def read_files(files: Reading, take: Callable[[Rows], None]) -> None:
    with closing(files.batches()) as batches:
        for events in batches:
            take(events.decoded.rows)
            files.done(events, events.decoded.rejected)
    files.report("read")
    files.require_rows()
