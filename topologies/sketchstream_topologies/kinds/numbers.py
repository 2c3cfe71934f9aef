"""The number asks: `sum`, `mean`, `variance`, `stddev`, `min`, `max` and `quantile`.

Where some events may or may not belong to the answer, the bounds hold for every choice of them.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Annotated, Any

from msgspec import Meta

from sketchcore import DDSketch, Estimate, Summary
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Members, Result, plus_at_most, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


class QuantileMembers(Members, kw_only=True):
    q: Annotated[float, Meta(ge=0, le=1)] = 0.5


def _sum_bounds(sure: Any, doubt: Any) -> tuple[float, float]:
    below = doubt.sum if doubt.max <= 0 else doubt.count * min(doubt.min, 0)
    above = doubt.sum if doubt.min >= 0 else doubt.count * max(doubt.max, 0)
    return sure.sum + below, sure.sum + above


def _mean_bounds(sure: Any, doubt: Any) -> tuple[float, float]:
    low, high = ((sure.sum + doubt.count * value) / (sure.count + doubt.count) for value in (doubt.min, doubt.max))
    return min(low, sure.mean), max(high, sure.mean)


def _variance_bounds(sure: Any, doubt: Any) -> tuple[float, float]:
    share = sure.count / (sure.count + doubt.count)
    farthest = max(abs(doubt.min - sure.mean), abs(doubt.max - sure.mean))
    return share * sure.variance, max(sure.variance, share * sure.variance + (1 - share) * farthest**2)


def _stddev_bounds(sure: Any, doubt: Any) -> tuple[float, float]:
    low, high = _variance_bounds(sure, doubt)
    return math.sqrt(low), math.sqrt(high)


_BOUNDS: dict[str, Callable[[Any, Any], tuple[float, float]]] = {
    "sum": _sum_bounds,
    "mean": _mean_bounds,
    "variance": _variance_bounds,
    "stddev": _stddev_bounds,
    "min": lambda sure, doubt: (min(sure.min, doubt.min), sure.min),
    "max": lambda sure, doubt: (sure.max, max(sure.max, doubt.max)),
}


def _statistic(name: str, question: Question, slice_: Slice) -> Result:
    sure, doubt = slice_.sketch(question.config), slice_.doubtful(question.config)
    certain = not doubt or not doubt.count
    scale = question.value_scale ** (2 if name == "variance" else 1)
    if name == "sum":
        scale *= question.weight_scale
    value = getattr(sure, name)
    if value is None:
        return result_of(None, exact_if_none=certain)
    return result_of(Estimate.exactly(value) if certain else Estimate(value, *_BOUNDS[name](sure, doubt)), scale)


def _count(question: Question, slice_: Slice) -> Result:
    doubt = slice_.doubtful(question.config)
    estimate = plus_at_most(Estimate.exactly(slice_.sketch(question.config).count), doubt.count if doubt else 0)
    return result_of(estimate, question.weight_scale)


def quantile(question: Question, slice_: Slice) -> Result:
    """Any doubtful events must be additions."""
    sure, doubt, q = slice_.sketch(question.config), slice_.doubtful(question.config), question.members.q
    estimate = sure.quantile(q)
    if not doubt or not doubt.total:
        return result_of(estimate, question.value_scale)
    if estimate is None:
        return result_of(None, exact_if_none=False)
    # The quantile is lowest if all doubtful values belong and lie below it, and highest if they lie above.
    count = sure.total
    highest = max(1, math.ceil(Fraction(str(q)) * (count + doubt.total)))
    lowest = highest - doubt.total
    lower = sure.quantile(Fraction(max(lowest, 0), count)).lower
    upper = sure.quantile(Fraction(min(highest, count), count)).upper
    lower = lower if lowest >= 1 else min(lower, doubt.quantile(0).lower)
    upper = upper if highest <= count else max(upper, doubt.quantile(1).upper)
    return result_of(Estimate(estimate.value, lower, upper), question.value_scale)


STATISTICS = tuple(Ask(name, partial(_statistic, name)) for name in _BOUNDS)
QUANTILE = Ask("quantile", quantile, QuantileMembers)

KINDS = [
    Kind(Summary, takes="number", asks=(*STATISTICS, Ask("count", _count))),
    Kind(DDSketch, takes="number", asks=(QUANTILE,)),
]
