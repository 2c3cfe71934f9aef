"""`overlap`: the distinct keys that two sets of events share."""

from typing import TYPE_CHECKING

from sketchcore import Estimate, KMinimumValues
from sketchstream_topologies.kinds.distinct import DISTINCT
from sketchstream_topologies.kinds.doubt import at_most, up_to
from sketchstream_topologies.kinds.kind import Ask, Kind, Result, WithMembers, beside, result_of

if TYPE_CHECKING:
    from sketchstream_topologies.asks.cut import Cut
    from sketchstream_topologies.asks.question import Question


def _overlap(question: "Question", cut: "Cut") -> Result:
    (partner, other), confidence = question.other_side(cut), question.confidence
    mine: KMinimumValues = cut.sketch(question.kept)
    theirs: KMinimumValues = other.sketch(partner.kept)
    both, size = mine.intersection(theirs, confidence=confidence), theirs.estimate(confidence)
    share = theirs.containment(mine, confidence)
    if not (cut.is_certain and other.is_certain):
        all_theirs = at_most(other, partner.kept)
        both = up_to(both, at_most(cut, question.kept).intersection(all_theirs, confidence=confidence))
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


KINDS = [Kind(KMinimumValues, takes="key", asks=(DISTINCT, Ask("overlap", _overlap, WithMembers)), weight="none")]
