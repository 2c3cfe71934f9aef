"""The ask `forecast`: the load to come, of the whole fleet, some regions or one meter."""

from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Floats
from sketchstream_topologies.errors import RequestError, quoted
from sketchstream_topologies.meters.asks.load import LoadMembers, plan_profile
from sketchstream_topologies.meters.asks.matrices import (
    TOTAL_LOAD,
    all_kept,
    batches,
    reported,
    scaled_to,
    typical_count,
)
from sketchstream_topologies.meters.fleet import asked_meter, readings_of
from sketchstream_topologies.patterns.anomalies import first_event, refuse_series
from sketchstream_topologies.patterns.forecasting import TESTED_DAYS, forecast
from sketchstream_topologies.patterns.rolling import known_mean, last_true
from sketchstream_topologies.patterns.timeline import Timeline
from sketchstream_topologies.query.ask import Ask, Result, plain
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import MAX_POINTS, asked_range, earlier
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import DAY, WEEK, format_length, parse_length
from sketchstream_topologies.validation import at

_MAX_HORIZON = 2 * WEEK
_MAX_POINTS_OF_GROUPS = 100_000
_HISTORY = 8 * WEEK
# A meter that has sent nothing for this long is taken to have left.
_GONE = WEEK
# In a larger fleet no one meter matters much, and reading them one by one takes too long.
_FILLED_ONE_BY_ONE = 4096


class ForecastMembers(LoadMembers, kw_only=True):
    horizon: str = "24h"


@dataclass(frozen=True, slots=True)
class _Past:
    """The power in each interval before the forecast, as today's meters would have had it."""

    kw: Floats
    meters: int


def _history(question: Question, planner: Planner, start: int, end: int) -> tuple[int, int]:
    refuse_series(question, "its points are the stream's intervals, and `horizon` says how many")
    with at("horizon"):
        if parse_length(question.members.horizon) > _MAX_HORIZON:
            raise ValueError(f"the longest is {format_length(_MAX_HORIZON)}; a daily pattern says little beyond that")
    end = _origin(question, planner.snapshot)
    return min(max(start, question.rollup.tiers[-1].grid.ceil(end - _HISTORY)), end - 1), end


def _origin(question: Question, snapshot: Snapshot) -> int:
    """The time at which the forecast starts.

    The history ends before the interval that `until` falls in, whose reading would tell of later.
    """
    return question.rollup.grid.floor(asked_range(question.request, snapshot)[1])


def _timeline(question: Question, snapshot: Snapshot, window: WindowPlan) -> Timeline:
    """From the history's first reading to the forecast's end."""
    origin, grid = _origin(question, snapshot), question.rollup.grid
    end = grid.ceil(earlier(origin, -parse_length(question.members.horizon), grid.zone))
    return Timeline.of(grid, min(first_event(snapshot, window), origin - 1), end)


def _plan(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    """Meters are read one by one if they are few and all kept. Otherwise their total has to do."""
    snapshot, origin = planner.snapshot, _origin(question, planner.snapshot)
    start = int(_timeline(question, snapshot, window).edges[0])
    small = sum(len(readings_of(partition).shards) for partition in snapshot.partitions) <= _FILLED_ONE_BY_ONE
    if asked_meter(question) is not None or (
        small and all_kept(snapshot, max(start, origin - TESTED_DAYS * DAY), origin)
    ):
        return window
    return window.with_related({TOTAL_LOAD: plan_profile(planner, window, start, origin)})


def _forecast(question: Question, slice_: Slice) -> Result:
    window, origin = slice_.window, _origin(question, slice_.window.snapshot)
    timeline = window.shared("timeline", lambda: _timeline(question, window.snapshot, window.plan))
    end = int(timeline.edges[-1])
    edges = timeline.edges[timeline.place(origin) :].tolist()
    if len(edges) - 1 > min(MAX_POINTS, _MAX_POINTS_OF_GROUPS // len(window.selection.labels)):
        limits = f"{MAX_POINTS:,} points, and {_MAX_POINTS_OF_GROUPS:,} over all groups"
        raise RequestError("too_large", f"a forecast has at most {limits}; shorten `horizon` or add `where`")

    meter = asked_meter(question)
    past = _past(slice_, timeline, origin, meter)
    result: Result = {"unit": "kW", "exact": False, "from": format_instant(origin), "until": format_instant(end)}
    days = np.count_nonzero(~np.isnan(past.kw)) / timeline.per_day
    newest = int(timeline.edges[last_true(~np.isnan(past.kw)) + 1])
    # The last interval of a day of registers has no energy yet.
    if days < 0.9 or origin - newest > _MAX_HORIZON:
        subject = "some groups" if question.request.by else "these meters" if meter is None else quoted(meter)
        has = f"the newest is from {format_instant(newest)}" if days >= 0.9 else f"there are {24 * days:.3g} hours"
        problem = (
            f"A forecast needs a day of readings, some of them from the {_MAX_HORIZON // DAY} days before "
            f"{format_instant(origin)}, and of {subject} {has}. Check `key`, `where` and `window`, wait for more "
            "readings, or for old data set `until` to latest."
        )
        if not question.request.by:
            raise RequestError("bad_request", problem)
        slice_.warn("no_forecast", problem)
        return result | {"series": [], "meters": past.meters}
    if days < 14:
        problem = "With under two weeks of readings, the bounds are wide and may still miss a weekly pattern."
        slice_.warn("short_history", problem)
    if origin - newest > DAY:
        problem = f"The forecast rests on readings up to {format_instant(newest)}; too few have come in since."
        slice_.warn("stale_history", problem)

    made = forecast(past.kw, timeline, question.confidence)
    columns = {"value": made.value, "lower": made.lower, "upper": made.upper}
    series = [
        {"from": format_instant(edges[place]), "until": format_instant(edges[place + 1])}
        | {name: plain(round(float(column[place]), 6)) for name, column in columns.items()}
        | {"exact": False}
        for place in range(len(edges) - 1)
    ]
    return result | {"series": series, "meters": past.meters}


def _past(slice_: Slice, timeline: Timeline, origin: int, meter: str | None) -> _Past:
    count = timeline.place(origin)
    if TOTAL_LOAD not in slice_.window.plan.related:
        return slice_.window.shared("past", lambda: _filled(slice_.window, timeline, origin, meter))[slice_.slot]
    kw, readings = (column[:count] for column in reported(slice_.related(TOTAL_LOAD), timeline, origin))
    newest = int(last_true(readings > 0))
    meters = int(readings[max(0, newest - timeline.count(_GONE)) :].max())
    return _Past(scaled_to(meters, kw, readings), meters)


def _filled(window: Window, timeline: Timeline, origin: int, meter: str | None) -> list[_Past]:
    """Each slot's past load. A missing reading is replaced by that meter's own mean at the time of day."""
    count, slots = timeline.place(origin), len(window.selection.labels)
    totals, readings = np.zeros((2, slots, len(timeline)))
    meters = np.zeros(slots, np.int64)
    newest = origin if window.is_empty else window.sure.last
    recent = timeline.place(min(newest, origin) - _GONE) if meter is None else 0
    for batch in batches(window, timeline, origin, meter):
        known = ~np.isnan(batch.kw)
        usual = known_mean(timeline.by_day(batch.kw), 1)
        usual = np.where(np.isnan(usual), known_mean(batch.kw)[:, None], usual)[:, timeline.slots]
        present = known[:, recent:].any(1)
        np.add.at(totals, batch.slots[present], np.where(known, batch.kw, usual)[present])
        np.add.at(readings, batch.slots[present], known[present])
        np.add.at(meters, batch.slots[present], 1)
    # An interval that is mostly filled in would only echo the pattern, and make its errors look small.
    typical = np.array([typical_count(row) for row in readings])
    kw = np.where(2 * readings > typical[:, None], totals, np.nan)
    return [_Past(kw[slot, :count], int(meters[slot])) for slot in range(slots)]


FORECAST = Ask("forecast", _forecast, ForecastMembers, reads=_history, plan=_plan, can_stand=False)
