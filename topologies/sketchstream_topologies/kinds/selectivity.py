"""The ask `range`, which the histogram and dyadic kinds share.

It says how many values lie within limits on one or several fields, and what share of all that is.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from sketchcore import Estimate
from sketchstream_topologies.kinds.bounds import added_up, not_negative, require_history
from sketchstream_topologies.kinds.units import Number, decimals_of, in_stored_units
from sketchstream_topologies.query.ask import Ask, Members, Result, beside, plain, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.validation import ValidationError, at, refuse_unknown

# For each field, start ≤ value < stop in stored units.
Spans: TypeAlias = list[tuple[float, float]]
Count: TypeAlias = Callable[[Any, Spans, float], Estimate]
_Limit: TypeAlias = Number | dict[str, Number] | None


class RangeMembers(Members, kw_only=True):
    at_least: _Limit = None
    above: _Limit = None
    at_most: _Limit = None
    below: _Limit = None


def _limits(question: Question, member: str) -> dict[str, float]:
    given, of = getattr(question.members, member), question.config.of
    if given is not None and not isinstance(given, dict):
        if len(of) > 1:
            raise ValidationError(member, f'name the field, as in {{"{of[0]}": {given:g}}}')
        given = {of[0]: given}
    with at(member):
        refuse_unknown(given or (), of, "field")
    return {name: in_stored_units(limit, decimals_of(question, name)) for name, limit in (given or {}).items()}


def _spans(question: Question) -> Spans:
    at_least, above, at_most, below = (_limits(question, name) for name in RangeMembers.__struct_fields__)
    spans = []
    for name in question.config.of:
        starts = [at_least.get(name, -math.inf), math.nextafter(above[name], math.inf) if name in above else -math.inf]
        stops = [below.get(name, math.inf), math.nextafter(at_most[name], math.inf) if name in at_most else math.inf]
        start, stop = max(starts), min(stops)
        if max(at_least.get(name, -math.inf), above.get(name, -math.inf)) > stop:
            raise ValidationError("", f"the lower limit of {name} is above its upper limit; swap them")
        if decimals_of(question, name) is not None:
            # Stored values are whole, so "at most 39" ends where a bucket that starts at 40 begins.
            start, stop = (float(math.ceil(end)) if math.isfinite(end) else end for end in (start, stop))
        spans.append((start, max(start, stop)))
    return spans


def _range(count: Count, question: Question, slice_: Slice) -> Result:
    config, spans = question.config, _spans(question)
    require_history(slice_, config)
    inside = added_up(slice_, config, lambda sketch: count(sketch, spans, question.confidence))
    total = added_up(slice_, config, lambda sketch: Estimate.exactly(sketch.total))
    if inside.upper < 0 or total.upper < 0:
        slice_.warn("overdrawn", "More was deleted than added, so the bounds may not hold. Check the producer.")
    share = None
    if total.value > 0:
        upper = inside.upper / total.lower if total.lower > 0 else 1
        share = not_negative(
            Estimate(min(inside.value / total.value, 1), min(inside.lower / total.upper, 1), min(upper, 1))
        )
    scale = question.weight_scale
    return (
        result_of(inside, scale)
        | beside("selectivity", result_of(share))
        | {"total": plain(total.value, scale), "exact": inside.exact and total.exact}
    )


def range_ask(count: Count) -> Ask:
    """Makes the ask `range` from `count`, which gives a sketch's weight within the spans, at a confidence."""
    return Ask("range", partial(_range, count), RangeMembers)
