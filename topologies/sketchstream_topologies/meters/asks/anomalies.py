"""The ask `anomalies` of a meter stream: each meter's, the total load's, and those in the number of readings."""

from dataclasses import replace

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.tombstones import is_tombstone
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.meters.asks.faults import repeats, silences
from sketchstream_topologies.meters.asks.load import plan_profile
from sketchstream_topologies.meters.asks.matrices import (
    TOTAL_LOAD,
    Batch,
    all_kept,
    batches,
    reported,
    scaled_to,
    typical_count,
)
from sketchstream_topologies.meters.fleet import asked_meter, readings_of
from sketchstream_topologies.patterns.anomalies import AnomalyMembers, anomalies_ask
from sketchstream_topologies.patterns.departures import LEAST_DAYS, Stretches, daily_pattern, load_departures
from sketchstream_topologies.patterns.episodes import TOTAL, Series, Shortlist
from sketchstream_topologies.patterns.rate_anomalies import count_episodes
from sketchstream_topologies.patterns.rolling import last_true
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.ask import KeyValue
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import DAY

# However steady a load is, a smaller change than these is no episode.
_METER_FACTOR = 2.0
_TOTAL_FACTOR = 1.25
# Many utilities collect readings once a day, for the day before.
_OVERDUE = 2 * DAY
_RECENT = "recent"


class MeterAnomalyMembers(AnomalyMembers, kw_only=True):
    key: KeyValue | None = None


def _plan_totals(question: Question, planner: Planner, window: WindowPlan, first: int, end: int) -> WindowPlan:
    """Adds the total loads that `_find_in_meters` needs beside the meters' own readings."""
    if first >= end:
        return window
    timeline, meter = Timeline.of(window.rollup.grid, first, end), asked_meter(question)
    snapshot, end = planner.snapshot, int(timeline.edges[-1])
    if recent := _recent(snapshot, timeline):
        everything = planner.window(snapshot.topology.totals, int(recent.edges[0]), end)
        profile = plan_profile(planner, everything, int(recent.edges[0]), end)
        window = window.with_related({_RECENT: replace(profile, own_groups=True)})
    if meter is None and not all_kept(snapshot, window.start, end):
        window = window.with_related({TOTAL_LOAD: plan_profile(planner, window, int(timeline.edges[0]), end)})
    return window


def _search(question: Question, window: Window, first: int, end: int, lists: list[Shortlist]) -> None:
    kept, meter = list(map(readings_of, window.snapshot.partitions)), asked_meter(question)
    if meter is not None and not any(meter in readings.shards for readings in kept):
        window.warn("unknown_meter", f"No readings of {quoted(meter)} are kept. Check the key.")
    elif first >= end or not _find_in_meters(window, Timeline.of(window.rollup.grid, first, end), meter, lists):
        window.warn("short_history", f"Surges and drops need {LEAST_DAYS} days of readings to compare with.")
    if (kept_from := max((readings.kept_from for readings in kept), default=first)) > max(window.start, first):
        problem = f"Before {format_instant(kept_from)} only the total was searched, as readings are not kept by meter."
        window.warn("readings_expired", f"{problem} Raise meters.keep to look further back.")


def _find_in_meters(window: Window, timeline: Timeline, meter: str | None, lists: list[Shortlist]) -> bool:
    """Adds each slot's episodes to its list. Returns whether there was any daily pattern to compare with."""
    end, due = int(timeline.edges[-1]), _due(window, timeline)
    # For each slot and interval: the power reported, the usual power of the meters that are missing, and two counts.
    kw, missing, known, sent = np.zeros((4, len(lists), len(timeline)))
    patterned = False
    for batch in batches(window, timeline, end, meter):
        expected, found = _judged(batch, timeline, due)
        patterned |= not np.isnan(expected).all()
        for row, episode in Series(batch.meters, timeline, batch.kw, expected, "kW").episodes(found, window.start):
            if not is_tombstone(batch.meters[row]):
                lists[batch.slots[row]].add(episode)
        absent = np.isnan(batch.kw)
        parts = np.nan_to_num(batch.kw), np.nan_to_num(expected) * absent, ~absent, batch.sent
        for slot in np.unique(batch.slots):
            for total, part in zip((kw, missing, known, sent), parts, strict=True):
                total[slot] += part[batch.slots == slot].sum(0)
    if meter is not None:
        return patterned

    if TOTAL_LOAD in window.plan.related:
        for slot in range(len(lists)):
            kw[slot], known[slot] = reported(Slice(window.related(TOTAL_LOAD), slot), timeline, end)
            missing[slot] = scaled_to(typical_count(known[slot]), kw[slot], known[slot]) - kw[slot]
            sent[slot] = known[slot]
    typical = np.array([[typical_count(row)] for row in known])
    whole = np.where(2 * known > typical, kw + missing, np.nan)
    expected = daily_pattern(whole, timeline)
    totals = Series([TOTAL] * len(lists), timeline, np.where(np.isnan(whole), np.nan, kw), expected - missing, "kW")
    episodes = totals.episodes(load_departures(whole, expected, timeline, _TOTAL_FACTOR), window.start)
    begun = np.where(sent.cumsum(1) > 0, sent, np.nan)
    for slot, episode in (*episodes, *count_episodes(begun, timeline, window.start, int(timeline.edges[due]))):
        lists[slot].add(episode)
    return patterned or not np.isnan(expected).all()


def _judged(batch: Batch, timeline: Timeline, due: int) -> tuple[Floats, list[Stretches]]:
    """Each meter's usual load, and its faults, surges and drops.

    A stuck meter's values say nothing of its load, and nor does the even share of a register's gap.
    """
    stuck = repeats(np.where(batch.shared, np.nan, batch.kw), timeline)
    silent = silences(batch.sent, timeline, due)
    trusted = batch.kw.copy()
    for fault in (stuck, replace(silent, starts=silent.starts - 1)):
        for row, start, end in zip(fault.rows, fault.starts, fault.ends, strict=True):
            trusted[row, start:end] = np.nan
    expected = daily_pattern(trusted, timeline)
    return expected, [stuck, silent, *load_departures(trusted, expected, timeline, _METER_FACTOR)]


def _counted_until(snapshot: Snapshot) -> int:
    return snapshot.latest if snapshot.counted_until is None else snapshot.counted_until


def _recent(snapshot: Snapshot, timeline: Timeline) -> Timeline | None:
    """The last intervals, if some of their readings may still be on their way."""
    end, totals = int(timeline.edges[-1]), snapshot.topology.totals
    if _counted_until(snapshot) - _OVERDUE >= end:
        return None
    start = max(int(timeline.edges[0]), totals.tiers[-1].grid.floor(end - _OVERDUE - DAY))
    return Timeline.of(totals.grid, start, end)


def _due(window: Window, timeline: Timeline) -> int:
    """How many intervals should have their readings: as far as most meters have got, and all that are overdue."""
    if (recent := _recent(window.snapshot, timeline)) is None:
        return len(timeline)
    counted = _counted_until(window.snapshot)
    _, readings = reported(Slice(window.related(_RECENT), 0), recent, int(timeline.edges[-1]))
    reached = int(recent.edges[last_true(2 * readings > readings.max()) + 1])
    return timeline.place(min(max(reached, counted - _OVERDUE), counted))


METER_ANOMALIES = anomalies_ask(MeterAnomalyMembers, _plan_totals, _search)
