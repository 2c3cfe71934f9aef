"""`anomalies`: the most severe episodes in a range."""

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.meters.asks.anomalies import find_in_meters, plan_totals
from sketchstream_topologies.meters.fleet import readings_of
from sketchstream_topologies.patterns.departures import LEAST_DAYS
from sketchstream_topologies.patterns.episodes import Shortlist
from sketchstream_topologies.patterns.rate_anomalies import plan_panes, rate_episodes
from sketchstream_topologies.patterns.scope import asked_meter, first_event, refuse_series
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.ask import Ask, HowMany, KeyValue, Members, Result
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import WEEK

# One pattern does not hold across seasons.
_LONGEST = 8 * WEEK
_HISTORY = 4 * WEEK
_PAST = "history"


class AnomalyMembers(Members, kw_only=True):
    k: HowMany = 100


class MeterAnomalyMembers(AnomalyMembers, kw_only=True):
    key: KeyValue | None = None


def _searched(question: Question, planner: Planner, start: int, end: int) -> tuple[int, int]:
    refuse_series(question, "each episode has its own times, and is compared with the usual value")
    rollup, snapshot = question.rollup, planner.snapshot
    planner.history.require(rollup, None)
    earliest = rollup.tiers[-1].grid.ceil((min(end, snapshot.latest) if start == BEGINNING else end) - _LONGEST)
    if start >= earliest or (start == BEGINNING and not snapshot.has_events(rollup, start, earliest)):
        return start, end
    problem = f"Only the last {_LONGEST // WEEK} weeks of the range were searched, from {format_instant(earliest)}."
    planner.warn("range_shortened", f"{problem} For earlier ones, ask again with that as `until`.")
    return earliest, min(end, snapshot.latest) if start == BEGINNING else end


def _plan(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    since = window.rollup.tiers[-1].grid.floor(window.start - _HISTORY)
    history = planner.like(window, since, window.end, all_time=False)
    window = window.with_related({_PAST: history})
    first, end = _extent(planner.snapshot, window)
    if question.topology.meters is None:
        return plan_panes(planner, window, first)
    if first >= end:
        return window
    return plan_totals(planner, window, Timeline.of(window.rollup.grid, first, end), asked_meter(question))


def _extent(snapshot: Snapshot, window: WindowPlan) -> tuple[int, int]:
    """From the history's first event, as far as the window has come to pass."""
    end = min(window.end, window.rollup.grid.floor(max(snapshot.now, snapshot.latest)))
    return first_event(snapshot, window.related[_PAST]), end


def _anomalies(question: Question, slice_: Slice) -> Result:
    shortlist = slice_.window.shared("anomalies", lambda: _search(question, slice_.window))[slice_.slot]
    if shortlist.found > shortlist.k:
        slice_.warn("more_episodes", f"Only the {shortlist.k:,} most severe episodes are listed. Raise `k`.")
    # The values are exact, but what counts as an episode is a judgement.
    return {"items": [episode.item() for episode in shortlist.worst()], "episodes": shortlist.found, "exact": False}


def _search(question: Question, window: Window) -> list[Shortlist]:
    grid, meter = window.rollup.grid, asked_meter(question)
    lists = [Shortlist(question.members.k) for _ in window.selection.labels]
    first, end = _extent(window.snapshot, window.plan)
    if question.topology.meters is None:
        found = rate_episodes(window, first)
        for shortlist, episodes in zip(lists, found or (), strict=False):
            for episode in episodes:
                shortlist.add(episode)
        if found is None:
            window.warn("short_history", "There are too few panes up to this range to tell what rate is usual.")
        return lists

    kept = list(map(readings_of, window.snapshot.partitions))
    if meter is not None and not any(meter in readings.shards for readings in kept):
        window.warn("unknown_meter", f"No readings of {quoted(meter)} are kept. Check the key.")
    elif first >= end or not find_in_meters(window, Timeline.of(grid, first, end), meter, lists):
        window.warn("short_history", f"Surges and drops need {LEAST_DAYS} days of readings to compare with.")
    if (kept_from := max((readings.kept_from for readings in kept), default=first)) > max(window.start, first):
        problem = f"Before {format_instant(kept_from)} only the total was searched, as readings are not kept by meter."
        window.warn("readings_expired", f"{problem} Raise meters.keep to look further back.")
    return lists


RATE_ANOMALIES = Ask("anomalies", _anomalies, AnomalyMembers, reads=_searched, plan=_plan, lookback=_HISTORY)
METER_ANOMALIES = Ask("anomalies", _anomalies, MeterAnomalyMembers, reads=_searched, plan=_plan, lookback=_HISTORY)
