"""The ask `anomalies` of an event stream: spikes and drops in the rate of events, in the panes of every tier."""

from collections.abc import Hashable, Iterator
from itertools import pairwise

import numpy as np

from sketchcore.arrays import Floats
from sketchstream_topologies.patterns.anomalies import AnomalyMembers, anomalies_ask
from sketchstream_topologies.patterns.departures import count_departures, daily_pattern
from sketchstream_topologies.patterns.episodes import TOTAL, Episode, Series, Shortlist
from sketchstream_topologies.patterns.rolling import running_median
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.lengths import DAY, HOUR, MINUTE, SECOND

_FACTOR = 2.0
_MOST_PANES = 2_000
_LEAST_PANES = 8
_NEIGHBOURS = 121
_NEIGHBOURING_DAYS = 15
# Events may be on their way for this long, and a stream may be delayed as a whole for that long.
_IN_FLIGHT = 2 * MINUTE
_DELAYED = 15 * MINUTE


def _plan_panes(question: Question, planner: Planner, window: WindowPlan, first: int, end: int) -> WindowPlan:
    """Adds a window for each pane that is searched, as far back as its tier has them."""
    panes: dict[Hashable, WindowPlan] = {}
    for timeline in _timelines(planner.snapshot, window, first):
        for edges in reversed(list(pairwise(timeline.edges.tolist()))):
            if (pane := planner.like(window, *edges)).widened:
                break
            panes[edges] = pane
    return window.with_related(panes)


def _timelines(snapshot: Snapshot, window: WindowPlan, first: int) -> Iterator[Timeline]:
    """One for each tier that has enough panes."""
    newest = min(snapshot.latest, snapshot.now)
    for tier in window.rollup.tiers:
        grid = tier.grid
        end = min(grid.floor(window.end), grid.ceil(max(newest, snapshot.counted_until or newest)))
        start = max(grid.ceil(first), end - min(tier.keep + DAY, _MOST_PANES * grid.length))
        if end > window.start and end - start >= _LEAST_PANES * grid.length:
            yield Timeline.of(grid, start, end)


def _search(question: Question, window: Window, first: int, end: int, lists: list[Shortlist]) -> None:
    found = _rate_episodes(window, first)
    for shortlist, episodes in zip(lists, found or (), strict=False):
        for episode in episodes:
            shortlist.add(episode)
    if found is None:
        window.warn("short_history", "There are too few panes up to this range to tell what rate is usual.")


def _rate_episodes(window: Window, first: int) -> list[list[Episode]] | None:
    """Each slot's episodes, or None if no tier has enough panes. `first` is the time of the history's first event."""
    snapshot = window.snapshot
    newest = min(snapshot.latest, snapshot.now)
    counted = newest if snapshot.counted_until is None else snapshot.counted_until
    arrived = (counted if counted - newest > _DELAYED else min(counted, newest)) - _IN_FLIGHT
    found: list[list[Episode]] | None = None
    for timeline in _timelines(snapshot, window.plan, first):
        counts = _counts(window, timeline)
        if (~np.isnan(counts)).sum(1).max(initial=0) < _LEAST_PANES:
            continue
        found = found or [[] for _ in counts]
        for slot, episode in count_episodes(counts, timeline, window.start, arrived):
            found[slot] = _with_coarser(found[slot], episode)
    return found


def count_episodes(counts: Floats, timeline: Timeline, start: int, arrived: int) -> Iterator[tuple[int, Episode]]:
    """Yields the surges and drops in counts, each with its row.

    A pane that ends after `arrived` can still grow, so it can surge but not drop.
    """
    seconds = np.diff(timeline.edges) / SECOND
    whole = counts * (timeline.length / SECOND / seconds)
    if timeline.length == DAY:
        # Traffic drifts over weeks, so each day's usual count follows the days around it.
        usual = daily_pattern(whole, timeline)
        expected = usual * np.array([running_median(row, _NEIGHBOURING_DAYS) for row in (whole + 1) / (usual + 1)])
    else:
        expected = daily_pattern(whole, timeline)
        nearby = np.array([running_median(row, _NEIGHBOURS if timeline.length < HOUR else 25) for row in whole])
        expected = np.where(np.isnan(expected).any(1, keepdims=True), nearby, expected)
    unsettled = (timeline.edges[1:] > arrived) & (whole < expected)
    whole = np.where(unsettled, np.nan, whole)
    per_second = SECOND / timeline.length
    series = Series([TOTAL] * len(counts), timeline, whole * per_second, expected * per_second, "events/s")
    yield from series.episodes(count_departures(whole, expected, _FACTOR), start)


def _counts(window: Window, timeline: Timeline) -> Floats:
    """A row for each slot. A count is unknown where the pane has expired, or had no room for the group."""
    counts = np.full((len(window.selection.labels), len(timeline)), np.nan)
    for place, edges in enumerate(pairwise(timeline.edges.tolist())):
        if edges in window.plan.related:
            pane = window.related(edges)
            counts[:, place] = pane.events
            if pane.doubtful or pane.sure.overflows:
                counts[[not Slice(pane, slot).is_certain for slot in range(len(counts))], place] = np.nan
    return counts


def _with_coarser(episodes: list[Episode], coarse: Episode) -> list[Episode]:
    """One event is listed once: as the finer panes saw it, unless they saw less than half of it."""
    inside = [
        fine for fine in episodes if fine.kind == coarse.kind and coarse.start < fine.end and fine.start < coarse.end
    ]
    if inside and 2 * sum(map(_excess, inside)) >= _excess(coarse):
        return episodes
    return [*(episode for episode in episodes if episode not in inside), coarse]


def _excess(episode: Episode) -> float:
    return abs((episode.value or 0) - (episode.expected or 0)) * (episode.end - episode.start)


RATE_ANOMALIES = anomalies_ask(AnomalyMembers, _plan_panes, _search)
