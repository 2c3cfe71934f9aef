"""The warnings that a meter stream's answers carry about readings that could not be checked for repeats."""

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.meters.fleet import readings_of
from sketchstream_topologies.meters.unfolded import LOOSE
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.reading.snapshots import PartitionIndex, Snapshot


def warn_of_unchecked(snapshot: Snapshot, start: int, end: int, warnings: Warnings) -> bool:
    """Warns of unchecked readings in a range. Returns whether there are any, for then nothing is surely exact."""
    views = list(map(readings_of, snapshot.partitions))
    if over := [view for view in views if view.over_cap and view.over_cap[0] < end and start <= view.over_cap[1]]:
        warnings.warn(
            "too_many_meters",
            f"{sum(view.counts['over_cap'] for view in over):,} readings came from meters past meters.max_meters. "
            "Their energy is counted, but a repeat or correction of one counts again, their registers are rejected, "
            "and they have no load, anomalies or forecast of their own. Raise the cap, or add partitions.",
        )
    if late := [readings_of(each) for each in snapshot.partitions if _may_be_unchecked(snapshot, each, start, end)]:
        warnings.warn(
            "unchecked_readings",
            f"{sum(view.counts['out_of_reach'] for view in late):,} readings were further from the stream's present "
            "than meters.keep. They are counted, but checked for repeats only against the rows sent with them, and a "
            "register may lack some of its energy there.",
        )
    if expired := [each.progress.backfill for each in snapshot.backfills if _has_unchecked(snapshot, each, start, end)]:
        warnings.warn(
            "unchecked_readings",
            f"The topic has readings from a time for which those of the backfill {expired[0]} are only in sketches. "
            "Any that are in both count twice. Run the backfill again without that time.",
        )
    nights = [night for view in views for night in view.nights if night.start < end and start < night.end]
    if doubts := sum(night.doubts for night in nights):
        warnings.warn(
            "repeated_hour",
            f"{doubts:,} readings in local time, from the hour that comes twice when the clocks go back, could belong "
            "to either pass. One that came again with the same value is counted once. Send times with their offset.",
        )
    seen: set[str] = set()
    twice: set[str] = set()
    for view in map(readings_of, snapshot.of_topic) if len(views) > 1 else ():
        twice |= seen.intersection(view.shards)
        seen.update(view.shards)
    if twice:
        warnings.warn(
            "meter_on_several_partitions",
            f"{len(twice):,} of the meters, such as {quoted(min(twice))}, arrive on more than one partition, where "
            "repeats go unnoticed and registers are miscounted. Key the records by meter, with one partitioner.",
        )
    return bool(over or late or expired or doubts or twice)


def _may_be_unchecked(snapshot: Snapshot, partition: PartitionIndex, start: int, end: int) -> bool:
    """Whether a partition may have unchecked readings in a range.

    From the oldest kept reading on, only those that were too far ahead to be kept are in panes or in no shard.
    """
    view = readings_of(partition)
    if not view.counts["out_of_reach"]:
        return False
    cover = partition.folded.rollups[snapshot.topology.totals.name].cover(start, end)
    loose = any(page.shard == LOOSE for page in view.pages(start, end))
    return start < view.kept_from or loose or bool(cover.spans or cover.doubtful)


def _has_unchecked(snapshot: Snapshot, backfill: PartitionIndex, start: int, end: int) -> bool:
    """Whether the topic has kept readings in a range from a time in which a backfill's have expired."""
    cover = backfill.folded.rollups[snapshot.topology.totals.name].cover(start, end)
    return any(
        readings_of(each).pages(max(start, span.first), min(end, span.last + 1))
        for span in (*cover.spans, *cover.doubtful)
        for each in snapshot.of_topic
    )
