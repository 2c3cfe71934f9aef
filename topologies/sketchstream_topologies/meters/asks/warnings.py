"""The warnings that a meter stream's answers carry about readings that may have been counted wrongly."""

from functools import partial
from operator import countOf

import numpy as np

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.meters.fleet import readings_of
from sketchstream_topologies.meters.readings import KW, KWH, LEVEL, REGISTER
from sketchstream_topologies.meters.unfolded import LOOSE, Page, load_pages
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.snapshots import PartitionIndex, Snapshot
from sketchstream_topologies.reading.spans import Read
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.lengths import format_length
from sketchstream_topologies.times.steps import usual_steps

# Meters that are read daily show that in three pages.
_PAGES_LOOKED_AT = 3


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


def warn_of_other_interval(session: ReadSession, start: int, end: int, warnings: Warnings) -> bool:
    """Warns if the meters do not report as often as the topology says. Returns whether that makes the energy wrong."""
    topology = session.reader.topology
    interval, views = topology.totals.grid.length, list(map(readings_of, session.snapshot.partitions))
    advice = "Set the topology's `interval` to theirs, and rebuild the stream."
    crowded = sum(view.counts["crowded"] for view in views)
    if crowded > 1 and 100 * crowded >= sum(page.entry.events for view in views for page in view.pages(BEGINNING, END)):
        warnings.warn(
            "other_interval",
            f"{crowded:,} readings replaced one from another time in the same {format_length(interval)}, whose energy "
            f"is lost. The meters seem to report more often than that. {advice}",
        )
        return True
    for number in sorted(session.indexes):
        step, has_power = session.from_partition(number, partial(_longest_step, session, start, end))
        if step > interval:
            effect = "Power counts for only that long" if has_power else "Peaks are too high, and readings seem missing"
            warnings.warn(
                "other_interval",
                f"Meters report every {format_length(step)}, and each reading is taken to cover "
                f"{format_length(interval)}. {effect}. {advice}",
            )
            return has_power
    return False


def _longest_step(session: ReadSession, start: int, end: int, index: PartitionIndex, read: Read) -> tuple[int, bool]:
    """The longest usual step in one shard's last pages of a range, or 0, and whether they have readings of power."""
    topology, view, caches = session.reader.topology, readings_of(index), session.reader.caches
    assert topology.meters
    last = max(view.pages(start, end), key=lambda page: (page.day, -page.shard), default=None)
    if last is None or last.shard == LOOSE:
        return 0, False
    earlier = view.pages(BEGINNING, last.entry.last + 1)
    pages = [page for page in earlier if page.shard == last.shard][-_PAGES_LOOKED_AT:]
    if _are_mostly_full(pages, countOf(view.shards.values(), last.shard), topology.totals.grid.length):
        return 0, False
    key = (*(page.key for page in pages), "longest step")
    if (found := caches.segments.get(key)) is None:
        rows = Rows.joined(list(load_pages(pages, read, caches.leaves)))
        rows = rows[~np.isnan(rows.numbers(KWH)) & np.isnan(rows.numbers(REGISTER)) & np.isnan(rows.numbers(LEVEL))]
        steps = usual_steps(rows.keys(topology.meters.id).codes, rows.times)
        found = max(steps, default=0), not np.isnan(rows.numbers(KW)).all()
        caches.segments.put(key, found, 100)
    return found[0], found[1]


def _are_mostly_full(pages: list[Page], meters: int, interval: int) -> bool:
    """Whether nearly every meter has a reading in every interval, which is usual and saves reading the pages."""
    intervals = (pages[-1].entry.last - pages[0].entry.first) // interval + 1
    return sum(page.entry.events for page in pages) > 0.95 * meters * intervals
