"""`count` by a Morris counter, for a request that names it in `sketch`."""

from sketchcore import Morris, MorrisPlus, MorrisPlusPlus
from sketchstream_topologies.asks.ask import Ask, Result, result_of
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.question import Question
from sketchstream_topologies.kinds.doubt import added_up
from sketchstream_topologies.kinds.kind import Kind


def _count(question: Question, cut: Cut) -> Result:
    estimate = added_up(cut, question.kept, lambda sketch: sketch.estimate(question.confidence))
    return result_of(estimate, question.weight_scale)


KINDS = [
    Kind(sketch, takes="any", asks=(Ask("count", _count),), field_counts=range(1), columns=("ids",))
    for sketch in (Morris, MorrisPlus, MorrisPlusPlus)
]
