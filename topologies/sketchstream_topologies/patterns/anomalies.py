"""The part of the ask `anomalies` that event and meter streams share: it lists a range's most severe episodes.

The pattern is the median at each time of day, over the range and the 4 weeks before it. It needs 3 days. Working days
and weekends each have their own once there are 3 of them. A spread is a robust standard deviation of the series' own
departures from its pattern.

- Surge or drop in load: On a logarithmic scale, one interval is 8 spreads from the pattern, 3 hours are 4, or a day is
  6. It must also be 1.25 times as far as the series strays on an ordinary day, and about a factor of 2 for a meter or
  1.25 for the total.
- Silent: No reading for 3 hours, or 6 if none has come since; and for twice the meter's usual step.
- Stuck: One value for 6 hours, or zero for 12, where the meter's habits make that unlikely. A solar panel at night is
  not stuck.
- Surge or drop in the event rate: One pane, or ten, are 6 spreads and a factor of 2 from the usual count. The spread is
  at least that of random arrivals.

The event rate is searched in each tier, and an episode that several tiers see is listed once. A tier with under 3 days
of panes, such as minutes, is compared with the median of the panes around it. On a meter stream the rate is that of
readings, and only its intervals are searched.

What has not arrived yet is no episode:

- Readings are due as far as most meters have reported, and in any case after 2 days.
- The interval in progress is not judged, nor is silence beyond where the slowest partition's agent has got.
- The event rate cannot drop in the last 2 minutes. A stream that stops altogether drops after 15 minutes.

The pattern of the total load is that of the meters that reported. At most 2,000 panes of each tier are searched, and no
single meters past `meters.max_meters`. Events that have a date and no time look like a daily burst. Meters are read a
shard at a time, so memory does not grow with the fleet, but time does.
"""

from collections.abc import Callable
from functools import partial

from sketchstream_topologies.patterns.episodes import Shortlist
from sketchstream_topologies.query.ask import Ask, HowMany, Members, Result
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import WEEK
from sketchstream_topologies.validation import ValidationError

# One pattern does not hold across seasons.
_LONGEST = 8 * WEEK
_HISTORY = 4 * WEEK
_PAST = "history"


class AnomalyMembers(Members, kw_only=True):
    k: HowMany = 100


# Adds to a window's plan what a search needs. It is given the time of the history's first event, and the search's end.
PlanSearch = Callable[[Question, Planner, WindowPlan, int, int], WindowPlan]
# Adds each slot's episodes to its list. It is given the same two times.
Search = Callable[[Question, Window, int, int, list[Shortlist]], None]


def anomalies_ask(members: type[AnomalyMembers], plan: PlanSearch, search: Search) -> Ask:
    """The ask `anomalies` for a type of stream, from that type's way of finding episodes."""
    return Ask(
        "anomalies", partial(_anomalies, search), members, reads=_searched, plan=partial(_plan, plan), lookback=_HISTORY
    )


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


def _plan(plan: PlanSearch, question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    since = window.rollup.tiers[-1].grid.floor(window.start - _HISTORY)
    history = planner.like(window, since, window.end, all_time=False)
    window = window.with_related({_PAST: history})
    return plan(question, planner, window, *_extent(planner.snapshot, window))


def _extent(snapshot: Snapshot, window: WindowPlan) -> tuple[int, int]:
    """From the history's first event, as far as the window has come to pass."""
    end = min(window.end, window.rollup.grid.floor(max(snapshot.now, snapshot.latest)))
    return first_event(snapshot, window.related[_PAST]), end


def _anomalies(search: Search, question: Question, slice_: Slice) -> Result:
    window = slice_.window

    def searched() -> list[Shortlist]:
        lists = [Shortlist(question.members.k) for _ in window.selection.labels]
        search(question, window, *_extent(window.snapshot, window.plan), lists)
        return lists

    shortlist = window.shared("anomalies", searched)[slice_.slot]
    if shortlist.found > shortlist.k:
        slice_.warn("more_episodes", f"Only the {shortlist.k:,} most severe episodes are listed. Raise `k`.")
    # The values are exact, but what counts as an episode is a judgement.
    return {"items": [episode.item() for episode in shortlist.worst()], "episodes": shortlist.found, "exact": False}


def refuse_series(question: Question, reason: str) -> None:
    for member in ("every", "span", "compare"):
        if getattr(question.request, member) is not None:
            raise ValidationError(member, f"{question.ask.name} has no use for this: {reason}. Leave it out")


def first_event(snapshot: Snapshot, window: WindowPlan) -> int:
    """The time of a window's first event in any group, or the window's end if it is empty."""
    return max(window.start, min(snapshot.extent(window.rollup, window.start, window.end)[0], window.end))
