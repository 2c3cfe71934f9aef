"""Meters' kept readings as matrices, for `anomalies` and `forecast`.

They come a batch of meters at a time, so that memory does not grow with the fleet.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Floats, Ints, Mask
from sketchstream_topologies.meters.asks.load import total_intervals
from sketchstream_topologies.meters.fleet import fleet_of, readings_of
from sketchstream_topologies.meters.readings import KWH, PER_KWH, REGISTER, were_sent
from sketchstream_topologies.patterns.rolling import last_true
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.sketch_inputs import SketchInputs

# The name of the related window that has the load of all meters together.
TOTAL_LOAD = "total load"
_CELLS_READ = 4_500_000
_CELLS_A_BATCH = 400_000


@dataclass(frozen=True, slots=True)
class Batch:
    """Some meters' power as a matrix, with a row for each meter and a column for each interval.

    A meter is in the slot of its newest reading's group.

    `shared` marks the intervals whose power is an even share of a gap between two registers.
    """

    meters: list[str]
    slots: Ints
    kw: Floats
    sent: Mask
    shared: Mask


def batches(window: Window, timeline: Timeline, end: int, meter: str | None = None) -> Iterator[Batch]:
    """The meters of the window's slots that have readings on the timeline before `end`, or one of them."""
    views = {partition.number: readings_of(partition) for partition in window.snapshot.partitions}
    # A meter on several partitions is read from all of them at once, or it would seem silent on each.
    homes: dict[str, tuple[tuple[int, int], ...]] = {}
    for number, view in views.items():
        for label in view.shards if meter is None else view.shards.keys() & {meter}:
            homes[label] = (*homes.get(label, ()), (number, view.shards[label]))
    together = defaultdict(list)
    for label, shards in homes.items():
        together[shards].append(label)
    size = max(1, _CELLS_READ // len(timeline))
    for shards, labels in together.items():
        for first in range(0, len(labels), size):
            pages = (
                rows for shard in shards for rows in fleet_of(window).of_shard(*shard, int(timeline.edges[0]), end)
            )
            yield from _read(window, timeline, labels[first : first + size], pages)


def _read(window: Window, timeline: Timeline, meters: list[str], pages: Iterator[Rows]) -> Iterator[Batch]:
    topology, group = window.topology, window.rollup.group
    assert topology.meters
    row_of = {label: row for row, label in enumerate(meters)}
    energy = np.full((len(meters), len(timeline)), np.nan)
    sent, registers = np.zeros(energy.shape, bool), np.zeros(energy.shape, bool)
    slots = np.zeros(len(meters), np.int64)
    for page in pages:
        keys = page.keys(topology.meters.id)
        rows = np.array([row_of.get(label, -1) for label in keys.labels.tolist()], np.int64)[keys.codes]
        if (rows < 0).any():
            page, rows = page[rows >= 0], rows[rows >= 0]
        cells = rows * len(timeline) + timeline.edges.searchsorted(page.times)
        energy.ravel()[cells], sent.ravel()[cells] = page.numbers(KWH), were_sent(page)
        registers.ravel()[cells] = ~np.isnan(page.numbers(REGISTER))
        if group and len(page):
            # A page is sorted by meter and time.
            for_each = np.diff(rows, append=-1).nonzero()[0]
            for_each = for_each[np.argsort(page.times[for_each], kind="stable")]
            codes, labels = SketchInputs(topology, 0, page[for_each]).groups(group)
            slots[rows[for_each]] = window.selection.of(labels)[codes]

    newest = last_true(sent)
    wanted = ((newest >= 0) & (slots >= 0)).nonzero()[0]
    size = max(1, _CELLS_A_BATCH // len(timeline))
    for rows in np.split(wanted, range(size, len(wanted), size)) if len(wanted) else ():
        # The energy after a meter's last register was worked out from one that is later than the range.
        known = np.arange(len(timeline)) <= (newest[rows] - registers[rows, newest[rows]])[:, None]
        kw = np.where(known, energy[rows], np.nan) / (PER_KWH * timeline.hours)
        shared = ~sent[rows] & ~np.isnan(kw)
        shared[:, :-1] |= shared[:, 1:]
        yield Batch([meters[row] for row in rows], slots[rows], kw, sent[rows], shared)


def all_kept(snapshot: Snapshot, start: int, end: int) -> bool:
    """Whether every reading in the range is still kept by meter."""
    return all(
        view.kept_from <= start and not (view.over_cap and view.over_cap[0] < end and start <= view.over_cap[1])
        for view in map(readings_of, snapshot.partitions)
    )


def reported(slice_: Slice, timeline: Timeline, end: int) -> tuple[Floats, Floats]:
    """The total power and the number of readings in each interval before `end`, whether or not those are kept.

    The slice is of a window from `plan_profile`.
    """
    intervals = total_intervals(slice_)
    inside = (intervals.times >= timeline.edges[0]) & (intervals.times < end)
    places = timeline.edges.searchsorted(intervals.times[inside])
    energy, readings = (
        np.bincount(places, sums[inside], len(timeline)) for sums in (intervals.net, intervals.readings)
    )
    return energy / (PER_KWH * timeline.hours), readings.astype(np.float64)


def scaled_to(meters: float, kw: Floats, readings: Floats) -> Floats:
    """The load of so many meters, if those missing are like the others. Unknown where most are missing."""
    return kw * meters / np.where(2 * readings >= max(meters, 1), readings, np.nan)


def typical_count(readings: Floats) -> float:
    """The median number of readings in the intervals that have any."""
    return float(np.median(readings[readings > 0])) if readings.any() else 1
