"""Answers a question: finds its ranges and groups, has the ask answer each, and puts the results together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sketchcore import CounterOverflowError, SketchError
from sketchstream_topologies.asks.completeness import Standing, counted_until, is_complete
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.empty import warn_of_rejections, warn_of_unknown_groups
from sketchstream_topologies.asks.history import LASTING, later_starts
from sketchstream_topologies.asks.question import Question
from sketchstream_topologies.asks.ranges import Period, asked_range, points
from sketchstream_topologies.asks.request import bad_request
from sketchstream_topologies.asks.second_range import comparable, compared
from sketchstream_topologies.asks.status import STATUS, status
from sketchstream_topologies.asks.window import Reader, Slots, Window
from sketchstream_topologies.checking import MistakeError, at
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.kind import Result, beside
from sketchstream_topologies.meters.cautions import warn_of_unchecked
from sketchstream_topologies.state.parts import OTHER, fetch_ahead
from sketchstream_topologies.state.view import PartitionView
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import parse_length

MAX_RESULTS = 100_000


def answer(
    question: Question,
    views: Sequence[PartitionView],
    now: int,
    standings: Sequence[Standing] | None = None,
    other: tuple[Sequence[PartitionView], int, Sequence[Standing] | None] | None = None,
) -> Result:
    """`standings` say how far each partition's agent has got. Without them the views are all there is, as in `scan`.

    `other` is the same three for `question.other_stream`, if there is one.
    """
    reader = Reader(question.topology, views, now, "latest" if standings is None else "now")
    if standings is not None:
        reader.counted_until = counted_until(reader, standings)
        reader.caught_up_at = [standing.caught_up_at or BEGINNING for standing in standings]
    if question.other_stream:
        if other is None:
            raise RequestError("bad_request", "with.stream: only a request to a worker can read two streams")
        reader.other = replace(reader, topology=question.other_stream.topology, views=other[0])
    try:
        start, end = asked_range(question.request, reader)
        with at("with"):
            with_end = asked_range(question.partner.request, reader.other or reader)[1] if question.partner else end
        if question.ask.reads:
            start, end = question.ask.reads(question, reader, start, end)
        # `status` reads no panes, so it has no cut, and it still answers where panes are slow or damaged.
        of_panes = question.ask is not STATUS
        result = _answer(question, reader, start, end) if of_panes else status(question, reader, standings)
    except MistakeError as error:
        raise bad_request(error) from None
    except CounterOverflowError as error:
        raise RequestError("too_large", f"{error}. Ask for a shorter range.") from None
    except SketchError as error:
        if type(error) is not SketchError:
            raise
        raise RequestError("bad_request", str(error)) from None
    if question.topology.meters and warn_of_unchecked(reader, start, end) and of_panes:
        _withdraw_exactness(result)
    if of_panes:
        warn_of_rejections(reader, end)
    complete = standings is None or is_complete(reader, standings, end if reader.other else max(end, with_end))
    if reader.other and other and other[2] is not None:
        complete &= is_complete(reader.other, other[2], with_end)
    complete &= reader.warnings.keys().isdisjoint(LASTING)
    warnings = [{"code": code, "message": message} for code, message in reader.warnings.items()]
    return {"ok": True, **result, "confidence": question.confidence, "complete": complete, "warnings": warnings}


def _withdraw_exactness(result: Result) -> None:
    if "exact" in result:
        result["exact"] = False
    for inner in (*result.get("items", ()), *result.get("series", ())):
        _withdraw_exactness(inner)


def failure(error: RequestError) -> Result:
    return {"ok": False, "error": {"code": error.code, "message": str(error)}}


def _answer(question: Question, reader: Reader, start: int, end: int) -> Result:
    request, ladder = question.request, question.ladder
    whole = reader.window(ladder, start, end, question.slots)
    if request.every is None:
        whole = comparable(question, whole)
    # All time is the same events on any panes, unless those reach past `until` to later ones.
    if start != BEGINNING or any(part.last >= end for part in whole.parts):
        reader.warn_if_widened(whole, start, end)
    if start == BEGINNING:
        whole = whole.trimmed()
    ranges = _series_ranges(question, whole, end, start == BEGINNING)
    warn_of_unknown_groups(whole)
    if request.by:
        lookback = question.ask.lookback
        seen = reader.window(ladder, whole.start - lookback, whole.end, whole.slots) if lookback else whole
        whole = replace(whole, slots=_with_silent_groups(_slots_by_group(seen), whole, question.silent_for))
    if len(whole.slots.labels) * len(ranges or [whole]) > MAX_RESULTS:
        raise RequestError("too_large", f"groups times points exceed {MAX_RESULTS:,}; add `where` or raise `every`")

    slots = range(len(whole.slots.labels))
    if ranges is None:
        results = _results(question, whole)
    else:
        windows = _windows(question, whole, ranges)
        edges = (windows[0].start, windows[-1].end) if windows else (whole.start, whole.end)
        whole = reader.window(ladder, *edges, whole.slots)
        series = []
        # Each window is let go once it has answered, since its merged sketches are large.
        while windows:
            window = windows.pop(0)
            series.append([window.edges() | result for result in _results(question, window)])
        results = [_series([point[slot] for point in series], whole.events[slot]) for slot in slots]

    own = [{edge: result[edge] for edge in ("from", "until") if edge in result} for result in results[:1]]
    covered = whole.edges() | (own[0] if own else {})
    if not request.by:
        return results[0] | covered
    items = [{"key": min(labels)} | result for labels, result in zip(whole.slots.labels, results, strict=True)]
    items.sort(key=_largest_first)
    exact = all(item["exact"] for item in items)
    return {"items": items, "exact": exact, "events": sum(whole.events)} | covered


def _series_ranges(question: Question, whole: Window, until: int, all_time: bool) -> list[tuple[int, int]] | None:
    request, grid = question.request, question.ladder.grid
    if request.every is None:
        if request.span is not None:
            raise MistakeError("span", "this needs `every`; for one answer over a length of time use `window`")
        return None
    with at("every"):
        every = Period.parse(request.every, grid)
    with at("span"):
        span = None if request.span in (None, request.every) else Period.parse(request.span or "", grid)
    start, end = whole.start, whole.end
    if all_time and start < end:
        # There is nothing outside the data, so the first and last periods can be whole, as far as `until` allows.
        start = every.floor(start, grid)
        period_end = every.after(points(start, end, every, None, grid)[-1][0])
        open_ended = (request.until or whole.reader.default_until) == "latest"
        end = period_end if open_ended else max(end, min(period_end, grid.ceil(until)))
    return points(start, end, every, span, grid) if start < end else []


def _windows(question: Question, whole: Window, ranges: list[tuple[int, int]]) -> list[Window]:
    """Points that lie within one widened point become that point."""
    windows: list[Window] = []
    for start, end in ranges:
        if windows and windows[-1].start <= start and end <= windows[-1].end:
            continue
        window = comparable(question, whole.reader.window(whole.ladder, start, end, whole.slots))
        whole.reader.warn_if_widened(window, start, end)
        while windows and window.start <= windows[-1].start and window.widened:
            windows.pop()
        windows.append(window)
    # The newest pane is soon replaced, so all are fetched before the long work of merging begins.
    parts = [part for window in windows for part in window.parts]
    for kept in (sketches := [question.kept] if question.sketches else []):
        whole.reader.warn_all(
            later_starts(question.topology, whole.reader.views, whole.ladder, kept, whole.start, whole.end)
        )
    fetch_ahead(parts, whole.ladder, sketches)
    return windows


def _slots_by_group(window: Window) -> Slots:
    """A slot for each group in `where`, or else for the largest groups and then one for the rest."""
    if not window.slots.rest:
        return Slots(tuple(frozenset([label]) for label in sorted(window.slots.labels[0])))
    sizes = window.group_sizes()
    ranked = sorted(sizes.keys() - {OTHER}, key=lambda label: (-sizes[label], label))[: window.ladder.max_groups]
    rest = len(ranked) < len(sizes)
    return Slots(tuple(frozenset([label]) for label in ranked + [OTHER] * rest), rest)


def _with_silent_groups(slots: Slots, window: Window, silent_for: int) -> Slots:
    """Adds the largest of the groups that have no events in the window, and had some that long before its end."""
    if not (silent_for and window.slots.rest):
        return slots
    earlier = window.reader.window(window.ladder, window.end - silent_for, window.end, window.slots, quiet=True)
    sizes, heard = earlier.group_sizes(), window.group_sizes()
    silent = sorted(sizes.keys() - heard.keys() - {OTHER}, key=lambda label: (-sizes[label], label))
    return replace(slots, labels=(*(frozenset([label]) for label in silent[: window.ladder.max_groups]), *slots.labels))


def _results(question: Question, window: Window) -> list[Result]:
    """One for each slot."""
    cuts = [Cut(window, slot) for slot in range(len(window.slots.labels))]
    results = [_result(question, cut) for cut in cuts]
    if question.request.compare is not None:
        with at("compare"):
            length = parse_length(question.request.compare)
        start, end = compared(question, window)
        before = window.reader.window(window.ladder, start, end, window.slots)
        window.reader.warn_if_widened(before, start, end)
        for slot, result in enumerate(results):
            _add_before(replace(question, moved_back=length), result, Cut(before, slot))
            if before.widened:
                result |= before.edges("before_")
    return results


def _result(question: Question, cut: Cut) -> Result:
    result = question.ask.answer(question, cut)
    result.setdefault("events", cut.window.events[cut.slot])
    left_out = cut.left_out(question.kept) if question.sketches else 0
    return result | {"left_out": left_out, "exact": False} if left_out else result


def _add_before(question: Question, result: Result, before: Cut) -> None:
    ask = question.ask
    if "value" in result:
        pairs = [(result, ask.answer(question, before))]
    elif ask.of_key:
        pairs = [(item, ask.of_key(question, before, item["key"])) for item in result["items"]]
    else:
        raise MistakeError("compare", f"{ask.name} has no value to compare; ask twice, with different `until`")
    if question.sketches and before.left_out(question.kept):
        result["exact"] = False
    for now, then in pairs:
        now |= beside("before", then)
        result["exact"] = result["exact"] and then["exact"]


def _series(series: list[Result], events: int) -> Result:
    return {"series": series, "exact": all(point["exact"] for point in series), "events": events}


def _largest_first(item: Result) -> tuple[Any, ...]:
    size = item.get("value", item["events"])
    return size is None, -(size or 0), item["key"]
