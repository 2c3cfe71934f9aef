"""The plan step: from a question and a snapshot of its stream to the windows that answer it. Nothing is read here."""

from dataclasses import dataclass, replace

from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period, asked_range, points
from sketchstream_topologies.query.second_range import comparable, compared
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import parse_length
from sketchstream_topologies.validation import ValidationError, at


@dataclass(frozen=True)
class Point:
    """The windows that give one result for each group: the only point of a plain answer, or one of a series."""

    window: WindowPlan
    # For `compare`.
    before: WindowPlan | None

    @property
    def windows(self) -> list[WindowPlan]:
        return [self.window, *filter(None, [self.before])]


@dataclass(frozen=True)
class Plan:
    """Everything that an answer reads, as `plan` hands it to the later steps.

    `whole` is its range, and `points` are None unless it is a series. With `by`, the groups come from `groups_from`,
    and any that have gone silent from `silent_from`.
    """

    whole: Point
    points: list[Point] | None
    groups_from: WindowPlan
    silent_from: WindowPlan | None

    @property
    def outline(self) -> list[WindowPlan]:
        """The windows that are read first, since they decide the groups."""
        return [*self.whole.windows, self.groups_from, *filter(None, [self.silent_from])]


def range_to_read(question: Question, planner: Planner) -> tuple[int, int]:
    start, end = asked_range(question.request, planner.snapshot)
    return question.ask.reads(question, planner, start, end) if question.ask.reads else (start, end)


def plan(question: Question, planner: Planner, start: int, end: int) -> Plan:
    request, rollup = question.request, question.rollup
    whole = planner.window(rollup, start, end, question.wanted_groups, pooled=not request.by)
    if request.every is None:
        whole = comparable(question, planner, whole)
    # All time is the same events on any panes, unless those reach past `until` to later ones.
    if start != BEGINNING or planner.snapshot.extent(rollup, whole.start, whole.end)[1] >= end:
        planner.warn_if_widened(whole, start, end)
    if start == BEGINNING:
        whole = planner.trimmed(whole)

    if request.every is None:
        if request.span is not None:
            raise ValidationError("span", "this needs `every`; for one answer over a length of time use `window`")
        series, overall = None, _point(question, planner, whole)
        whole = overall.window
    else:
        windows = _windows(question, planner, whole, _series_ranges(question, planner, whole, end, start == BEGINNING))
        series = [_point(question, planner, window) for window in windows]
        overall = Point(planner.like(whole, windows[0].start, windows[-1].end) if windows else whole, None)

    groups_from, silent_from = whole, None
    if request.by and question.ask.lookback:
        groups_from = planner.like(whole, whole.start - question.ask.lookback, whole.end)
    if request.by and question.silent_for and not request.where:
        silent_from = planner.like(whole, whole.end - question.silent_for, whole.end, quiet=True)
    return Plan(overall, series, groups_from, silent_from)


def _point(question: Question, planner: Planner, window: WindowPlan) -> Point:
    sketches, more = [config for _, config in question.sketches[:1]], question.ask.plan
    now = planner.with_sketches(window, *sketches)
    now = more(question, planner, now) if more else now
    if question.request.compare is None:
        return Point(now, None)
    start, end = compared(question, window)
    before = planner.like(window, start, end)
    planner.warn_if_widened(before, start, end)
    before = planner.with_sketches(before, *sketches)
    # Items are only looked up in it.
    if more and not question.ask.of_key:
        before = more(replace(question, moved_back=parse_length(question.request.compare)), planner, before)
    return Point(now, before)


def _series_ranges(
    question: Question, planner: Planner, whole: WindowPlan, until: int, all_time: bool
) -> list[tuple[int, int]]:
    request, grid = question.request, question.rollup.grid
    with at("every"):
        every = Period.parse(request.every or "", grid)
    with at("span"):
        span = None if request.span in (None, request.every) else Period.parse(request.span or "", grid)
    start, end = whole.start, whole.end
    if all_time and start < end:
        # There is nothing outside the data, so the first and last periods can be whole, as far as `until` allows.
        start = every.floor(start, grid)
        period_end = every.after(points(start, end, every, None, grid)[-1][0])
        open_ended = (request.until or planner.snapshot.default_until) == "latest"
        end = period_end if open_ended else max(end, min(period_end, grid.ceil(until)))
    return points(start, end, every, span, grid) if start < end else []


def _windows(
    question: Question, planner: Planner, whole: WindowPlan, ranges: list[tuple[int, int]]
) -> list[WindowPlan]:
    """Points that lie within one widened point become that point."""
    windows: list[WindowPlan] = []
    for start, end in ranges:
        if windows and windows[-1].start <= start and end <= windows[-1].end:
            continue
        window = comparable(question, planner, planner.like(whole, start, end))
        planner.warn_if_widened(window, start, end)
        while windows and window.start <= windows[-1].start and window.widened:
            windows.pop()
        windows.append(window)
    return windows
