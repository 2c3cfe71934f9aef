"""The kind for the time-series model, which answers `frequency` and `top` from each key's latest value.

The latest value is the one last in its partition's log.
"""

from collections import defaultdict

from sketchcore import Estimate, Item, LatestValues
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.kinds.frequency import FrequencyMembers
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.kinds.top import EVERY_KEY, TopMembers, items_of
from sketchstream_topologies.query.ask import Ask, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice

_SPLIT = (
    "A key came on several partitions, which have no common order; its bounds cover the latest value of each. "
    "Give the Kafka records that field as their key."
)


def _sketches(question: Question, slice_: Slice) -> list[LatestValues]:
    if not slice_.is_certain:
        raise RequestError(
            "too_coarse",
            "some events came so far ahead of the stream that their place in this range is unknown, and any of them "
            "may replace a value. Ask about all time, or raise the tier's `ahead`.",
        )
    return [part.sketch(question.config) for part in slice_.by_partition()]


def _kept_keys(sketches: list[LatestValues], slice_: Slice) -> dict[str, Item]:
    found = defaultdict(list)
    for sketch in sketches:
        for item in sketch.top(EVERY_KEY):
            found[str(item.key)].append(item)
    if any(len(items) > 1 for items in found.values()):
        slice_.warn("key_split", _SPLIT)
    return {
        key: Item(key, max(i.value for i in items), min(i.lower for i in items), max(i.upper for i in items))
        for key, items in found.items()
    }


def _value_of_key(question: Question, slice_: Slice, key: str) -> Result:
    sketches = _sketches(question, slice_)
    if item := _kept_keys(sketches, slice_).get(key):
        value, lower, upper = item.value, item.lower, item.upper
    else:
        unkept = [Estimate.exactly(0), *(sketch.frequency(key) for sketch in sketches)]
        value, lower, upper = 0, min(each.lower for each in unkept), max(each.upper for each in unkept)
    return result_of(Estimate(value, lower, upper, lower == upper), question.weight_scale)


def _frequency(question: Question, slice_: Slice) -> Result:
    return _value_of_key(question, slice_, question.label(question.members.key))


def _top(question: Question, slice_: Slice) -> Result:
    sketches, k = _sketches(question, slice_), question.members.k
    items = sorted(_kept_keys(sketches, slice_).values(), key=lambda item: (-item.value, item.key))[:k]
    exact = all(item.lower == item.upper for item in items) and all(sketch.top_is_exact(k) for sketch in sketches)
    return {"items": items_of(items, question.weight_scale), "exact": exact}


KINDS = [
    Kind(
        LatestValues,
        takes="key",
        asks=(Ask("frequency", _frequency, FrequencyMembers), Ask("top", _top, TopMembers, of_key=_value_of_key)),
        models=("time-series",),
        columns=("positions",),
        weight="required",
        # A key that moves to another group would leave its old value standing in the first.
        groups=False,
    )
]
