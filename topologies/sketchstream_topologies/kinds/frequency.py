"""`frequency`: the weight of one key."""

from typing import TYPE_CHECKING, Any

from sketchcore import CountMin, CountMinMedian, CountSketch, Estimate, MisraGries
from sketchstream_topologies.kinds.doubt import added_up, has_deletions, require_history
from sketchstream_topologies.kinds.join import JOIN
from sketchstream_topologies.kinds.kind import WITH_DELETIONS, Ask, KeyValue, Kind, Members, Result, result_of

if TYPE_CHECKING:
    from sketchstream_topologies.asks.cut import Cut
    from sketchstream_topologies.asks.question import Question
    from sketchstream_topologies.definition.topology import Kept


class FrequencyMembers(Members, kw_only=True):
    key: KeyValue


def weight_of(sketch: Any, key: str, confidence: float) -> Estimate:
    certain = isinstance(sketch, MisraGries)
    estimate: Estimate = sketch.frequency(key) if certain else sketch.frequency(key, confidence)
    return estimate


def frequency_in(cut: "Cut", kept: "Kept", key: str, confidence: float) -> Estimate:
    if kept.kind.sketch is CountMin:
        require_history(cut, kept)
    return added_up(cut, kept, lambda sketch: weight_of(sketch, key, confidence))


def frequency_of_key(question: "Question", cut: "Cut", key: str) -> Result:
    """Misra-Gries is exact for frequent keys and Count-Min is close for rare ones, so a topology may keep both."""
    sketches = question.sketches[:1] if has_deletions(cut) else question.sketches
    # The answer misses if any of the bounds that hold by chance does, so those share the allowed misses.
    by_chance = sum(kept.kind.sketch is not MisraGries for _, kept in sketches)
    confidence = 1 - (1 - question.confidence) / by_chance if by_chance > 1 else question.confidence
    estimate = frequency_in(cut, question.kept, key, confidence)
    for ladder, kept in sketches[1:]:
        if not estimate.exact and (same_range := cut.same_range_on(ladder)):
            estimate = _both(estimate, frequency_in(same_range, kept, key, confidence))
    return result_of(estimate, question.weight_scale)


def _both(first: Estimate, second: Estimate) -> Estimate:
    """Bounds can fail to meet only where one holds by chance and this is its bad day. The first then stands."""
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    if second.exact or lower > upper:
        return second if second.exact else first
    tighter = min(first, second, key=lambda estimate: estimate.upper - estimate.lower)
    return Estimate(min(max(tighter.value, lower), upper), lower, upper)


def _frequency(question: "Question", cut: "Cut") -> Result:
    return frequency_of_key(question, cut, question.label(question.members.key))


FREQUENCY = Ask("frequency", _frequency, FrequencyMembers)

KINDS = [
    Kind(CountMin, takes="key", asks=(FREQUENCY, JOIN), models=WITH_DELETIONS),
    Kind(CountMinMedian, takes="key", asks=(FREQUENCY,), models=WITH_DELETIONS),
    Kind(CountSketch, takes="key", asks=(FREQUENCY,), models=WITH_DELETIONS),
]
