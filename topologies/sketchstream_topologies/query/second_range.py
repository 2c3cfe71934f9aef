"""Plans the second range that some asks read: the one in `with`, the one to `compare` with, or the window before."""

from dataclasses import replace

from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import asked_range, earlier, shifted
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import parse_length
from sketchstream_topologies.validation import at

# The names of the related windows.
WITH, BEFORE = "with", "before"


def plan_other_side(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    """Adds the range in `with` to a window's plan, as its related window WITH.

    Unless `with` has a `where` or a stream of its own, it is about the same groups as the window.
    """
    partner, theirs = question.partner, planner.other or planner
    assert partner
    with at("with"):
        start, end = _range_of_with(question, partner, window, planner.snapshot, theirs.snapshot)
    if partner.topology is question.topology and question.members.other.where is None:
        other = theirs.like(window, start, end, partner.rollup)
    else:
        other = replace(theirs.window(partner.rollup, start, end, partner.wanted_groups), own_groups=True)
    theirs.warn_if_widened(other, start, end)
    other = theirs.trimmed(other) if start == BEGINNING else other
    return window.with_related({WITH: theirs.with_sketches(other, partner.config)})


def _range_of_with(
    question: Question, partner: Question, window: WindowPlan, own: Snapshot, other: Snapshot
) -> tuple[int, int]:
    given, request = question.members.other, question.request
    # All time is not cut down to the times at which the first of two streams has data.
    all_time = request.start is None and request.window in (None, "all") and request.every is None
    lengths = []
    if given.has_own_range or all_time:
        edges = asked_range(partner.request, other)
        lengths.append(question.moved_back)
    else:
        edges = window.start, window.end
    if given.earlier is not None:
        with at("earlier"):
            lengths.append(parse_length(given.earlier))

    def moved(range_: tuple[int, int], length: int) -> list[int]:
        return [edge if edge == BEGINNING else shifted(edge, length, other.topology.zone) for edge in range_]

    start, end = moved(edges, sum(lengths))
    if request.every is None and not all_time:
        # Ranges that were asked not to meet must not come to share the pane that they widen into.
        asked = asked_range(request, own)
        mine = moved(asked, question.moved_back)
        theirs = (start, end) if given.has_own_range else moved(asked, question.moved_back + sum(lengths))
        if theirs[1] <= mine[0]:
            return min(start, window.start - 1), min(end, window.start)
        if theirs[0] >= mine[1]:
            return max(start, window.end), max(end, window.end + 1)
    return start, end


def compared(question: Question, window: WindowPlan, direction: int = 1) -> tuple[int, int]:
    """The window's range, as much earlier as `compare` says, or with -1 as much later."""
    with at("compare"):
        length = direction * parse_length(question.request.compare or "")
    return shifted(window.start, length, question.topology.zone), shifted(window.end, length, question.topology.zone)


def comparable(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    """The window, widened if need be so that `compare` sets it against a range of the same length.

    Where the earlier range is kept only in coarser panes, this one widens alike, or like would not meet like.
    """
    if question.request.compare is None or window.start == BEGINNING:
        return window
    before = planner.like(window, *compared(question, window))
    if not before.widened:
        return window
    alike = planner.like(window, *compared(question, before, -1))
    return replace(alike, widened=True) if compared(question, alike) == (before.start, before.end) else window


def plan_range_before(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    """Adds the window BEFORE: as long as the window and just before it, or as much earlier as `compare` says."""
    start, end = earlier(window.start, window.end - window.start, question.topology.zone), window.start
    if question.request.compare is not None:
        start, end = compared(question, window)
    before = planner.like(window, start, end)
    planner.warn_if_widened(before, start, end)
    return window.with_related({BEFORE: planner.with_sketches(before, question.config)})


def ranges_read(question: Question, start: int, end: int) -> list[tuple[int, int]]:
    """The range, and those that it is set against. One until `now` or `latest` is left out: it never settles."""
    zone, ranges = question.topology.zone, [(start, end)]

    def moved(range_: tuple[int, int], length: str | None) -> tuple[int, int]:
        first, last = (
            edge if edge == BEGINNING or not length else shifted(edge, parse_length(length), zone) for edge in range_
        )
        return first, last

    if question.ask.plan is plan_range_before:
        compare = question.request.compare
        ranges.append(moved((start, end), compare) if compare else (earlier(start, end - start, zone), start))
    if question.partner and question.partner.request.until not in ("now", "latest"):
        theirs = asked_range(question.partner.request, Snapshot(question.topology, [], end))
        ranges.append(moved(theirs, question.members.other.earlier))
    return ranges + [moved(each, question.request.compare) for each in ranges if question.request.compare]


def later_half(question: Question, planner: Planner, start: int, end: int) -> tuple[int, int]:
    """The range as it is, or for all time the later half of the data.

    All time has no window before it, so there the later half of the data is set against the earlier.
    """
    if start != BEGINNING or question.request.every is not None:
        return start, end
    whole = planner.trimmed(planner.window(question.rollup, start, end))
    if whole.start == whole.end:
        return start, end
    planner.warn("range_halved", "All time has no window before it, so this is its later half. Give a `window`.")
    return question.rollup.grid.floor((whole.start + whole.end) // 2), whole.end
