"""The ask `join`, which Count-Min answers: how many pairs of events, one from each of two sets, share a key."""

from sketchstream_topologies.kinds.bounds import at_most, has_deletions, require_history, up_to
from sketchstream_topologies.query.ask import Ask, Result, WithMembers, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.second_range import WITH, plan_other_side
from sketchstream_topologies.query.slices import Slice


def _join(question: Question, slice_: Slice) -> Result:
    partner, other = question.partner, slice_.related(WITH)
    assert partner
    about_other = other.window.edges("with_")
    if left_out := other.left_out(partner.config):
        about_other |= {"with_left_out": left_out, "exact": False}
    sides = (slice_, question.config), (other, partner.config)
    for side, config in sides:
        require_history(side, config)
        if has_deletions(side) and not side.is_certain:
            return result_of(None, exact_if_none=False) | about_other
    estimate = slice_.sketch(question.config).inner_product(other.sketch(partner.config), question.confidence)
    if not (slice_.is_certain and other.is_certain):
        mine, theirs = (at_most(side, config) for side, config in sides)
        estimate = up_to(estimate, mine.inner_product(theirs, question.confidence))
    scale = question.weight_scale * partner.weight_scale
    return result_of(estimate, scale) | about_other


JOIN = Ask("join", _join, WithMembers, plan=plan_other_side)
