"""The k-minimum-values kind, which answers `distinct` and `overlap`: the keys that two sets of events share."""

import math
from dataclasses import replace

from sketchcore import Estimate, KMinimumValues
from sketchstream_topologies.kinds.bounds import at_most, up_to
from sketchstream_topologies.kinds.distinct import DISTINCT
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Result, WithMembers, beside, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.second_range import WITH, plan_other_side
from sketchstream_topologies.query.slices import Slice


def _agreeing(
    mine: KMinimumValues, theirs: KMinimumValues, confidence: float
) -> tuple[Estimate, Estimate, Estimate | None]:
    """The keys in both sets, the keys in theirs, and the share, which is the first over the second.

    The overlap is seen at the sampling rate of the larger set. If theirs is the smaller, its own size is known better
    than that sample shows it, and the overlap follows from the share and that size.
    """
    both, size = mine.intersection(theirs, confidence=confidence), theirs.estimate(confidence)
    share = theirs.containment(mine, confidence)
    if share is None:
        return both, size, None
    if mine.estimate(confidence).value > size.value and not both.exact:
        # The two errors are independent, so adding their margins leaves the confidence higher than asked.
        lower, upper = math.floor(share.lower * size.lower), math.ceil(share.upper * size.upper)
        both = Estimate(round(share.value * size.value), lower, upper)
    else:
        both = replace(both, upper=min(both.upper, size.upper))
    value, least, most = both.value / size.value, both.lower / size.upper, min(both.upper / size.lower, 1)
    if not size.exact:
        least, most = max(least, min(share.lower, value)), min(most, max(share.upper, value))
    return both, size, Estimate(value, least, most, share.exact)


def _overlap(question: Question, slice_: Slice) -> Result:
    partner, other, confidence = question.partner, slice_.related(WITH), question.confidence
    assert partner
    both, size, share = _agreeing(slice_.sketch(question.config), other.sketch(partner.config), confidence)
    if not (slice_.is_certain and other.is_certain):
        all_theirs = at_most(other, partner.config)
        both = up_to(both, at_most(slice_, question.config).intersection(all_theirs, confidence=confidence))
        size = up_to(size, all_theirs.estimate(confidence))
        if share:
            lower, upper = both.lower / size.upper, min(both.upper / size.lower, 1)
            share = Estimate(share.value, min(lower, share.lower), max(upper, share.upper), both.exact and size.exact)
    exact = both.exact and size.exact and (share is None or share.exact)
    return (
        result_of(both)
        | beside("share", result_of(share))
        | beside("with_distinct", result_of(size))
        | other.window.edges("with_")
        | {"exact": exact}
    )


KINDS = [
    Kind(
        KMinimumValues,
        takes="key",
        asks=(DISTINCT, Ask("overlap", _overlap, WithMembers, plan=plan_other_side)),
        weight="none",
    )
]
