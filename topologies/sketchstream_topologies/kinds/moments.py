"""The AMS and frequency-moments kinds, which answer `moment`: the sum over keys of each one's weight to a power."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from sketchcore import AMS, Estimate, FrequencyMoments
from sketchstream_topologies.definition.sketch_types import WITH_DELETIONS
from sketchstream_topologies.kinds.bounds import at_most, has_deletions, up_to
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Members, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.validation import ValidationError


class MomentMembers(Members, kw_only=True):
    order: Annotated[int, Meta(ge=0, le=16)] | Literal["inf"] = 2


def _moment(question: Question, slice_: Slice) -> Result:
    config, order = question.config, question.members.order

    def of(sketch: AMS | FrequencyMoments) -> Estimate:
        if isinstance(sketch, FrequencyMoments):
            return sketch.moment(math.inf if order == "inf" else order, question.confidence)
        if order != 2:
            raise ValidationError(
                "order", f"{config.name} has only order 2; keep a frequency-moments and name it in `sketch`"
            )
        return sketch.estimate(question.confidence)

    estimate, doubtful = of(slice_.sketch(config)), slice_.doubtful(config)
    if doubtful and not has_deletions(slice_):
        estimate = up_to(estimate, of(at_most(slice_, config)))
    elif doubtful and doubtful.volume:
        # The root of the second moment is a length, which the doubtful updates change by their own length at most.
        lower = max(math.isqrt(int(estimate.lower)) - doubtful.volume, 0) ** 2
        estimate = Estimate(estimate.value, lower, (math.isqrt(int(estimate.upper)) + 1 + doubtful.volume) ** 2)
    return result_of(estimate, question.weight_scale ** (1 if order == "inf" else order))


_MOMENT = Ask("moment", _moment, MomentMembers)

KINDS = [
    Kind(AMS, takes="key", asks=(_MOMENT,), models=WITH_DELETIONS),
    Kind(FrequencyMoments, takes="key", asks=(_MOMENT,)),
]
