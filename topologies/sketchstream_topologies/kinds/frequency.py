"""The Count-Min and Count Sketch kinds, and the ask `frequency`: the weight of one key."""

from typing import Any

from sketchcore import CountMin, CountMinMedian, CountSketch, Estimate, MisraGries
from sketchstream_topologies.definition.sketch_types import WITH_DELETIONS
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.kinds.bounds import added_up, has_deletions, require_history
from sketchstream_topologies.kinds.join import JOIN
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, KeyValue, Members, Result, result_of
from sketchstream_topologies.query.planner import Planner, WindowPlan
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


class FrequencyMembers(Members, kw_only=True):
    key: KeyValue


def weight_of(sketch: Any, key: str, confidence: float) -> Estimate:
    certain = isinstance(sketch, MisraGries)
    estimate: Estimate = sketch.frequency(key) if certain else sketch.frequency(key, confidence)
    return estimate


def frequency_in(slice_: Slice, config: SketchConfig, key: str, confidence: float) -> Estimate:
    if config.kind.sketch is CountMin:
        require_history(slice_, config)
    return added_up(slice_, config, lambda sketch: weight_of(sketch, key, confidence))


def frequency_of_key(question: Question, slice_: Slice, key: str) -> Result:
    """A key's weight, within the bounds of every sketch of its field that covers the range.

    Misra-Gries is exact for frequent keys and Count-Min is close for rare ones, so a topology may keep both.
    """
    sketches = question.sketches[:1] if has_deletions(slice_) else question.sketches
    # The answer misses if any of the bounds that hold by chance does, so those share the allowed misses.
    by_chance = sum(config.kind.sketch is not MisraGries for _, config in sketches)
    confidence = 1 - (1 - question.confidence) / by_chance if by_chance > 1 else question.confidence
    estimate = frequency_in(slice_, question.config, key, confidence)
    for _, config in sketches[1:]:
        if not estimate.exact and config.name in slice_.window.plan.related:
            estimate = _both(estimate, frequency_in(slice_.related(config.name), config, key, confidence))
    return result_of(estimate, question.weight_scale)


def _plan_other_sketches(question: Question, planner: Planner, window: WindowPlan) -> WindowPlan:
    """Adds the other sketches that cover the same range. Another rollup's panes may be too coarse for it."""
    history, edges = planner.history, (window.start, window.end)
    for rollup, config in () if question.topology.model == "turnstile" else question.sketches[1:]:
        if history.has(rollup, config) and not any(history.later_start(rollup, config, *edges)):
            other = planner.like(window, *edges, rollup, quiet=True)
            if (other.start, other.end) == edges:
                window = window.with_related({config.name: planner.with_sketches(other, config)})
    return window


def _both(first: Estimate, second: Estimate) -> Estimate:
    """Intersects the bounds of two estimates.

    They can fail to meet only where one holds by chance and has missed. The first estimate then stands.
    """
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    if second.exact or lower > upper:
        return second if second.exact else first
    tighter = min(first, second, key=lambda estimate: estimate.upper - estimate.lower)
    return Estimate(min(max(tighter.value, lower), upper), lower, upper)


def _frequency(question: Question, slice_: Slice) -> Result:
    return frequency_of_key(question, slice_, question.label(question.members.key))


FREQUENCY = Ask("frequency", _frequency, FrequencyMembers, plan=_plan_other_sketches)

KINDS = [
    Kind(CountMin, takes="key", asks=(FREQUENCY, JOIN), models=WITH_DELETIONS),
    Kind(CountMinMedian, takes="key", asks=(FREQUENCY,), models=WITH_DELETIONS),
    Kind(CountSketch, takes="key", asks=(FREQUENCY,), models=WITH_DELETIONS),
]
