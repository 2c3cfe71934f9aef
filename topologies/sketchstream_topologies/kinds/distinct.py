"""The distinct-count kinds and their asks: `distinct` (different keys) and `singletons` (keys seen exactly once)."""

from sketchcore import DistinctSample, FlajoletMartin, MinHashFM, MinHashFMPlus, MinHashFMPlusPlus, UltraLogLog
from sketchstream_topologies.definition.sketch_types import WITH_DELETIONS
from sketchstream_topologies.kinds.bounds import added_up, has_deletions, not_negative, plus_or_minus
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


def _distinct(question: Question, slice_: Slice) -> Result:
    return result_of(
        not_negative(added_up(slice_, question.config, lambda sketch: sketch.estimate(question.confidence)))
    )


def _singletons(question: Question, slice_: Slice) -> Result:
    one, doubtful = question.weight_scale, slice_.doubtful(question.config)
    estimate = slice_.sketch(question.config).keys_with(one, one, question.confidence)
    if doubtful:
        # Each doubtful key may make a singleton, or end one.
        keys = doubtful.volume if has_deletions(slice_) else doubtful.estimate(question.confidence).upper
        estimate = not_negative(plus_or_minus(estimate, keys))
    return result_of(estimate)


DISTINCT = Ask("distinct", _distinct)

KINDS = [
    *(
        Kind(sketch, takes="key", asks=(DISTINCT,), weight="none")
        for sketch in (UltraLogLog, FlajoletMartin, MinHashFM, MinHashFMPlus, MinHashFMPlusPlus)
    ),
    Kind(DistinctSample, takes="key", asks=(DISTINCT, Ask("singletons", _singletons)), models=WITH_DELETIONS),
]
