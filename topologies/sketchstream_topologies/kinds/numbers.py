"""The summary and DDSketch kinds, which answer `sum`, `mean`, `variance`, `stddev`, `min`, `max` and `quantile`.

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


def _sum_bounds(sure: Any, doubtful: Any) -> tuple[float, float]:
    below = doubtful.sum if doubtful.max <= 0 else doubtful.count * min(doubtful.min, 0)
    above = doubtful.sum if doubtful.min >= 0 else doubtful.count * max(doubtful.max, 0)
    return sure.sum + below, sure.sum + above


def _mean_bounds(sure: Any, doubtful: Any) -> tuple[float, float]:
    low, high = (
        (sure.sum + doubtful.count * value) / (sure.count + doubtful.count) for value in (doubtful.min, doubtful.max)
    )
    return min(low, sure.mean), max(high, sure.mean)


def _variance_bounds(sure: Any, doubtful: Any) -> tuple[float, float]:
    share = sure.count / (sure.count + doubtful.count)
    farthest = max(abs(doubtful.min - sure.mean), abs(doubtful.max - sure.mean))
    return share * sure.variance, max(sure.variance, share * sure.variance + (1 - share) * farthest**2)


def _stddev_bounds(sure: Any, doubtful: Any) -> tuple[float, float]:
    low, high = _variance_bounds(sure, doubtful)
    return math.sqrt(low), math.sqrt(high)


_BOUNDS: dict[str, Callable[[Any, Any], tuple[float, float]]] = {
    "sum": _sum_bounds,
    "mean": _mean_bounds,
    "variance": _variance_bounds,
    "stddev": _stddev_bounds,
    "min": lambda sure, doubtful: (min(sure.min, doubtful.min), sure.min),
    "max": lambda sure, doubtful: (sure.max, max(sure.max, doubtful.max)),
}


def _statistic(name: str, question: Question, slice_: Slice) -> Result:
    sure, doubtful = slice_.sketch(question.config), slice_.doubtful(question.config)
    certain = not doubtful or not doubtful.count
    scale = question.value_scale ** (2 if name == "variance" else 1)
    if name == "sum":
        scale *= question.weight_scale
    value = getattr(sure, name)
    if value is None:
        return result_of(None, exact_if_none=certain)
    return result_of(Estimate.exactly(value) if certain else Estimate(value, *_BOUNDS[name](sure, doubtful)), scale)


def _count(question: Question, slice_: Slice) -> Result:
    doubtful = slice_.doubtful(question.config)
    estimate = plus_at_most(Estimate.exactly(slice_.sketch(question.config).count), doubtful.count if doubtful else 0)
    return result_of(estimate, question.weight_scale)


def quantile(question: Question, slice_: Slice) -> Result:
    """Answers `quantile`, with bounds that allow for doubtful events. Those must all be additions."""
    sure, doubtful, q = slice_.sketch(question.config), slice_.doubtful(question.config), question.members.q
    estimate = sure.quantile(q)
    if not doubtful or not doubtful.total:
        return result_of(estimate, question.value_scale)
    if estimate is None:
        return result_of(None, exact_if_none=False)
    # The quantile is lowest if all doubtful values belong and lie below it, and highest if they lie above.
    count = sure.total
    highest = max(1, math.ceil(Fraction(str(q)) * (count + doubtful.total)))
    lowest = highest - doubtful.total
    lower = sure.quantile(Fraction(max(lowest, 0), count)).lower
    upper = sure.quantile(Fraction(min(highest, count), count)).upper
    lower = lower if lowest >= 1 else min(lower, doubtful.quantile(0).lower)
    upper = upper if highest <= count else max(upper, doubtful.quantile(1).upper)
    return result_of(Estimate(estimate.value, lower, upper), question.value_scale)


STATISTICS = tuple(Ask(name, partial(_statistic, name)) for name in _BOUNDS)
QUANTILE = Ask("quantile", quantile, QuantileMembers)

KINDS = [
    Kind(Summary, takes="number", asks=(*STATISTICS, Ask("count", _count))),
    Kind(DDSketch, takes="number", asks=(QUANTILE,)),
]
