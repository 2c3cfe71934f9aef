"""The dyadic Count-Min kind, which answers `range`, `quantile` and `frequency` of whole numbers, with deletions."""

import math

import numpy as np

from sketchcore import DyadicCountMin, Estimate
from sketchcore.arrays import Floats, Mask
from sketchstream_topologies.definition.sketch_types import WITH_DELETIONS, Decimals, Parameters
from sketchstream_topologies.kinds.bounds import added_up, has_deletions, require_history
from sketchstream_topologies.kinds.frequency import FrequencyMembers
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.kinds.numbers import QuantileMembers, quantile
from sketchstream_topologies.kinds.selectivity import Spans, range_ask
from sketchstream_topologies.kinds.units import in_stored_units, number_key
from sketchstream_topologies.query.ask import Ask, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


def _domain(sketch: DyadicCountMin) -> tuple[int, int]:
    low = sketch.parameters["low"]
    return low, low + (1 << sketch.parameters["bits"])


def _admits(sketch: DyadicCountMin, values: Floats) -> Mask:
    low, stop = _domain(sketch)
    admitted: Mask = (values >= low) & (values < stop) & (values == np.floor(values))
    return admitted


def _count(sketch: DyadicCountMin, spans: Spans, confidence: float) -> Estimate:
    low, stop = _domain(sketch)
    first, end = (math.ceil(min(max(edge, low), stop)) for edge in spans[0])
    return sketch.range_count(first, end - 1, confidence) if first < end else Estimate.exactly(0)


def _frequency(question: Question, slice_: Slice) -> Result:
    require_history(slice_, question.config)
    key = number_key(question)
    spans = [(key, math.nextafter(key, math.inf))]
    estimate = added_up(slice_, question.config, lambda sketch: _count(sketch, spans, question.confidence))
    return result_of(estimate, question.weight_scale)


def _quantile(question: Question, slice_: Slice) -> Result:
    require_history(slice_, question.config)
    doubtful = slice_.doubtful(question.config)
    if has_deletions(slice_) and doubtful and doubtful.volume:
        return result_of(None, exact_if_none=False)
    return quantile(question, slice_)


def _stored(parameters: Parameters, decimals: Decimals) -> Parameters:
    return parameters | {"low": in_stored_units(parameters.get("low", 0), decimals[0])}


KINDS = [
    Kind(
        DyadicCountMin,
        takes="number",
        asks=(
            range_ask(_count),
            Ask("quantile", _quantile, QuantileMembers),
            Ask("frequency", _frequency, FrequencyMembers),
        ),
        models=WITH_DELETIONS,
        admits=_admits,
        stored=_stored,
    )
]
