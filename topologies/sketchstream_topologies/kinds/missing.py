"""The power-sums kind, which answers `missing`: which sequence numbers never came."""

from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta

from sketchcore import Estimate, PowerSums
from sketchcore.arrays import Floats, Mask
from sketchstream_topologies.definition.sketch_types import Decimals, Parameters
from sketchstream_topologies.kinds.bounds import at_most
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.query.ask import Ask, Members, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.validation import ValidationError

# A field is a double, which from here on cannot tell neighbours apart.
_LIMIT = 1 << 53
_Sequence: TypeAlias = Annotated[int, Meta(ge=0, lt=_LIMIT)]


class MissingMembers(Members, kw_only=True):
    first: _Sequence | None = None
    last: _Sequence | None = None


def _missing(question: Question, slice_: Slice) -> Result:
    sure: PowerSums = slice_.sketch(question.config)
    seen, members = at_most(slice_, question.config), question.members
    first = seen.min if members.first is None else members.first
    last = seen.max if members.last is None else members.last
    if first is None or last is None:
        nothing: Result = {"numbers": [], "repeated": [], "more_than_k": False, "first": first, "last": last}
        return result_of(Estimate.exactly(0)) | nothing
    if first > last or (sure.min is not None and sure.max is not None and not first <= sure.min <= sure.max <= last):
        came = f", and cover the numbers that came, {sure.min} to {sure.max}" if sure.total else ""
        raise ValidationError("", f"`first` and `last` must be in order{came}. Leave them out to use those that came.")
    found, doubtful = sure.missing(last, first=first), seen.total - sure.total
    count = found.count
    if doubtful:
        # The doubtful numbers may fill gaps, and any end that they alone set may not belong.
        sure_span = (sure.max or 0) - (sure.min or 0) + 1 if sure.total else 0
        stretch = last - first + 1 - sure_span if None in (members.first, members.last) else 0
        count = Estimate(count.value, max(count.lower - doubtful - stretch, 0), count.upper)
    return result_of(count) | {
        "numbers": None if found.numbers is None else list(found.numbers),
        "repeated": None if found.repeated is None else list(found.repeated),
        "more_than_k": count.lower > sure.parameters["k"],
        "first": first,
        "last": last,
    }


def _admits(sketch: PowerSums, values: Floats) -> Mask:
    admitted: Mask = (values >= 0) & (values < _LIMIT) & (values == np.floor(values))
    return admitted


def _stored(parameters: Parameters, decimals: Decimals) -> Parameters:
    if decimals[0]:
        raise ValidationError("of", "sequence numbers are whole; take `decimals` off the field")
    return parameters


KINDS = [
    Kind(
        PowerSums,
        takes="number",
        asks=(Ask("missing", _missing, MissingMembers),),
        weight="none",
        admits=_admits,
        stored=_stored,
    )
]
