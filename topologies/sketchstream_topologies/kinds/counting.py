"""The Morris counter kinds, which answer `count` for a request that names one in `sketch`."""

from sketchcore import Morris, MorrisPlus, MorrisPlusPlus
from sketchstream_topologies.kinds.bounds import added_up
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


def _count(question: Question, slice_: Slice) -> Result:
    estimate = added_up(slice_, question.config, lambda sketch: sketch.estimate(question.confidence))
    return result_of(estimate, question.weight_scale)


KINDS = [
    Kind(sketch, takes="any", asks=(Ask("count", _count),), field_counts=range(1), columns=("ids",))
    for sketch in (Morris, MorrisPlus, MorrisPlusPlus)
]
