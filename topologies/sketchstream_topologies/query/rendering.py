"""The render step: from merged windows to values, bounds and warnings. The asks in `kinds/` do most of it."""

from typing import Any

from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.ask import Result, beside
from sketchstream_topologies.query.planning import Plan, Point
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.query.window import GroupSelection, Merged, Window
from sketchstream_topologies.state.parts import OTHER
from sketchstream_topologies.validation import ValidationError

MAX_RESULTS = 100_000


def select_groups(question: Question, plan: Plan, merged: Merged) -> GroupSelection:
    """Chooses the groups that get a result each.

    There is one slot for the whole answer. With `by`, there is one for each group in `where`, or for the largest groups
    and the rest.
    """
    selection, most = GroupSelection.one(question.wanted_groups), question.rollup.max_groups
    if question.request.by and not selection.rest:
        selection = GroupSelection(tuple(frozenset([label]) for label in sorted(selection.labels[0])))
    elif question.request.by:
        heard = Window(plan.groups_from, merged, selection).group_sizes()
        earlier = Window(plan.silent_from, merged, selection).group_sizes() if plan.silent_from else {}
        largest = _largest(heard, most)
        silent = _largest({label: size for label, size in earlier.items() if label not in heard}, most)
        rest = len(largest) < len(heard)
        selection = GroupSelection(tuple(frozenset([label]) for label in silent + largest + [OTHER] * rest), rest)
    if len(selection.labels) * len(plan.points or [plan.whole]) > MAX_RESULTS:
        raise RequestError("too_large", f"groups times points exceed {MAX_RESULTS:,}; add `where` or raise `every`")
    return selection


def _largest(sizes: dict[str, int], most: int) -> list[str]:
    return sorted(sizes.keys() - {OTHER}, key=lambda label: (-sizes[label], label))[:most]


def render_point(question: Question, point: Point, merged: Merged, selection: GroupSelection) -> list[Result]:
    """One result for each slot."""
    window = Window(point.window, merged, selection)
    results = [_result(question, Slice(window, slot)) for slot in range(len(selection.labels))]
    if point.before:
        before = Window(point.before, merged, selection)
        for slot, result in enumerate(results):
            _add_before(question, result, Slice(before, slot))
            if point.before.widened:
                result |= before.edges("before_")
    return results


def render_series(whole: Window, points: list[Point], results: list[list[Result]]) -> list[Result]:
    """From each point's results to one series for each slot."""
    found = []
    edges = [point.window.edges() for point in points]
    for slot, events in enumerate(whole.events):
        series = [when | of_point[slot] for when, of_point in zip(edges, results, strict=True)]
        found.append({"series": series, "exact": all(point["exact"] for point in series), "events": events})
    return found


def render_answer(question: Question, whole: Window, results: list[Result]) -> Result:
    """From each slot's result to the answer's own members."""
    own = {edge: result[edge] for result in results[:1] for edge in ("from", "until") if edge in result}
    covered = whole.edges() | own
    if not question.request.by:
        return results[0] | covered
    items = [{"key": min(labels)} | result for labels, result in zip(whole.selection.labels, results, strict=True)]
    items.sort(key=_largest_first)
    return {"items": items, "exact": all(item["exact"] for item in items), "events": sum(whole.events)} | covered


def withdraw_exactness(result: Result) -> None:
    """Sets `exact` to false in a result, and in its items and series."""
    if "exact" in result:
        result["exact"] = False
    for inner in (*result.get("items", ()), *result.get("series", ())):
        withdraw_exactness(inner)


def _result(question: Question, slice_: Slice) -> Result:
    result = question.ask.answer(question, slice_)
    result.setdefault("events", slice_.window.events[slice_.slot])
    left_out = slice_.left_out(question.config) if question.sketches else 0
    return result | {"left_out": left_out, "exact": False} if left_out else result


def _add_before(question: Question, result: Result, before: Slice) -> None:
    ask = question.ask
    if "value" in result:
        pairs = [(result, ask.answer(question, before))]
    elif ask.of_key:
        pairs = [(item, ask.of_key(question, before, item["key"])) for item in result["items"]]
    else:
        raise ValidationError("compare", f"{ask.name} has no value to compare; ask twice, with different `until`")
    if question.sketches and before.left_out(question.config):
        result["exact"] = False
    for now, then in pairs:
        now |= beside("before", then)
        result["exact"] = result["exact"] and then["exact"]


def _largest_first(item: Result) -> tuple[Any, ...]:
    size = item.get("value", item["events"])
    return size is None, -(size or 0), item["key"]
