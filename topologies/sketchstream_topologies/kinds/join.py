"""`join`: how many pairs of events, one from each of two sets, have the same key."""

from sketchstream_topologies.asks.ask import Ask, Result, WithMembers, result_of
from sketchstream_topologies.asks.cut import Cut
from sketchstream_topologies.asks.question import Question
from sketchstream_topologies.asks.second_range import WITH, plan_other_side
from sketchstream_topologies.kinds.doubt import at_most, has_deletions, require_history, up_to


def _join(question: Question, cut: Cut) -> Result:
    partner, other = question.partner, cut.related(WITH)
    assert partner
    about_other = other.window.edges("with_")
    if left_out := other.left_out(partner.kept):
        about_other |= {"with_left_out": left_out, "exact": False}
    sides = (cut, question.kept), (other, partner.kept)
    for side, kept in sides:
        require_history(side, kept)
        if has_deletions(side) and not side.is_certain:
            return result_of(None, exact_if_none=False) | about_other
    estimate = cut.sketch(question.kept).inner_product(other.sketch(partner.kept), question.confidence)
    if not (cut.is_certain and other.is_certain):
        mine, theirs = (at_most(side, kept) for side, kept in sides)
        estimate = up_to(estimate, mine.inner_product(theirs, question.confidence))
    scale = question.weight_scale * partner.weight_scale
    return result_of(estimate, scale) | about_other


JOIN = Ask("join", _join, WithMembers, plan=plan_other_side)
