"""The part of the ask `anomalies` that event and meter streams share: it lists a range's most severe episodes."""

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
