"""The render step: from merged windows to values, bounds and warnings. The asks in `kinds/` do most of it."""

from typing import Any

from sketchstream_topologies.asks.ask import Result, beside
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.planning import Plan, Point
from sketchstream_topologies.asks.question import Question
from sketchstream_topologies.asks.window import Merged, Slots, Window
from sketchstream_topologies.checking import MistakeError
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.state.parts import OTHER

MAX_RESULTS = 100_000


def choose_slots(question: Question, plan: Plan, merged: Merged) -> Slots:
    """One slot for the whole answer. With `by`, one for each group in `where`, or the largest groups and the rest."""
    slots, most = Slots.one(question.wanted_groups), question.ladder.max_groups
    if question.request.by and not slots.rest:
        slots = Slots(tuple(frozenset([label]) for label in sorted(slots.labels[0])))
    elif question.request.by:
        heard = Window(plan.groups_from, merged, slots).group_sizes()
        earlier = Window(plan.silent_from, merged, slots).group_sizes() if plan.silent_from else {}
        largest = _largest(heard, most)
        silent = _largest({label: size for label, size in earlier.items() if label not in heard}, most)
        rest = len(largest) < len(heard)
        slots = Slots(tuple(frozenset([label]) for label in silent + largest + [OTHER] * rest), rest)
    if len(slots.labels) * len(plan.points or [plan.whole]) > MAX_RESULTS:
        raise RequestError("too_large", f"groups times points exceed {MAX_RESULTS:,}; add `where` or raise `every`")
    return slots


def _largest(sizes: dict[str, int], most: int) -> list[str]:
    return sorted(sizes.keys() - {OTHER}, key=lambda label: (-sizes[label], label))[:most]


def render_point(question: Question, point: Point, merged: Merged, slots: Slots) -> list[Result]:
    """One result for each slot."""
    window = Window(point.window, merged, slots)
    results = [_result(question, Cut(window, slot)) for slot in range(len(slots.labels))]
    if point.before:
        before = Window(point.before, merged, slots)
        for slot, result in enumerate(results):
            _add_before(question, result, Cut(before, slot))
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
    items = [{"key": min(labels)} | result for labels, result in zip(whole.slots.labels, results, strict=True)]
    items.sort(key=_largest_first)
    return {"items": items, "exact": all(item["exact"] for item in items), "events": sum(whole.events)} | covered


def withdraw_exactness(result: Result) -> None:
    if "exact" in result:
        result["exact"] = False
    for inner in (*result.get("items", ()), *result.get("series", ())):
        withdraw_exactness(inner)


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


def _largest_first(item: Result) -> tuple[Any, ...]:
    size = item.get("value", item["events"])
    return size is None, -(size or 0), item["key"]
